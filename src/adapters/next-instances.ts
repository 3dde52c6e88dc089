// Next.js evaluates an app's module once for route handlers, once for components, and again after
// each edit. Every evaluation has its own copy of this package, so what they share is on `globalThis`.
import { isDeepStrictEqual } from 'node:util';
import type { Settings } from '../config/settings.js';
import type { AssemblyOptions } from '../core/gateway/assemble.js';
import { type Core, createCore } from '../core/gateway/core.js';
import type { Store } from '../core/store/store.js';
import { SECOND } from '../core/util/clock.js';
import { ConfigError, reasonOf } from '../core/util/errors.js';
import { FEATURES } from '../features/index.js';
import { openStore, storeAnnouncer } from '../stores/open.js';
import { type CoreOptions, resolveOptions } from './create.js';

/** How long a gateway that a reload has replaced may go on with the requests that it has. */
const GRACE = 5 * SECOND;
const SHARED = Symbol.for('lwa-gateway.next');

interface Instance {
  readonly settings: Settings;
  readonly core: Core;
  readonly close: () => Promise<void>;
}

interface Shared {
  readonly instances: Set<Instance>;
  readonly stores: Map<string, { readonly store: Store; users: number }>;
}

const { instances, stores } = ((globalThis as { [SHARED]?: Shared })[SHARED] ??= {
  instances: new Set(),
  stores: new Map(),
} as Shared);

/** The process's one gateway for these settings. Nothing is read or opened until it is used. */
export function sharedCore(options: CoreOptions<Request, unknown>): {
  get(): Core;
  close(): Promise<void>;
} {
  let resolved: [Settings, AssemblyOptions] | undefined;
  let own: Instance | undefined;
  return {
    get() {
      if (own && instances.has(own)) return own.core;
      // Hooks cannot be compared, so in development each new evaluation counts as an edit. If the
      // app has a second gateway, that one opens again when it is next used.
      const isReload = !resolved && process.env.NODE_ENV === 'development';
      resolved ??= resolveOptions(options);
      checkBasePath(resolved[0]);
      if (isReload) retireAll();
      own = find(resolved[0]) ?? open(...resolved);
      return own.core;
    },
    async close() {
      const instance = resolved && find(resolved[0]);
      if (instance && instances.delete(instance)) await instance.close();
    },
  };
}

/** Next.js serves nothing outside its `basePath`, so the login would end in a 404. */
function checkBasePath({ baseUrl, basePath }: Settings): void {
  // The bundler writes the value in.
  const own = process.env.__NEXT_ROUTER_BASEPATH ?? '';
  if (new URL(`${baseUrl}${basePath}/`).pathname.includes(`${own}/`)) return;
  throw new ConfigError([`LWA_BASE_URL must end in ${own}, the basePath of next.config.`]);
}

function find(settings: Settings): Instance | undefined {
  return [...instances].find((instance) => isDeepStrictEqual(instance.settings, settings));
}

function retireAll(): void {
  for (const { close } of instances) setTimeout(() => void close(), GRACE).unref();
  instances.clear();
}

/** The store outlives a reload, so that sessions in `memory:` do too. */
function open(settings: Settings, options: AssemblyOptions): Instance {
  const { logger } = options;
  const location = settings.store;
  const announceStore =
    options.store || stores.has(location) ? undefined : storeAnnouncer(location, logger);
  const held = options.store
    ? undefined
    : (stores.get(location) ?? { store: openStore(location, logger), users: 0 });
  // A store is listed first, so that it is found again if the assembly throws.
  if (held) stores.set(location, held);
  const core = createCore(settings, { ...options, store: held?.store ?? options.store }, FEATURES);
  if (held) held.users += 1;
  announceStore?.();

  async function close(): Promise<void> {
    try {
      await core.close();
      if (!held || --held.users > 0) return;
      stores.delete(location);
      await held.store.close();
    } catch (error) {
      logger.warn({ event: 'close_failed', reason: reasonOf(error) }, 'The gateway did not close');
    }
  }
  const instance = { settings, core, close };
  instances.add(instance);
  return instance;
}
