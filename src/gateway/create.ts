import { ConfigError } from '../common/errors.js';
import { loadSettings } from '../config/load.js';
import type { Gateway, GatewayOptions } from '../adapters/express-types.js';
import { assemble, defaultLogger } from './assemble.js';
import { middlewareOf } from '../adapters/express.js';

/**
 * Makes the gateway, as Express middleware. Options override the `LWA_` variables of the
 * environment. Bad settings throw a `ConfigError` at once, with every problem listed.
 */
export function createGateway(options: GatewayOptions = {}): Gateway {
  const { onLogin, onLogout, logger: ownLogger, clock, store, ...rest } = options;
  checkCodeOptions(options);
  const ownStore = typeof store === 'object' ? store : undefined;
  const { settings, warnings } = loadSettings({
    options: { ...rest, store: ownStore ? 'memory:' : store },
    env: process.env,
  });
  const logger = ownLogger ?? defaultLogger(settings.logLevel);
  for (const warning of warnings) logger.warn({ event: 'settings' }, warning);
  return middlewareOf(
    assemble(settings, { logger, clock, store: ownStore, hooks: { onLogin, onLogout } }),
  );
}

/** The options that no file or variable can give, and so the schema does not know. */
function checkCodeOptions({ onLogin, onLogout, clock, logger, store }: GatewayOptions): void {
  const functions = Object.entries({ onLogin, onLogout, clock });
  const problems = [
    ...functions.flatMap(([name, value]) =>
      value === undefined || typeof value === 'function' ? [] : [`${name}: must be a function.`],
    ),
    ...missingMethods('logger', logger, ['debug', 'info', 'warn', 'error']),
    ...(typeof store === 'string'
      ? []
      : missingMethods('store', store, ['get', 'create', 'update', 'delete', 'list'])),
  ];
  if (problems.length > 0) throw new ConfigError(problems);
}

function missingMethods(option: string, value: unknown, names: readonly string[]): string[] {
  const methods = Object(value) as Record<string, unknown>;
  const isFit = value === undefined || names.every((name) => typeof methods[name] === 'function');
  return isFit ? [] : [`${option}: must be an object with the methods ${names.join(', ')}.`];
}
