import type * as Lmdb from 'lmdb';
import { randomInt } from 'node:crypto';
import type { StoreEntry } from '../../core/store/store.js';
import { ConfigError, reasonOf } from '../../core/util/errors.js';
import { findLmdb } from '../../core/util/on-demand.cjs';
import { pack, tagsOf, valueOf } from '../shared/packing.js';
import { type CommitQueue, commitQueue } from './commit-queue.js';
import { damaged, DataFile, refuseIfHeldElsewhere } from './data-file.js';
import { isNewFile, markAsMade } from './folder.js';
import { OpenLock } from './open-lock.js';
import { PAGE_BYTES } from './pages.js';

const PAGE_SIZE = 200;
const SWEEP_BATCH = 100;
const COPY_BATCH = 2000;
const NOTHING = Buffer.alloc(0);
/** An expiry is the head of a packed record, and of its key in the expiry index. It is stored. */
const TIME_BYTES = 6;
/** The expiry of a durable record: the greatest time that fits. */
const NEVER = 2 ** (8 * TIME_BYTES) - 1;

interface Opening {
  /** Whether to read every value, however large the file is. */
  readonly thoroughly?: boolean;
  /** The file that other processes would open instead, if it were there. */
  readonly preferred?: string | undefined;
}

/** A record as the file has it, expired or not. */
interface Stored {
  readonly version: number;
  readonly expires: number;
  readonly value: Buffer;
  readonly packed: Buffer;
}

/** A function that loads lmdb. It throws a `ConfigError` if the package is not installed. */
export function requireLmdb(): () => typeof Lmdb {
  const load = findLmdb();
  if (load) return load;
  throw new ConfigError([
    'LWA_STORE: a folder needs the native package lmdb, which is not installed and cannot be ' +
      'bundled. Run `npm install lmdb` beside the server, or give a redis:// or postgres:// URL.',
  ]);
}

/**
 * The records and their two indexes in an open LMDB file. Each write is one conditional batch,
 * which lmdb's own thread checks and commits: the write lock never waits for our event loop.
 */
export class Tables {
  readonly file: DataFile;
  readonly #root: Lmdb.RootDatabase;
  readonly #commits: CommitQueue;
  readonly #records: Lmdb.Database<Buffer, string>;
  readonly #byTag: Lmdb.Database<Buffer, string>;
  readonly #byExpiry: Lmdb.Database<Buffer, Buffer>;
  /** What to close, last first. */
  readonly #opened: { close(): unknown }[] = [];
  #lastWrite: Promise<unknown> | undefined;

