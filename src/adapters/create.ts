import { UNSET } from '../config/fields.js';
import { loadSettings } from '../config/load.js';
import type { SettingsOptions } from '../config/options.js';
import type { Settings } from '../config/settings.js';
import type { AssemblyOptions } from '../core/gateway/assemble.js';
import { type Core, createCore } from '../core/gateway/core.js';
import { defaultLogger } from '../core/gateway/log.js';
import type { Hooks } from '../core/session/events.js';
import type { Store } from '../core/store/store.js';
import { ConfigError } from '../core/util/errors.js';
import type { Logger } from '../core/util/logger.js';
import { FEATURES } from '../features/index.js';

/**
 * Each option overrides its `LWA_` variable. `Request` is what `onLogin` is given as `req`, and
 * `Data` is what it returns.
 */
export interface CoreOptions<Request, Data>
  extends Omit<SettingsOptions, 'store'>, Hooks<Request, Data> {
  /** A folder, `memory:`, a Redis or PostgreSQL URL, or a store of your own. */
  readonly store?: SettingsOptions['store'] | Store;
  /** In place of JSON lines on standard output. */
  readonly logger?: Logger | undefined;
  /** In place of `Date.now`, so that tests of expiry need not wait. */
  readonly clock?: (() => number) | undefined;
}

/** Bad settings throw a `ConfigError` at once, with every problem listed. */
export function coreFromOptions<Request>(options: CoreOptions<Request, unknown>): Core {
  return createCore(...resolveOptions(options), FEATURES);
}

/** The arguments of `createCore` that the options and the environment come to. It opens nothing. */
export function resolveOptions<Request>(
  options: CoreOptions<Request, unknown>,
): [Settings, AssemblyOptions] {
  const { onLogin, onLogout, onEvent, logger: ownLogger, clock, store, ...rest } = options;
  checkCodeOptions(options);
  const ownStore = typeof store === 'object' ? store : undefined;
  const { settings, warnings } = loadSettings({
    options: { ...rest, store: ownStore ? 'memory:' : store },
    env: process.env,
  });
  const logger = ownLogger ?? defaultLogger(settings.logLevel);
  for (const warning of warnings) logger.warn({ event: 'settings' }, warning);
  // The adapter that names `Request` is the one that makes each request's `native`.
  const hooks = { onLogin, onLogout, onEvent } as Hooks;
  return [settings, { logger, clock, store: ownStore, hooks, mode: 'middleware' }];
}

/** The options that no file or variable can give, and so the schema does not know. */
function checkCodeOptions(options: CoreOptions<never, unknown>): void {
  const { onLogin, onLogout, onEvent, clock, logger, store } = options;
  const functions = Object.entries({ onLogin, onLogout, onEvent, clock });
  const ownStore = typeof store === 'string' || store === UNSET ? undefined : store;
  const problems = [
    ...functions
      .filter(([, value]) => value !== undefined && typeof value !== 'function')
      .map(([name]) => `${name}: must be a function.`),
    ...missingMethods('logger', logger, ['debug', 'info', 'warn', 'error']),
    ...missingMethods('store', ownStore, ['get', 'create', 'update', 'delete', 'list']),
  ];
  if (problems.length > 0) throw new ConfigError(problems);
}

function missingMethods(option: string, value: unknown, names: readonly string[]): string[] {
  const methods = Object(value) as Record<string, unknown>;
  const isFit = value === undefined || names.every((name) => typeof methods[name] === 'function');
  return isFit ? [] : [`${option}: must be an object with the methods ${names.join(', ')}.`];
}

/**
 * Gives `data` its type in the whole app:
 *
 * ```ts
 * declare global {
 *   namespace LwaGateway {
 *     interface Register { data: { accountId: string } }
 *   }
 * }
 * ```
 */
declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- global, so that every entry and both builds see it
  namespace LwaGateway {
    // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- apps add the member
    interface Register {}
  }
}

export type RegisteredData = LwaGateway.Register extends { data: infer Data } ? Data : unknown;
