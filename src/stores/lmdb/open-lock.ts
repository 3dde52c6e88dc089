// As it opens a file, lmdb 3.5 reads the last transaction's id and writes it to the shared lock
// table, without the writers' mutex (LMDB's ITS#9496). Another process's commit in between is
// forgotten, and the next one overwrites it. So an opening and a commit each raise a flag and then
// look for the other's, and it is the commit that gives way.
import type * as Lmdb from 'lmdb';
import { setTimeout as sleep } from 'node:timers/promises';
import { SECOND } from '../../core/util/clock.js';
import { reasonOf } from '../../core/util/errors.js';
import { StoreFault } from '../shared/errors.js';

/** What the flags' files add to the data file's name. */
export const FLAGS = ['-opening', '-committing'] as const;
/** Other processes' writes wait for as long as an opening does. */
const OPENING_PATIENCE = 5 * SECOND;
const ASK_EVERY_MS = 1;

export class OpenLock {
  readonly #path: string;
  readonly #opening: Flag;
  readonly #committing: Flag;

  constructor(lmdb: typeof Lmdb, path: string) {
    this.#path = path;
    this.#opening = new Flag(lmdb, path + FLAGS[0]);
    this.#committing = new Flag(lmdb, path + FLAGS[1]);
  }

  /** Runs `open` while no other process opens the file or commits to it, or else throws. */
  whileOpening<T>(open: () => T): T {
    const until = performance.now() + OPENING_PATIENCE;
    const lower = this.#opening.raise();
    try {
      for (;;) {
        // Pausing first lets every processor see both flags.
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ASK_EVERY_MS);
        const writer = this.#committing.holder();
        // The mutex is for the commits that opening a new file makes.
        if (!writer) return this.#committing.file.transactionSync(open);
        if (performance.now() < until) continue;
        throw new StoreFault(
          `Cannot open ${this.#path} while process ${writer} is stalled in a write to it.`,
          'Try again. If that process is frozen, resume it or end it.',
        );
      }
    } finally {
      lower();
    }
  }

  /** Runs `commit` once no other process is opening the file. */
  async whileCommitting<T>(commit: () => Promise<T>): Promise<T> {
    for (; ; await sleep(ASK_EVERY_MS)) {
      const lower = this.#committing.raise();
      try {
        if (!this.#opening.holder()) return await commit();
      } finally {
        lower();
      }
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.#opening.file.close(), this.#committing.file.close()]);
  }
}

/**
 * A read transaction on an LMDB file that stays empty. It lies in shared memory, so it takes no
 * system call, and a lock that the kernel holds tells whether its process still lives.
 */
class Flag {
  readonly file: Lmdb.RootDatabase;

  constructor(lmdb: typeof Lmdb, path: string) {
    try {
      this.file = lmdb.open({ path, noSubdir: true, maxReaders: 1024, overlappingSync: false });
    } catch (error) {
      throw new StoreFault(
        `Cannot open ${path} (${reasonOf(error)}).`,
        'See that the disk is not full. Then stop the gateway and delete that file, which holds no data.',
      );
    }
  }

  /** Returns the function that lowers it. */
  raise(): () => void {
    const reader = this.file.useReadTransaction();
    return () => {
      reader.done();
      this.file.resetReadTxn();
    };
  }

  /** Another process that has raised it. Within one process, lmdb opens a file only once. */
  holder(): string | undefined {
    const find = (): string | undefined =>
      // A line has a process, a thread, and a transaction's id or a dash.
      this.file
        .readerList()
        .match(/\d+(?= \w+ \d+$)/gm)
        ?.find((pid) => Number(pid) !== process.pid);
    if (!find()) return undefined;
    this.file.readerCheck();
    return find();
  }
}
