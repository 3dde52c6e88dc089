import { existsSync, statSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';

/** The embedded store's file, in a folder of its own or in one that holds other things. */
const DATA_FILES = ['lwa-store.mdb', '.lwa-gateway/lwa-store.mdb'];

/**
 * Whether `LWA_STORE` names a folder with no store in it. Opening it would make one, owned by
 * whoever ran the command and perhaps closed to the service.
 */
export function isUnusedFolder(location: string): boolean {
  return isAbsolute(location) && DATA_FILES.every((name) => isAbsent(join(location, name)));
}

/** Whether the store's file has been cut to nothing, which LMDB takes for a new store. */
export function hasEmptyDataFile(location: string): boolean {
  if (!isAbsolute(location)) return false;
  const path = DATA_FILES.map((name) => join(location, name)).find((name) => existsSync(name));
  return path !== undefined && statSync(path).size === 0;
}

/** A path that may not be looked at is not known to be absent. */
export function isAbsent(path: string): boolean {
  try {
    return !statSync(path, { throwIfNoEntry: false });
  } catch {
    return false;
  }
}
