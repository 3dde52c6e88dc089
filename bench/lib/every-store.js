import { findProgram, startPostgres, startRedis } from './processes.js';

/** Yields the name and `LWA_STORE` of each store whose name matches. The embedded one has none. */
export async function* everyStore(only) {
  const stores = { embedded: () => ({}), Redis: startRedis, PostgreSQL: startPostgres };
  for (const [name, start] of Object.entries(stores)) {
    if (!new RegExp(only, 'i').test(name)) continue;
    if (name === 'PostgreSQL' && !findProgram('initdb')) {
      console.log('Left out, since it is not installed: PostgreSQL');
      continue;
    }
    const store = await start();
    yield [name, store.url];
    await store.stop?.();
  }
}
