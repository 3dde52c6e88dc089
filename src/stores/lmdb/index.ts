import type { Store, StoreEntry } from '../../core/store/store.js';
import { SECOND } from '../../core/util/clock.js';
import { reasonOf } from '../../core/util/errors.js';
import type { Logger } from '../../core/util/logger.js';
import { Health } from '../shared/errors.js';
import { Sweeper } from '../shared/expiry.js';
import { batched } from '../shared/reads.js';
import { prepareFolder } from './folder.js';
import { openTables, requireLmdb, type Tables } from './tables.js';

/**
 * How long new data is refused after a failed commit. lmdb prints each failure itself, and a
 * logout has a better chance in a transaction that it does not share with logins.
 */
const BACKOFF_MS = 500;
const LONGEST_BACKOFF = 10 * SECOND;

/** An error that calls get without another attempt, for a while. */
type Backoff = { readonly error: Error; readonly until: number } | undefined;

/** The embedded store: one LMDB file, which any number of processes on this machine may share. */
export function lmdbStore(folder: string, logger: Logger): Store {
  const loadLmdb = requireLmdb();
  const place = prepareFolder(folder);
  const opening = new Health('connection', place.path, logger);
  const writes = new Health('writes', place.path, logger);
  const sweeper = new Sweeper(async () => checked().sweep());
  const fileWatch = setInterval(watchFile, SECOND).unref();
  let tables: Tables | undefined;
  let writeBackoff: Backoff;
  let openBackoff: Backoff;
  let closing: Promise<void> | undefined;
  // Loading and opening are synchronous, and the caller must not wait for them.
  Promise.resolve()
    .then(() => checked())
    .catch(() => undefined);

  /** Throws unless the store is open, and its path still leads to the open file. */
  function checked(how: 'quickly' | 'fully' = 'quickly'): Tables {
    if (closing) throw new Error('The store is closed.');
    try {
      (tables ??= tryToOpen()).file.check(how);
    } catch (error) {
      opening.failed(error);
      throw error;
    }
    opening.worked();
    return tables;
  }

  function tryToOpen(): Tables {
    throwDuring(openBackoff);
    const started = performance.now();
    try {
      return openTables(loadLmdb(), place, { explain });
    } catch (error) {
      // An attempt may take long, and must not take up most of the process's time.
      const now = performance.now();
      const until = now + Math.min(BACKOFF_MS + 20 * (now - started), LONGEST_BACKOFF);
      openBackoff = { error: error as Error, until };
      throw error;
    }
  }

  function watchFile(): void {
    try {
      if (tables) checked('fully').file.withdrawNotice();
    } catch {
      tables?.file.leaveNotice();
    }
  }

  function explain(failure: unknown): Error {
    const error = new Error(
      `Cannot write to ${place.path} (${reasonOf(failure)}). Is the disk full?`,
    );
    writeBackoff = { error, until: performance.now() + BACKOFF_MS };
    writes.failed(error);
    return error;
  }

  async function put(
    key: string,
    version: string | undefined,
    entry: StoreEntry,
  ): Promise<boolean> {
    throwDuring(writeBackoff);
    sweeper.wake();
    const wrote = await checked().replace(key, version, entry);
    if (wrote) writes.worked();
    return wrote;
  }

  return {
    get: batched((keys: string[]) => checked().read(keys)),
    create: (key, entry) => put(key, undefined, entry),
    update: put,
    delete: async (key, version) => checked().replace(key, version),
    list: async (tag, after = '') => checked().list(tag, after),
    close() {
      sweeper.stop();
      clearInterval(fileWatch);
      return (closing ??= tables?.close() ?? Promise.resolve());
    },
  };
}

function throwDuring(backoff: Backoff): void {
  if (backoff && performance.now() < backoff.until) throw backoff.error;
}
