import { SILENT } from '../common/logger.js';
import { RedisStore } from './redis/index.js';
import { isRedisUrl } from './redis/url.js';

/**
 * Why the store that `LWA_STORE` names may lose a record before it expires: sentences that each
 * name a cause and its fix, or none. It rejects if the store cannot be reached.
 */
export async function whyStoreMayForget(location: string): Promise<string[]> {
  if (location === 'memory:') {
    return [
      'The memory store loses everything when the process ends. ' +
        'Give LWA_STORE a folder, or a redis:// or postgres:// URL.',
    ];
  }
  if (!isRedisUrl(location)) return [];
  const store = new RedisStore(location, SILENT);
  return store.whyItMayForget().finally(() => store.close());
}
