import { ConfigError, GatewayError } from '../common/errors.js';
import type { Settings } from '../config/settings.js';
import type { Provider } from '../providers/provider.js';

/** The scopes that a browser may ask for. */
export class AllowedScopes {
  readonly #names: Set<string>;
  readonly #isFixed: boolean;

  constructor({ allowedScopes, scope, optionalScopes }: Settings, provider: Provider) {
    this.#isFixed = allowedScopes !== undefined;
    this.#names = new Set([
      ...(allowedScopes ?? [...provider.profileScopes, ...scope, ...optionalScopes]),
      ...provider.withIdentityScope([], []),
    ]);
  }

  /** A route's scopes are allowed too, unless the settings give a list that leaves them out. */
  addForRoute(scope: readonly string[]): void {
    const missing = scope.filter((name) => !this.#names.has(name));
    if (this.#isFixed && missing.length > 0) {
      throw new ConfigError([
        `LWA_ALLOWED_SCOPES: a route needs ${missing.join(', ')}. Add it to the list.`,
      ]);
    }
    for (const name of missing) this.#names.add(name);
  }

  check(scope: readonly string[]): void {
    const refused = scope.find((name) => !this.#names.has(name));
    if (refused === undefined) return;
    throw new GatewayError(
      'invalid_scope',
      400,
      `The scope ${JSON.stringify(refused.slice(0, 80))} is not allowed here. If it should be, add it to LWA_ALLOWED_SCOPES.`,
    );
  }
}
