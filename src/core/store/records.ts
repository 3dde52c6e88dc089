import { LRUCache } from 'lru-cache';
import { MINUTE } from '../util/clock.js';
import { unavailable } from '../util/errors.js';
import { message } from '../util/messages.js';
import { SessionCache } from '../util/session-cache.js';
import type { Keys } from './keyring.js';
import { Sealer } from './seal.js';
import type { Store, StoreEntry, StorePage, StoreRecord } from './store.js';

/** Every lost round means that another writer got through, so only a broken store uses them all. */
const MOST_CONFLICTS = 100;

/** How one kind of record is kept. */
interface RecordKind<T> {
  /** Part of every key and seal of this kind. */
  readonly name: string;
  ttl(value: T): number;
  /** Whether the built-in stores keep this value with no expiry. */
  durable?(value: T): boolean;
  tags?(value: T): readonly string[];
  /**
   * What share of the heap's limit to keep opened, counted as sealed. Each read still asks the store
   * for the version.
   */
  readonly cacheShare?: number;
  /** Hears of a record that does not open. Unless it throws, that record reads as absent. */
  readonly onUnreadable?: () => void;
}

interface Written {
  readonly sealed: Buffer;
  readonly text: string;
}

interface Opened<T> {
  readonly value: T;
  readonly version: string;
  readonly ending: number;
}

/** What a key held when it was read. */
export interface Versioned<T> {
  /** Undefined too if the record does not open. */
  readonly value: T | undefined;
  /** Absent if the key was free. */
  readonly stored?: Pick<StoreRecord, 'version'> | undefined;
}

/** Sealed JSON records of one kind. A record that does not open is left alone. */
export class Records<T extends object> {
  /** How often a record was met that did not open. */
  unreadable = 0;
  readonly #store: Store;
  readonly #keyring: Keys;
  readonly #sealer: Sealer;
  readonly #kind: RecordKind<T>;
  readonly #cache: SessionCache<Opened<T>> | undefined;
  /** A login reads back most of what it writes. The same bytes at the same key need no opening. */
  readonly #written = new LRUCache<string, Written>({ max: 64, ttl: MINUTE, ttlResolution: 0 });

  constructor(store: Store, keyring: Keys, kind: RecordKind<T>) {
    this.#store = store;
    this.#keyring = keyring;
    this.#sealer = new Sealer(keyring);
    this.#kind = kind;
    this.#cache = kind.cacheShare ? new SessionCache(kind.cacheShare) : undefined;
  }

  keyOf(id: string): string {
    return this.#keyring.name(this.#kind.name, id);
  }

  /** The value is frozen, since requests share it. */
  async read(key: string): Promise<T | undefined> {
    return this.#openCached(key, await this.#store.get(key));
  }

  async readVersioned(key: string): Promise<Versioned<T>> {
    const record = await this.#store.get(key);
    return { value: this.#openCached(key, record), stored: record && { version: record.version } };
  }

  /** Whether the key holds a record that was sealed under other keys. */
  async isForeign(key: string): Promise<boolean> {
    const record = await this.#store.get(key);
    return !!record && this.#sealer.open(`${this.#kind.name} ${key}`, record.value) === undefined;
  }

  #openCached(key: string, record: StoreRecord | undefined): T | undefined {
    const cached = this.#cache?.get(key);
    if (cached && record && isOpenedFrom(cached, record)) return cached.value;
    const value = record && this.#open(key, record);
    if (value) {
      const opened = { value, version: record.version, ending: endingOf(record.value) };
      this.#cache?.set(key, opened, record.value.length);
    } else if (cached) this.#cache?.delete(key);
    return value;
  }

  /** Resolves to false if the key is taken. */
  create(key: string, value: T): Promise<boolean> {
    return this.#store.create(key, this.#entry(key, value));
  }

  /** Resolves to false if the key no longer holds what was read. */
  write(key: string, stored: Versioned<T>['stored'], value: T): Promise<boolean> {
    if (!stored) return this.create(key, value);
    return this.#store.update(key, stored.version, this.#entry(key, value));
  }

