import type { RootDatabase } from 'lmdb';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { batched } from '../shared/reads.js';
import type { DataFile } from './data-file.js';
import type { OpenLock } from './open-lock.js';

const LONGEST_GATHERING_MS = 10;

/** Hands lmdb one conditional write, and resolves to whether its condition held. */
type Write = () => Promise<boolean>;

export interface CommitQueue {
  /** Settles once the write is on disk, or its transaction has failed. */
  add(write: Write): Promise<boolean>;
  /** Call it at each use of the store, reads included. */
  noteUse(): void;
}

/**
 * Gives lmdb one transaction at a time, with all the writes that have gathered meanwhile. With
 * three under way, lmdb 3.5 tells the second's writes how the third went: on a full disk, it would
 * acknowledge a logout that was never written.
 */
export function commitQueue(
  root: RootDatabase,
  file: DataFile,
  lock: OpenLock,
  explain = (failure: unknown) => failure,
): CommitQueue {
  let last: Promise<unknown> = Promise.resolve();
  let uses = 0;

  /**
   * A commit costs as much as many requests. So while each turn of the event loop brings more calls,
   * writes wait a moment for company. In a process that has nothing else to do, they do not wait.
   */
  async function ready(): Promise<void> {
    await last.catch(() => undefined);
    const until = performance.now() + LONGEST_GATHERING_MS;
    for (let seen = -1; uses > seen && performance.now() < until; await nextTurn()) seen = uses;
  }

  async function commit(writes: Write[]): Promise<boolean[]> {
    file.check('fully');
    let outcomes: Promise<boolean>[] = [];
    const ended = root.batch(() => (outcomes = writes.map(async (write) => write())));
    // Nothing may cut this wait short, since the lock must outlast the transaction.
    await Promise.allSettled([ended, ...outcomes]);
    const wrote = await Promise.all(outcomes).catch(async (error: unknown) => {
      throw explain(await causeOf(error));
    });
    // A write to a file that has just been replaced must not be acknowledged.
    file.check('fully');
    return wrote;
  }

  const runAll = (writes: Write[]): Promise<boolean[]> =>
    (last = lock.whileCommitting(() => commit(writes)));
  return { add: batched(runAll, { most: Infinity, ready }), noteUse: () => uses++ };
}

/** lmdb gives the cause of a failed commit as a second promise, which must be handled too. */
function causeOf(error: unknown): Promise<unknown> {
  const { commitError } = error as { commitError?: Promise<never> };
  return Promise.race([commitError, sleep(20)]).then(
    () => error,
    (cause: unknown) => cause,
  );
}
