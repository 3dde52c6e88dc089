import { HOUR } from '../../util/clock.js';
import type { DurableKeys } from '../keyring.js';
import { pagesOf, Records } from '../records.js';
import { Sealer } from '../seal.js';
import type { OpenedStore, StoreEntry } from '../store.js';

/**
 * What is sealed for a durable record. It names its own kind and tags, so a record can be moved or
 * resealed by code that knows nothing of its kind. It is stored: fields may be added, never changed.
 */
export interface Envelope<T = unknown> {
  readonly kind: string;
  readonly tags: readonly string[];
  /** When the value was written, by the system clock. It only rises, and a reseal keeps it. */
  readonly at: number;
  readonly value: T;
}

/** Part of every durable record's seal. */
export const DURABLE = 'durable';

/** For a store of the user's own, which may not know `durable`. */
export const DURABLE_TTL = 3650 * 24 * HOUR;

export interface DurableStore {
  readonly store: OpenedStore;
  readonly keys: DurableKeys;
  /** Logs that a record of this kind does not open, and makes the error that says so. */
  unreadable(kind: string): Error;
}

/** Each rejects while the gateway must stop. */
interface NamespaceRules {
  check(): Promise<void>;
  checkOnce(): Promise<void> | undefined;
  claim(): Promise<void>;
}

/** One kind of durable record. `lwa-gateway store` handles every kind without being told of it. */
export interface DurableKind<T> {
  /** Part of every key of this kind, and what messages call it, such as `user`. */
  readonly name: string;
  /** Further names to list a record by. They are fixed when the record is created. */
  tags?(value: T): readonly string[];
  /** What share of the heap's limit to keep opened. Each read still asks the store for the version. */
  readonly cacheShare?: number;
}

/**
 * The durable records of one kind, with the calls of `Records`. One that does not open is a 503 and
 * never "absent", since otherwise a wrong secret would lift a ban.
 */
export class DurableRecords<T extends object> {
  readonly #durables: DurableStore;
  readonly #kind: DurableKind<T>;
  readonly #records: Records<Envelope<T>>;
  readonly #namespace: NamespaceRules | undefined;

  constructor(durables: DurableStore, kind: DurableKind<T>, namespace?: NamespaceRules) {
    this.#durables = durables;
    this.#kind = kind;
    this.#namespace = namespace;
    this.#records = new Records<Envelope<T>>(durables.store, durables.keys, {
      name: DURABLE,
      ttl: () => DURABLE_TTL,
      durable: () => true,
      tags: (envelope) => envelope.tags,
      cacheShare: kind.cacheShare,
      onUnreadable() {
        throw durables.unreadable(kind.name);
      },
    });
  }

  /** The same records, for the namespace's rules themselves. */
  get unchecked(): DurableRecords<T> {
    return new DurableRecords(this.#durables, this.#kind);
  }

  /** An id that is bound to more than the namespace has those further parts in it. */
  keyOf(...id: readonly string[]): string {
    return this.#durables.keys.name(this.#kind.name, JSON.stringify(id));
  }

  async read(key: string): Promise<T | undefined> {
    await this.#namespace?.checkOnce();
    return (await this.#records.read(key))?.value;
  }

  /** Resolves to false if the key is taken. */
  async create(key: string, value: T): Promise<boolean> {
    await this.#namespace?.claim();
    return this.#records.create(key, this.#envelopeOf(value));
  }

  /**
   * To write nothing, `change` returns its argument. It runs again if another writer comes between.
   * No rule refuses it, since it may be keeping a token that the provider has just rotated.
   */
  async update(key: string, change: (current: T) => T): Promise<T | undefined> {
    const envelope = await this.#records.update(key, (current) => {
      const value = change(current.value);
      return value === current.value ? current : rewritten(current, value);
    });
    return envelope?.value;
  }

  /** Creates the record or replaces it, and always writes. */
  async upsert(key: string, change: (current: T | undefined) => T): Promise<T> {
    await this.#namespace?.claim();
    const envelope = await this.#records.upsert(key, (current) =>
      current ? rewritten(current, change(current.value)) : this.#envelopeOf(change(undefined)),
    );
    return envelope.value;
  }

  /** Resolves to the record if this call is the one that deleted it. */
  async remove(key: string, when: (current: T) => boolean = () => true): Promise<T | undefined> {
    return (await this.#records.remove(key, ({ value }) => when(value)))?.value;
  }

  /** All of this kind, or those with one of the kind's tags, a page at a time. One may come twice. */
  async *pages(tag?: string): AsyncGenerator<[key: string, value: T][]> {
    await this.#namespace?.checkOnce();
    for await (const page of this.#records.pages(this.#tag(tag))) yield valuesOf(page);
  }

  /** One page of `pages`, with the cursor of the next if there may be one. */
  async page(
    tag?: string,
    from?: string,
  ): Promise<{ records: [key: string, value: T][]; cursor: string | undefined }> {
    await this.#namespace?.checkOnce();
    const { records, cursor } = await this.#records.page(this.#tag(tag), from);
    return { records: valuesOf(records), cursor };
  }

  /**
   * As `pages`, for background work that one bad record must not hold up. A record that does not
   * open is logged, and left where it is. No request may be checking the namespace, so this does.
   */
  async *readablePages(tag?: string): AsyncGenerator<[key: string, value: T][]> {
    await this.#namespace?.check();
    const log = (): Error => this.#durables.unreadable(this.#kind.name);
    for await (const page of this.#records.pages(this.#tag(tag), log)) yield valuesOf(page);
  }

  #envelopeOf(value: T): Envelope<T> {
    const own = (this.#kind.tags?.(value) ?? []).map((tag) => this.#tag(tag));
    const tags = [this.#durables.keys.all, this.#tag(), ...own];
    return { kind: this.#kind.name, tags, at: Date.now(), value };
  }

  #tag(tag?: string): string {
    const { name } = this.#kind;
    return this.#durables.keys.name(
      'tag',
      JSON.stringify(tag === undefined ? [name] : [name, tag]),
    );
  }
}

/**
 * Writes each record again as it is, so that it loses its expiry. One that changes meanwhile has
 * lost it. One that does not open loses it when it is resealed.
 */
export async function makeAllDurable(
  { store, keys }: DurableStore,
  signal: AbortSignal,
): Promise<void> {
  const sealer = new Sealer(keys);
  for await (const page of pagesOf(store, keys.all)) {
    signal.throwIfAborted();
    const rewrites = page.flatMap(({ key, version, value }) => {
      const envelope = openEnvelope(sealer, key, value);
      return envelope ? store.update(key, version, entryOf(value, envelope)) : [];
    });
    await Promise.all(rewrites);
  }
}

/** Undefined if no secret opens it. */
export function openEnvelope(sealer: Sealer, key: string, value: Uint8Array): Envelope | undefined {
  const text = sealer.open(`${DURABLE} ${key}`, value);
  return text === undefined ? undefined : (JSON.parse(text) as Envelope);
}

export function entryOf(value: Uint8Array, { tags }: Envelope): StoreEntry {
  return { value, ttl: DURABLE_TTL, tags, durable: true };
}

function rewritten<T>(envelope: Envelope<T>, value: T): Envelope<T> {
  return { ...envelope, at: Math.max(envelope.at + 1, Date.now()), value };
}

function valuesOf<T>(page: [string, Envelope<T>][]): [string, T][] {
  return page.map(([key, { value }]) => [key, value]);
}
