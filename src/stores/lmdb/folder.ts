import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { DATA, SUB_FOLDER } from '../../config/store-folder.js';
import { ConfigError, reasonOf } from '../../core/util/errors.js';
import { damaged, LOCKS, type Place } from './data-file.js';
import { FLAGS } from './open-lock.js';

/** The files beside the data file, which hold no data. */
export const COMPANIONS = [...FLAGS, ...LOCKS].map((name) => DATA + name);
const IGNORE = '.gitignore';

/** Makes the store's folder, private. */
export function prepareFolder(chosen: string): Place {
  try {
    fs.mkdirSync(chosen, { recursive: true, mode: 0o700 });
    const folder = isOurs(chosen) ? chosen : join(chosen, SUB_FOLDER);
    fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
    for (const name of [DATA, ...COMPANIONS]) {
      createIfAbsent(join(folder, name));
      fs.accessSync(join(folder, name), fs.constants.R_OK | fs.constants.W_OK);
    }
    const path = join(folder, DATA);
    if (fs.statSync(path).size === 0) makePrivate(folder);
    return { path, preferred: folder === chosen ? undefined : join(chosen, DATA) };
  } catch (error) {
    throw new ConfigError([
      `LWA_STORE: cannot keep sessions in the folder ${chosen} (${reasonOf(error)}). ` +
        'Name a folder that this user can write, or a redis:// or postgres:// URL.',
    ]);
  }
}

/**
 * Whether the data file is yet to be made. It throws for one that was made and then cut to nothing,
 * which LMDB would take for a new store.
 */
export function isNewFile(path: string): boolean {
  // The mark is read first, because another process may be making the file now.
  const wasMade = fs.existsSync(join(dirname(path), IGNORE));
  const isEmpty = fs.statSync(path).size === 0;
  if (wasMade && isEmpty) throw damaged(path, 'it is empty');
  return isEmpty;
}

/** The mark also keeps the folder out of any repository that it is in. */
export function markAsMade(path: string): void {
  fs.writeFileSync(join(dirname(path), IGNORE), '*\n', { mode: 0o600 });
}

function isOurs(folder: string): boolean {
  const names = fs.readdirSync(folder);
  // The data file is the first thing made, so a process that starts alongside decides alike.
  return names.length === 0 || names.includes(DATA);
}

function makePrivate(folder: string): void {
  try {
    fs.chmodSync(folder, 0o700);
  } catch {
    // A mounted volume may belong to another user. The files in it are private all the same.
  }
}

/** Never opens a file that exists: closing the lock file would drop this process's locks on it. */
function createIfAbsent(path: string): void {
  try {
    fs.writeFileSync(path, '', { flag: 'wx', mode: 0o600 });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }
}
