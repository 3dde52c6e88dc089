import { isAbsolute } from 'node:path';
import { holdsStore } from '../config/store-folder.js';
import type { OpenedStore } from '../core/store/store.js';
import type { Logger } from '../core/util/logger.js';
import { lmdbStore } from './lmdb/index.js';
import { MemoryStore } from './memory.js';
import { postgresStore } from './postgres/index.js';
import { RedisStore } from './redis/index.js';
import { isRedisUrl } from './redis/url.js';
import { badStoreUrl } from './shared/errors.js';

/**
 * Opens the store that `LWA_STORE` names. It returns at once and never waits for a server. A
 * location that can never work throws a `ConfigError`.
 */
export function openStore(location: string, logger: Logger): OpenedStore {
  if (location === 'memory:') return new MemoryStore();
  if (isRedisUrl(location)) return new RedisStore(location, logger);
  if (/^postgres(ql)?:/i.test(location)) return postgresStore(location, logger);
  // One letter before the colon is a Windows drive.
  if (/^[a-z][\w+.-]+:/i.test(location)) {
    throw badStoreUrl(
      'this kind of URL is not supported. Give a folder, memory:, or a URL that starts with ' +
        'redis://, rediss://, redis+sentinel://, redis+cluster:// or postgres://.',
    );
  }
  return lmdbStore(location, logger);
}

/**
 * Gives the function that logs where the store is. Call this before the store is opened, which
 * makes a folder's store if there is none, and call the result afterwards.
 */
export function storeAnnouncer(location: string, logger: Logger): () => void {
  const isFolder = isAbsolute(location);
  const isNew = isFolder ? !holdsStore(location) : location === 'memory:' || undefined;
  const store = isFolder ? location : withoutSecrets(location);
  const message = isNew ? 'Made a new, empty store' : 'Using the store';
  return () => logger.info({ event: 'store_opened', store, isNew }, message);
}

/** Only the scheme is left of a URL in which it is unclear where the password ends. */
function withoutSecrets(url: string): string {
  const [, scheme, place] = /^([^:]+:\/\/)(?:[^?#]*@)?([^@?#]*)(?:[?#][^@]*)?$/.exec(url) ?? [];
  return scheme ? `${scheme}${place ?? ''}` : url.replace(/:.*/s, ':');
}
