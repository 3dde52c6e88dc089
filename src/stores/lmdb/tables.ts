import type * as Lmdb from 'lmdb';
import { randomInt } from 'node:crypto';
import type { StoreEntry, StorePage } from '../../core/store/store.js';
import { ConfigError, reasonOf } from '../../core/util/errors.js';
import { findLmdb } from '../../core/util/on-demand.cjs';
import { StoreFault } from '../shared/errors.js';
import { pack, tagsOf, valueOf } from '../shared/packing.js';
import { absentAfter, type Found, PAGE_SIZE, pageOf } from '../shared/reads.js';
import { type CommitQueue, commitQueue } from './commit-queue.js';
import {
  damaged,
  type DataFile,
  type Place,
  refuseIfHeldElsewhere,
  refuseIfNoRoomForLocks,
  watchDataFile,
} from './data-file.js';
import { isNewFile, markAsMade } from './folder.js';
import { OpenLock } from './open-lock.js';
import { PAGE_BYTES } from './pages.js';

const SWEEP_BATCH = 100;
const NOTHING = Buffer.alloc(0);
/** An expiry is the head of a packed record, and of its key in the expiry index. It is stored. */
const TIME_BYTES = 6;
/** The expiry of a durable record: the greatest time that fits. */
const NEVER = 2 ** (8 * TIME_BYTES) - 1;

interface Options {
  /** Whether to read every value, however large the file is. */
  readonly thoroughly?: boolean;
  /** Hears why a commit failed, and gives the error for its writes. */
  readonly explain?: (failure: unknown) => Error;
}

/** A record as the file has it, expired or not. */
interface Stored {
  readonly version: number;
  readonly expires: number;
  readonly packed: Buffer;
}

