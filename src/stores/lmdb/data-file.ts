import * as fs from 'node:fs';
import { SECOND } from '../../core/util/clock.js';
import { reasonOf } from '../../core/util/errors.js';
import { StoreFault } from '../shared/errors.js';
import { FLAGS } from './open-lock.js';
import { findDamage, lastTransaction } from './pages.js';

/** Above this, opening reads only the pages that point to others, so that start-up stays short. */
const MOST_BYTES_READ_AT_OPENING = 128 * 1024 * 1024;
/** A process writes the notice again every second, so an older one is from a process that has ended. */
const NOTICE_LIFE = 5 * SECOND;
/** With some to spare, for the first pages of the files that an opening makes. */
const BLOCKS_TO_OPEN = 32;

const RESTART =
  'Restart every process that uses this folder. Next time, stop them before you change its files.';

/** What LMDB's lock files add to the data file's name. */
export const LOCKS = ['', ...FLAGS].map((name) => `${name}-lock`);

/** Where a store's data file is. */
export interface Place {
  readonly path: string;
  /** The file that other processes would open instead, if it were there. */
  readonly preferred: string | undefined;
}

/** The file that LMDB has just opened. Its checks throw if the path no longer leads to that data. */
export interface DataFile {
  /** The caller must hold a read transaction. */
  checkPages(thoroughly: boolean): void;
  /**
   * A quick check is one system call, for every read. A full one also notices a lock file that was
   * swapped, and an older copy written over the data. After a failure, every check is a full one.
   */
  check(how: 'quickly' | 'fully'): void;
  /** Tells other processes, `doctor` among them, that this one holds an earlier file. */
  leaveNotice(): void;
  withdrawNotice(): void;
  close(): void;
}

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
  const notice = fs.statSync(noticeOf(path), { throwIfNoEntry: false });
  if (notice && Math.abs(Date.now() - notice.mtimeMs) < NOTICE_LIFE) {
    throw new StoreFault(
      `${path} was replaced while a gateway that still runs had it open.`,
      RESTART,
    );
  }
}

/** LMDB maps a new lock file before that has a block. On a full disk, the process dies of SIGBUS. */
export function refuseIfNoRoomForLocks(path: string): void {
  if (LOCKS.every((name) => fs.statSync(path + name, { throwIfNoEntry: false })?.blocks)) return;
  const { blocks, bavail } = fs.statfsSync(path);
  // A file system that does not know its size gives zeros.
  if (blocks > 0 && bavail < BLOCKS_TO_OPEN) {
    throw new StoreFault(`Cannot open ${path}, since its disk is full.`, 'Free some space.');
  }
}

export function watchDataFile({ path, preferred }: Place): DataFile {
  const locks = LOCKS.map((name) => [path + name, fs.statSync(path + name)] as const);
  const file = fs.openSync(path, 'r');
  const data = fs.fstatSync(file);
  let last = { size: data.size, transaction: 0 };
  let isOverwritten = false;
  let isInDoubt = false;
  let notice: string | undefined;
  const successor = (): string | undefined =>
    preferred && fs.existsSync(preferred) ? preferred : undefined;

  function withdrawNotice(): void {
    try {
      if (notice) fs.rmSync(notice);
    } catch {
      // A notice that stays is ignored after a few seconds.
    }
    notice = undefined;
  }

  return {
    checkPages(thoroughly) {
      const usual = data.size > MOST_BYTES_READ_AT_OPENING ? 'branches' : 'leaves';
      const damage = findDamage(file, thoroughly ? 'values' : usual);
      if (damage) throw damaged(path, damage);
    },
    check(how) {
      const isFull = how === 'fully' || isInDoubt;
      isInDoubt = true;
      const transaction = isFull ? lastTransaction(file) : last.transaction;
      const { size } = statIfSame(path, data);
      // LMDB never shrinks its file, and would crash past the end.
      isOverwritten ||= size < last.size || transaction < last.transaction;
      last = { size, transaction };
      if (isOverwritten) throw changed(path, 'overwritten');
      if (isFull) {
        for (const [lock, opened] of locks) statIfSame(lock, opened);
        if (successor()) throw changed(path, `replaced by ${String(preferred)}`);
      }
      isInDoubt = false;
    },
    leaveNotice() {
      try {
        // In a folder with no data file, any other file would make the folder look like a project's.
        const present = successor() ?? path;
        fs.statSync(present);
        fs.writeFileSync(noticeOf(present), `${process.pid}\n`, { mode: 0o600 });
        notice = noticeOf(present);
      } catch {
        // The log and /readyz say it all the same.
      }
    },
    withdrawNotice,
    close() {
      withdrawNotice();
      fs.closeSync(file);
    },
  };
}

function statIfSame(path: string, opened: fs.Stats): fs.Stats {
  let found: fs.Stats | undefined;
  try {
    found = fs.statSync(path, { throwIfNoEntry: false });
  } catch (error) {
    throw changed(path, `put out of reach (${reasonOf(error)})`);
  }
  if (!found) throw changed(path, 'deleted or moved');
  if (found.ino !== opened.ino || found.dev !== opened.dev) throw changed(path, 'replaced');
  return found;
}

function changed(path: string, how: string): StoreFault {
  return new StoreFault(`${path} was ${how} while this process had it open.`, RESTART);
}

function noticeOf(path: string): string {
  return `${path}-replaced`;
}
