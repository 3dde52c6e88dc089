import { closeSync, fsyncSync, mkdtempSync, openSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { LEAST_DURABLE_LIFE } from '../shared/expiry.js';
import type { Place } from './data-file.js';
import { COMPANIONS, prepareFolder } from './folder.js';
import { openTables, requireLmdb, type Tables } from './tables.js';

const COPY_BATCH = 2000;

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
  async function copyDurable(from: Tables, to: Tables): Promise<void> {
    const writes: Promise<boolean>[] = [];
    for (const { key, expires, tags, value } of from.all()) {
      if (expires <= Date.now() + LEAST_DURABLE_LIFE) continue;
      if (tags.some((tag) => sessionTags.includes(tag))) continue;
      writes.push(to.replace(key, undefined, { value, tags, ttl: 1, durable: true }));
      if (writes.length === COPY_BATCH) await Promise.all(writes.splice(0));
    }
    await Promise.all(writes);
  }
  try {
    // The records go into a new file, since a copy of the pages would hold old sessions' bytes.
    const copy = prepareFolder(partial);
    await withSoundTables(source, (from) => withSoundTables(copy, (to) => copyDurable(from, to)));
    await verifyFolder(partial);
    for (const name of COMPANIONS) rmSync(join(partial, name));
    flush(copy.path, 'r+');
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
  place: Place,
  work: (tables: Tables) => Promise<void>,
): Promise<void> {
  const tables = openTables(requireLmdb()(), place, { thoroughly: true });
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
