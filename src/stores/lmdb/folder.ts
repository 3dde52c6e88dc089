import {
  accessSync,
  chmodSync,
  constants,
  existsSync,
  mkdirSync,
  readdirSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { DATA, SUB_FOLDER } from '../../config/store-folder.js';
import { ConfigError, reasonOf } from '../../core/util/errors.js';
import { damaged, LOCKS } from './data-file.js';
import { FLAGS } from './open-lock.js';

/** The files beside the data file, which hold no data. */
export const COMPANIONS = [...FLAGS, ...LOCKS].map((name) => DATA + name);
const IGNORE = '.gitignore';

/** Makes the store's folder, private, and gives the path of its data file. */
export function prepareFolder(chosen: string): string {
  try {
    mkdirSync(chosen, { recursive: true, mode: 0o700 });
    const folder = isOurs(chosen) ? chosen : join(chosen, SUB_FOLDER);
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    if (!statSync(join(folder, DATA), { throwIfNoEntry: false })?.size) claim(folder);
    for (const name of [DATA, ...COMPANIONS]) {
      createIfAbsent(join(folder, name));
      accessSync(join(folder, name), constants.R_OK | constants.W_OK);
    }
    return join(folder, DATA);
  } catch (error) {
    throw new ConfigError([
      `LWA_STORE: cannot keep sessions in the folder ${chosen} (${reasonOf(error)}). ` +
        'Name a folder that this user can write, or a redis:// or postgres:// URL.',
    ]);
  }
}

/** The file that other processes would open in place of `path`, if it were there. */
export function preferredFileTo(path: string, chosen: string): string | undefined {
  const first = join(chosen, DATA);
  return first === path ? undefined : first;
}

/**
 * Whether the data file is yet to be made. It throws for one that was made and then cut to nothing,
 * which LMDB would take for a new store.
 */
export function isNewFile(path: string): boolean {
  // The mark is read first, because another process may be making the file now.
  const wasMade = existsSync(join(dirname(path), IGNORE));
  const isEmpty = statSync(path).size === 0;
  if (wasMade && isEmpty) throw damaged(path, 'it is empty');
  return isEmpty;
}

/** The mark also keeps the folder out of any repository that it is in. */
export function markAsMade(path: string): void {
  writeFileSync(join(dirname(path), IGNORE), '*\n', { mode: 0o600 });
}

function isOurs(folder: string): boolean {
  const names = readdirSync(folder);
  // The data file is the first thing made, so a process that starts alongside decides alike.
  return names.length === 0 || names.includes(DATA);
}

function claim(folder: string): void {
  createIfAbsent(join(folder, DATA));
  try {
    chmodSync(folder, 0o700);
  } catch {
    // A mounted volume may belong to another user. The files in it are private all the same.
  }
}

/** Never opens a file that exists: closing the lock file would drop this process's locks on it. */
function createIfAbsent(path: string): void {
  try {
    writeFileSync(path, '', { flag: 'wx', mode: 0o600 });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }
}