  /**
   * Replaces a record with what `change` makes of it, starting over if another writer comes
   * between. To write nothing, `change` returns its argument. Resolves to the record as it then
   * stands, or undefined if there is none.
   */
  update(key: string, change: (current: T) => T): Promise<T | undefined> {
    return this.#withCurrent(key, async (current, version) => {
      const next = change(current);
      return (next === current || (await this.write(key, { version }, next))) && next;
    });
  }

  /**
   * As `update`, but a record that is absent is created, and one that reads as absent because it
   * does not open is replaced. So the kind must throw in `onUnreadable`, or be one whose loss does no harm.
   */
  upsert(key: string, change: (current: T | undefined) => T): Promise<T> {
    return retryConflicts(async () => {
      const { value, stored } = await this.readVersioned(key);
      const next = change(value);
      return (await this.write(key, stored, next)) && next;
    });
  }

  /** Resolves to the record if this call is the one that deleted it. */
  remove(key: string, when: (current: T) => boolean = () => true): Promise<T | undefined> {
    return this.#withCurrent(key, async (current, version) => {
      this.#cache?.delete(key);
      return when(current) ? (await this.#store.delete(key, version)) && current : undefined;
    });
  }

  /** The records with a tag, a page at a time. One may come twice. */
  async *pages(tag: string, onUnreadable?: () => void): AsyncGenerator<[key: string, value: T][]> {
    for await (const page of pagesOf(this.#store, tag)) {
      yield openAll(page, (record) => this.#open(record.key, record, onUnreadable));
    }
  }

  /** How many records have a tag, at most: one may be counted twice. */
  async count(tag: string): Promise<number> {
    let count = 0;
    for await (const page of pagesOf(this.#store, tag)) count += page.length;
    return count;
  }

  /** One page of `pages`, with the cursor of the next if there may be one. It uses the cache. */
  async page(
    tag: string,
    cursor?: string,
  ): Promise<{ records: [key: string, value: T][]; cursor: string | undefined }> {
    const page = await this.#store.list(tag, cursor);
    const records = openAll(page.records, (record) => this.#openCached(record.key, record));
    return { records, cursor: page.cursor };
  }

  /** `write` resolves to false when it met another version. */
  #withCurrent(
    key: string,
    write: (current: T, version: string) => Promise<T | undefined | false>,
  ): Promise<T | undefined> {
    return retryConflicts(async () => {
      const { value, stored } = await this.readVersioned(key);
      return value && stored && write(value, stored.version);
    });
  }

  #entry(key: string, value: T): StoreEntry {
    const text = JSON.stringify(value);
    const sealed = this.#sealer.seal(`${this.#kind.name} ${key}`, text);
    // A copy, since a store of the user's own may keep the bytes and change them.
    this.#written.set(key, { sealed: Buffer.from(sealed), text });
    return {
      value: sealed,
      ttl: Math.max(1, Math.ceil(this.#kind.ttl(value))),
      tags: this.#kind.tags?.(value) ?? [],
      ...(this.#kind.durable?.(value) && { durable: true }),
    };
  }

  #open(key: string, record: StoreRecord, onUnreadable = this.#kind.onUnreadable): T | undefined {
    const written = this.#written.get(key);
    const text = written?.sealed.equals(record.value)
      ? written.text
      : this.#sealer.open(`${this.#kind.name} ${key}`, record.value);
    if (text !== undefined) return deepFreeze(JSON.parse(text) as T);
    this.unreadable++;
    onUnreadable?.();
    return undefined;
  }
}

/** Runs `attempt` again each time it resolves to false, which means that another writer came between. */
export async function retryConflicts<T>(
  attempt: (round: number) => Promise<T | false>,
): Promise<T> {
  for (let round = 0; round < MOST_CONFLICTS; round++) {
    const result = await attempt(round);
    if (result !== false) return result;
  }
  throw unavailable(message('error.storeBusy'));
}

/** The sealed records with a tag, a page at a time. One may come twice. */
export async function* pagesOf(store: Store, tag: string): AsyncGenerator<StorePage['records']> {
  let cursor: string | undefined;
  do {
    const page = await store.list(tag, cursor);
    yield page.records;
    cursor = page.cursor;
  } while (cursor !== undefined);
}

function openAll<T>(
  records: StorePage['records'],
  open: (record: StorePage['records'][number]) => T | undefined,
): [key: string, value: T][] {
  return records.flatMap((record): [string, T][] => {
    const value = open(record);
    return value ? [[record.key, value]] : [];
  });
}

/** The version alone would miss a change in a store of the user's own that uses one twice. */
function isOpenedFrom({ version, ending }: Opened<unknown>, record: StoreRecord): boolean {
  return version === record.version && ending === endingOf(record.value);
}

/** The last four bytes, which each sealing draws anew. As a small integer they take no allocation. */
function endingOf(sealed: Uint8Array): number {
  let ending = 0;
  for (let back = 4; back > 0; back--) ending = (ending << 8) | (sealed[sealed.length - back] ?? 0);
  return ending;
}

function deepFreeze<T>(value: T): T {
  if (typeof value === 'object' && value !== null) Object.values(value).forEach(deepFreeze);
  return Object.freeze(value);
}
