import {
  chmodSync,
  closeSync,
  fsyncSync,
  mkdtempSync,
  openSync,
  renameSync,
  rmSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { ignoreInGit, prepareFolder } from './folder.js';
import { requireLmdb } from './library.js';
import { Tables } from './tables.js';

/** Reads every page in use of the store in `folder`, and rejects if one is damaged. */
export function verifyFolder(folder: string): Promise<void> {
  return withSoundTables(prepareFolder(folder), () => Promise.resolve());
}

/**
 * Copies one moment of a sound store to a new folder, while other processes go on using it. The
 * folder gets its name only once the copy is whole, checked and on disk.
 */
export async function backUpFolder(folder: string, target: string): Promise<void> {
  const source = prepareFolder(folder);
  const partial = mkdtempSync(`${target}.partial-`);
  try {
    const copy = join(partial, basename(source));
    await withSoundTables(source, (tables) => tables.copyTo(copy));
    chmodSync(copy, 0o600);
    await verifyFolder(partial);
    rmSync(`${copy}-lock`);
    ignoreInGit(partial);
    flush(copy, 'r+');
    renameSync(partial, target);
    // Windows cannot open a folder.
    if (process.platform !== 'win32') {
      for (const name of [target, dirname(target)]) flush(name, 'r');
    }
  } finally {
    rmSync(partial, { recursive: true, force: true });
  }
}

async function withSoundTables(
  path: string,
  work: (tables: Tables) => Promise<void>,
): Promise<void> {
  const tables = new Tables(requireLmdb()(), path, { thoroughly: true });
  await work(tables).finally(() => tables.close());
}

function flush(path: string, mode: string): void {
  const file = openSync(path, mode);
  try {
    fsyncSync(file);
  } finally {
    closeSync(file);
  }
}