/** The records and their two indexes in an open LMDB file. */
export interface Tables {
  readonly file: DataFile;
  read(keys: readonly string[]): Found[];
  list(tag: string, after: string): Promise<StorePage>;
  /** With no version it creates the record, and with no entry it deletes it. */
  replace(key: string, version: string | undefined, entry?: StoreEntry): Promise<boolean>;
  /** Removes one batch of expired records. Resolves to whether more may be waiting. */
  sweep(): Promise<boolean>;
  /** Every record as of one moment, while other processes go on writing. */
  all(): Iterable<{ key: string; expires: number; tags: string[]; value: Buffer }>;
  close(): Promise<void>;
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

/** Throws if the file is damaged. */
export function openTables(lmdb: typeof Lmdb, place: Place, options: Options): Tables {
  const { path } = place;
  refuseIfHeldElsewhere(path);
  refuseIfNoRoomForLocks(path);
  const isNew = isNewFile(path);
  const opened: { close(): unknown }[] = [];
  function own<T extends { close(): unknown }>(part: T): T {
    opened.unshift(part);
    return part;
  }
  const close = (): Promise<unknown> => Promise.all(opened.map((part) => part.close()));
  try {
    const lock = own(new OpenLock(lmdb, path));
    const root = own(lock.whileOpening(() => openRoot(lmdb, path)));
    const file = own(watchDataFile(place));
    const snapshot = root.useReadTransaction();
    try {
      file.checkPages(options.thoroughly ?? false);
    } finally {
      snapshot.done();
    }
    const commits = commitQueue(root, file, lock, options.explain);
    // In a new file, opening the tables makes commits.
    const tables = lock.whileOpening(() => tablesIn(root, file, commits, close));
    if (isNew) markAsMade(path);
    return tables;
  } catch (error) {
    void close();
    if (!reasonOf(error).includes('No transaction to renew')) throw error;
    // The last process to close a file destroys its mutexes, and one that is waiting to open it
    // makes no new ones. lmdb then keeps the file open, with no way to close it.
    throw new StoreFault(
      `Cannot lock ${path}, which another process closed just as this one opened it.`,
      'Restart every process that uses this folder.',
    );
  }
}

/**
 * Each write is one conditional batch, which lmdb's own thread checks and commits: the write lock
 * never waits for our event loop.
 */
function tablesIn(
  root: Lmdb.RootDatabase,
  file: DataFile,
  commits: CommitQueue,
  close: () => Promise<unknown>,
): Tables {
  const encoding = 'binary';
  const records = root.openDB<Buffer, string>('records', { encoding, useVersions: true });
  const byTag = root.openDB<Buffer, string>('tags', { encoding });
  const byExpiry = root.openDB<Buffer, Buffer>('expiry', { encoding, keyEncoding: encoding });
  let lastWrite: Promise<boolean> | undefined;

  /** lmdb keeps reading one snapshot until a later tick, which would hide another process's logout. */
  function catchUp(): void {
    root.resetReadTxn();
    commits.noteUse();
  }

  function find(key: string): Stored | undefined {
    // lmdb's own getLastVersion export is broken in a process that has loaded lmdb twice.
    const { version, value: packed } = records.getEntry(key) ?? {};
    if (version === undefined || !packed) return undefined;
    return { version, expires: packed.readUIntBE(0, TIME_BYTES), packed };
  }

  /** It deletes an expired record, so that a clock which goes back revives nothing. */
  function read(key: string): Found {
    const found = find(key);
    if (!found) return undefined;
    if (found.expires <= Date.now()) return absentAfter(write(key, found));
    return { value: valueOf(found.packed, TIME_BYTES), version: String(found.version) };
  }

  /** Writes or deletes only if the key still holds `found`, whether or not that has expired. */
  function write(key: string, found: Stored | undefined, entry?: StoreEntry): Promise<boolean> {
    const expires = entry?.durable ? NEVER : Date.now() + (entry?.ttl ?? 0);
    const record = entry && pack(expiryKey(expires, ''), entry);
    const oldTags = found ? tagsOf(found.packed, TIME_BYTES) : [];
    const newTags = entry?.tags ?? [];
    const batch = (): void => {
      if (found) void byExpiry.remove(expiryKey(found.expires, key));
      for (const tag of oldTags) if (!newTags.includes(tag)) void byTag.remove(tag + key);
      for (const tag of newTags) if (!oldTags.includes(tag)) void byTag.put(tag + key, NOTHING);
      if (!record) return void records.remove(key);
      void records.put(key, record, randomInt(1, 2 ** 48));
      void byExpiry.put(expiryKey(expires, key), NOTHING);
    };
    lastWrite = commits.add(() =>
      found ? records.ifVersion(key, found.version, batch) : records.ifNoExists(key, batch),
    );
    return lastWrite;
  }

  return {
    file,
    read(keys) {
      catchUp();
      return keys.map(read);
    },
    list(tag, after) {
      catchUp();
      const range = { start: tag + after, end: `${tag}~`, exclusiveStart: true, limit: PAGE_SIZE };
      const keys = Array.from(byTag.getKeys(range), (indexKey) => indexKey.slice(tag.length));
      return pageOf(keys, keys.map(read));
    },
    replace(key, version, entry) {
      catchUp();
      const found = find(key);
      const live = found && found.expires > Date.now() ? found : undefined;
      if ((live && String(live.version)) !== version) return Promise.resolve(false);
      // The two writes share a transaction, so the second also hears of a failure.
      if (found && !live) write(key, found).catch(() => undefined);
      return write(key, live, entry);
    },
    async sweep() {
      // A process that was killed while reading would keep old pages from being used again.
      root.readerCheck();
      catchUp();
      const now = Date.now();
      const due = byExpiry.getKeys({ end: expiryKey(now, ''), limit: SWEEP_BATCH });
      const removals = Array.from(due).flatMap((indexKey) => {
        const key = indexKey.toString('latin1', TIME_BYTES);
        const found = find(key);
        return found && found.expires <= now ? [write(key, found)] : [];
      });
      return (await Promise.all(removals)).length === SWEEP_BATCH;
    },
    *all() {
      for (const { key, value: packed } of records.getRange()) {
        const [value, tags] = [valueOf(packed, TIME_BYTES), tagsOf(packed, TIME_BYTES)];
        yield { key, expires: packed.readUIntBE(0, TIME_BYTES), tags, value };
      }
    },
    async close() {
      if (lastWrite) await lastWrite.catch(() => undefined);
      await close();
    },
  };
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
