import {
  closeSync,
  existsSync,
  fstatSync,
  openSync,
  rmSync,
  type Stats,
  statSync,
  writeFileSync,
} from 'node:fs';
import { SECOND } from '../../core/util/clock.js';
import { reasonOf } from '../../core/util/errors.js';
import { StoreFault } from '../shared/errors.js';
import { FLAGS } from './open-lock.js';
import { findDamage, lastTransaction } from './pages.js';

/** Above this, opening reads only the pages that point to others, so that start-up stays short. */
const MOST_BYTES_READ_AT_OPENING = 128 * 1024 * 1024;
/** A process writes the notice again every second, so an older one is from a process that has ended. */
const NOTICE_LIFE = 5 * SECOND;

const RESTART =
  'Restart every process that uses this folder. Next time, stop them before you change its files.';

/** What LMDB's lock files add to the data file's name. */
export const LOCKS = ['', ...FLAGS].map((name) => `${name}-lock`);

/** The error for a file that LMDB must not be allowed to read. */
export function damaged(path: string, how: string): StoreFault {
  return new StoreFault(
    `${path} is damaged: ${how}.`,
    'Stop the gateway, and restore a backup; or move the folder away to start with an empty store.',
  );
}

/**
 * Throws while another process says that it still holds an earlier file of this name. The two would
 * see different sessions, and could share a lock file that describes only one of them.
 */
export function refuseIfHeldElsewhere(path: string): void {
  const notice = statSync(noticeOf(path), { throwIfNoEntry: false });
  if (notice && Math.abs(Date.now() - notice.mtimeMs) < NOTICE_LIFE) {
    throw new StoreFault(
      `${path} was replaced while a gateway that still runs had it open.`,
      RESTART,
    );
  }
}

/** The file that LMDB has just opened. Its checks throw if the path no longer leads to that data. */
export class DataFile {
  readonly #path: string;
  readonly #preferred: string | undefined;
  readonly #file: number;
  readonly #data: Stats;
  readonly #locks: (readonly [path: string, opened: Stats])[];
  #bytes: number;
  #transaction = 0;
  #isOverwritten = false;
  #isInDoubt = false;
  #notice: string | undefined;

  /** `preferred` is the file that other processes would open instead, if it were there. */
  constructor(path: string, preferred?: string) {
    this.#path = path;
    this.#preferred = preferred;
    this.#locks = LOCKS.map((name) => [path + name, statSync(path + name)]);
    this.#file = openSync(path, 'r');
    this.#data = fstatSync(this.#file);
    this.#bytes = this.#data.size;
  }

  /** The caller must hold a read transaction. */
  checkPages(thoroughly: boolean): void {
    const usual = this.#bytes > MOST_BYTES_READ_AT_OPENING ? 'branches' : 'leaves';
    const damage = findDamage(this.#file, thoroughly ? 'values' : usual);
    if (damage) throw damaged(this.#path, damage);
  }

  /**
   * A quick check is one system call, for every read. A full one also notices a lock file that was
   * swapped, and an older copy written over the data. After a failure, every check is a full one.
   */
  check(how: 'quickly' | 'fully'): void {
    const isFull = how === 'fully' || this.#isInDoubt;
    this.#isInDoubt = true;
    const transaction = isFull ? lastTransaction(this.#file) : this.#transaction;
    const { size } = this.#same(this.#path, this.#data);
    // LMDB never shrinks its file, and would crash past the end.
    if (size < this.#bytes || transaction < this.#transaction) this.#isOverwritten = true;
    [this.#bytes, this.#transaction] = [size, transaction];
    if (this.#isOverwritten) throw this.#changed(this.#path, 'overwritten');
    if (isFull) {
      for (const [path, opened] of this.#locks) this.#same(path, opened);
      const successor = this.#successor();
      if (successor) throw this.#changed(this.#path, `replaced by ${successor}`);
    }
    this.#isInDoubt = false;
  }

  /** Tells other processes, `doctor` among them, that this one holds an earlier file. */
  leaveNotice(): void {
    try {
      // In a folder with no data file, any other file would make the folder look like a project's.
      const path = this.#successor() ?? this.#path;
      statSync(path);
      writeFileSync(noticeOf(path), `${process.pid}\n`, { mode: 0o600 });
      this.#notice = noticeOf(path);
    } catch {
      // The log and /readyz say it all the same.
    }
  }

  withdrawNotice(): void {
    const notice = this.#notice;
    if (!notice) return;
    this.#notice = undefined;
    try {
      rmSync(notice);
    } catch {
      // A notice that stays is ignored after a few seconds.
    }
  }

  close(): void {
    this.withdrawNotice();
    closeSync(this.#file);
  }

  #successor(): string | undefined {
    return this.#preferred && existsSync(this.#preferred) ? this.#preferred : undefined;
  }

  #same(path: string, opened: Stats): Stats {
    let found: Stats | undefined;
    try {
      found = statSync(path, { throwIfNoEntry: false });
    } catch (error) {
      throw this.#changed(path, `put out of reach (${reasonOf(error)})`);
    }
    if (!found) throw this.#changed(path, 'deleted or moved');
    if (found.ino !== opened.ino || found.dev !== opened.dev) throw this.#changed(path, 'replaced');
    return found;
  }

  #changed(path: string, how: string): StoreFault {
    return new StoreFault(`${path} was ${how} while this process had it open.`, RESTART);
  }
}

function noticeOf(path: string): string {
  return `${path}-replaced`;
}
