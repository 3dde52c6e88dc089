import { closeSync, fsyncSync, mkdtempSync, openSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { LEAST_DURABLE_LIFE } from '../shared/expiry.js';
import { COMPANIONS, prepareFolder } from './folder.js';
import { requireLmdb, Tables } from './tables.js';

/** Reads every page in use of the store in `folder`, and rejects if one is damaged. */
export function verifyFolder(folder: string): Promise<void> {
  return withSoundTables(prepareFolder(folder), () => Promise.resolve());
}

/**
 * Copies the durable records of a sound store, as of one moment, to a new folder. The folder gets
 * its name only once the copy is whole, checked and on disk. No record with one of `sessionTags` is copied.
 */
export async function backUpFolder(
  folder: string,
  target: string,
  ...sessionTags: string[]
): Promise<void> {
  const source = prepareFolder(folder);
  const partial = mkdtempSync(`${target}.partial-`);
  const isDurable = (expires: number, tags: readonly string[]): boolean =>
    expires > Date.now() + LEAST_DURABLE_LIFE && !tags.some((tag) => sessionTags.includes(tag));
  try {
    // The records go into a new file, since a copy of the pages would hold old sessions' bytes.
    const copy = prepareFolder(partial);
    await withSoundTables(source, (from) =>
      withSoundTables(copy, (to) => from.copyTo(to, isDurable)),
    );
    await verifyFolder(partial);
    for (const name of COMPANIONS) rmSync(join(partial, name));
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