  /** Throws if the file is damaged. */
  constructor(lmdb: typeof Lmdb, path: string, { thoroughly = false, preferred }: Opening = {}) {
    refuseIfHeldElsewhere(path);
    const isNew = isNewFile(path);
    try {
      const lock = this.#own(new OpenLock(lmdb, path));
      const root = (this.#root = this.#own(lock.whileOpening(() => openRoot(lmdb, path))));
      this.file = this.#own(new DataFile(path, preferred));
      const snapshot = root.useReadTransaction();
      try {
        this.file.checkPages(thoroughly);
      } finally {
        snapshot.done();
      }
      const encoding = 'binary';
      // In a new file, these are commits.
      [this.#records, this.#byTag, this.#byExpiry] = lock.whileOpening(
        () =>
          [
            root.openDB<Buffer, string>('records', { encoding, useVersions: true }),
            root.openDB<Buffer, string>('tags', { encoding }),
            root.openDB<Buffer, Buffer>('expiry', { encoding, keyEncoding: encoding }),
          ] as const,
      );
      if (isNew) markAsMade(path);
      this.#commits = commitQueue(root, this.file, lock);
    } catch (error) {
      void this.close();
      throw error;
    }
  }

  getMany(keys: readonly string[]): (Stored | undefined)[] {
    this.#catchUp();
    return keys.map((key) => this.#find(key));
  }

  async create(key: string, entry: StoreEntry): Promise<boolean> {
    const [found] = this.getMany([key]);
    if (found && found.expires > Date.now()) return false;
    // The two writes share a transaction, so the second also hears of a failure.
    if (found) this.write(key, found).catch(() => undefined);
    return this.write(key, undefined, entry);
  }

  /** Updates the record or, without an entry, deletes it. */
  async replace(key: string, version: string, entry?: StoreEntry): Promise<boolean> {
    const [found] = this.getMany([key]);
    if (!found || String(found.version) !== version || found.expires <= Date.now()) return false;
    return this.write(key, found, entry);
  }

  /** As `replace`, but only if the key still holds `found`, whether or not that has expired. */
  write(key: string, found: Stored | undefined, entry?: StoreEntry): Promise<boolean> {
    const expires = entry?.durable ? NEVER : Date.now() + (entry?.ttl ?? 0);
    const record = entry && pack(expiryKey(expires, ''), entry);
    const oldTags = found ? tagsOf(found.packed, TIME_BYTES) : [];
    const newTags = entry?.tags ?? [];
    const batch = (): void => {
      if (found) void this.#byExpiry.remove(expiryKey(found.expires, key));
      for (const tag of oldTags) if (!newTags.includes(tag)) void this.#byTag.remove(tag + key);
      for (const tag of newTags) {
        if (!oldTags.includes(tag)) void this.#byTag.put(tag + key, NOTHING);
      }
      if (record) {
        void this.#records.put(key, record, randomInt(1, 2 ** 48));
        void this.#byExpiry.put(expiryKey(expires, key), NOTHING);
      } else {
        void this.#records.remove(key);
      }
    };
    return (this.#lastWrite = this.#commits.add(() =>
      found
        ? this.#records.ifVersion(key, found.version, batch)
        : this.#records.ifNoExists(key, batch),
    ));
  }

  /** One page of the keys that carry a tag. */
  keysWith(tag: string, after: string): { keys: string[]; cursor: string | undefined } {
    this.#catchUp();
    const range = { start: tag + after, end: `${tag}~`, exclusiveStart: true, limit: PAGE_SIZE };
    const keys = Array.from(this.#byTag.getKeys(range), (indexKey) => indexKey.slice(tag.length));
    return { keys, cursor: keys[PAGE_SIZE - 1] };
  }

  /** Removes one batch of expired records. Resolves to whether more may be waiting. */
  async sweep(): Promise<boolean> {
    // A process that was killed while reading would keep old pages from being used again.
    this.#root.readerCheck();
    this.#catchUp();
    const now = Date.now();
    const due = this.#byExpiry.getKeys({ end: expiryKey(now, ''), limit: SWEEP_BATCH });
    const removals = Array.from(due).flatMap((indexKey) => {
      const key = indexKey.toString('latin1', TIME_BYTES);
      const found = this.#find(key);
      return found && found.expires <= now ? [this.write(key, found)] : [];
    });
    return (await Promise.all(removals)).length === SWEEP_BATCH;
  }

  /** Copies the records that `keeps` picks, as of one moment, and makes the copies durable. */
  async copyTo(
    target: Tables,
    keeps: (expires: number, tags: readonly string[]) => boolean,
  ): Promise<void> {
    let writes: Promise<boolean>[] = [];
    // A range reads one snapshot to its end, while other processes go on writing.
    for (const { key, value: record } of this.#records.getRange()) {
      const [value, tags] = [valueOf(record, TIME_BYTES), tagsOf(record, TIME_BYTES)];
      if (!keeps(record.readUIntBE(0, TIME_BYTES), tags)) continue;
      writes.push(target.create(key, { value, tags, ttl: NEVER, durable: true }));
      if (writes.length < COPY_BATCH) continue;
      await Promise.all(writes);
      writes = [];
    }
    await Promise.all(writes);
  }

  async close(): Promise<void> {
    if (this.#lastWrite) await this.#lastWrite.catch(() => undefined);
    await Promise.all(this.#opened.reverse().map((each) => each.close()));
  }

  #own<T extends { close(): unknown }>(opened: T): T {
    this.#opened.push(opened);
    return opened;
  }

  /** lmdb keeps reading one snapshot until a later tick, which would hide another process's logout. */
  #catchUp(): void {
    this.#root.resetReadTxn();
    this.#commits.noteUse();
  }

  #find(key: string): Stored | undefined {
    // lmdb's own getLastVersion export is broken in a process that has loaded lmdb twice.
    const entry = this.#records.getEntry(key);
    if (entry?.version === undefined) return undefined;
    const { version, value: packed } = entry;
    const expires = packed.readUIntBE(0, TIME_BYTES);
    return { version, expires, value: valueOf(packed, TIME_BYTES), packed };
  }
}

function openRoot(lmdb: typeof Lmdb, path: string): Lmdb.RootDatabase {
  try {
    return lmdb.open({
      path,
      noSubdir: true,
      // In 4 KB pages, a record with two long tokens would take a whole page.
      pageSize: PAGE_BYTES,
      maxReaders: 1024,
      // Acknowledge a write only once it is on disk.
      overlappingSync: false,
      // That batch has a promise of its own, which nobody could catch when the disk is full.
      eventTurnBatching: false,
    });
  } catch (error) {
    if (!reasonOf(error).includes('MDB_INVALID')) throw error;
    throw damaged(path, 'it is not an LMDB file, or its header is broken');
  }
}

/** A key in the expiry index, which sorts by time. */
function expiryKey(expires: number, key: string): Buffer {
  const bytes = Buffer.alloc(TIME_BYTES + key.length);
  bytes.writeUIntBE(expires, 0, TIME_BYTES);
  bytes.write(key, TIME_BYTES, 'latin1');
  return bytes;
}
