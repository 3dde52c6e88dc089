// What a route or a login may require of a session: its provider, its scopes, and a recent sign-in.
import type { Settings } from '../../config/settings.js';
import type { Providers } from '../providers/providers.js';
import type { SessionRecord } from '../session/session-records.js';
import { type Clock, SECOND } from '../util/clock.js';
import { ConfigError, GatewayError } from '../util/errors.js';
import { inEnglish, type Message, message } from '../util/messages.js';
import type { LoginRequest } from './login-link.js';

export interface Requirement {
  /** Absent means any provider. */
  readonly provider?: string | undefined;
  readonly scope: readonly string[];
  /** In milliseconds. */
  readonly maxAge?: number | undefined;
}

function insufficientScope(scope: readonly string[]): GatewayError {
  return new GatewayError(
    'insufficient_scope',
    403,
    message('error.insufficientScope', { scope: scope.join(', ') }),
  );
}

export function cannotProveAuthTime(provider: string): Message {
  return message('error.cannotProveAuthTime', { provider });
}

export class Requirements {
  readonly #providers: Providers;
  readonly #clock: Clock;

  constructor(providers: Providers, clock: Clock) {
    this.#providers = providers;
    this.#clock = clock;
  }

  /**
   * A route's requirement, with its provider filled in: scopes and tokens are the default provider's unless
   * another is named. One that no session could meet throws a `ConfigError` that begins with `name`.
   */
  resolve<T extends Requirement>(requirement: T, name: string, needsToken = false): T {
    const { offered, default: first } = this.#providers;
    const id =
      requirement.provider ?? (needsToken || requirement.scope.length > 0 ? first.id : undefined);
    const candidates = offered.filter((each) => each.id === (id ?? each.id));
    const [candidate] = candidates;
    if (!candidate) {
      const known = offered.map((each) => each.id).join(', ');
      throw new ConfigError([`${name}: provider must be one that users sign in with: ${known}.`]);
    }
    if (requirement.maxAge !== undefined && !candidates.some((each) => each.provesAuthTime)) {
      throw new ConfigError([
        `${name} has maxAge, but ${inEnglish(cannotProveAuthTime(candidate.name))}`,
      ]);
    }
    return { ...requirement, provider: id };
  }

  /** Why a session does not meet a requirement, if it does not. A login may fix each. */
  unmet(
    record: SessionRecord,
    { provider: wanted, scope, maxAge }: Requirement,
  ): GatewayError | undefined {
    const provider = this.#providers.ofSession(record);
    if (wanted !== undefined && wanted !== provider.id) {
      const { name } = this.#providers.named(wanted);
      return new GatewayError(
        'wrong_provider',
        403,
        message('error.wrongProvider', { provider: name }),
      );
    }
    if (!provider.client.covers(record.scope, scope)) return insufficientScope(scope);
    // `auth_time` is in whole seconds, so it may be up to one second early.
    if (maxAge === undefined || this.#clock() - (record.authTime ?? -Infinity) < maxAge + SECOND) {
      return undefined;
    }
    // The code and the status are those of RFC 9470.
    return new GatewayError('insufficient_user_authentication', 401, message('error.recentSignIn'));
  }

  /** The parameters of the login that would meet a requirement. With one provider, links name none. */
  loginFor({ provider, scope, maxAge }: Requirement): Partial<LoginRequest> {
    return {
      provider: this.#providers.areSeveral ? provider : undefined,
      requiredScope: scope.length > 0 ? scope : undefined,
      maxAge: maxAge === undefined ? undefined : Math.floor(maxAge / SECOND),
    };
  }

  /** As `unmet`, for what a login asks. */
  unmetByLogin(
    record: SessionRecord,
    { provider = this.#providers.default.id, maxAge }: Pick<LoginRequest, 'provider' | 'maxAge'>,
    scope: readonly string[],
  ): GatewayError | undefined {
    return this.unmet(record, { provider, scope, maxAge: maxAge && maxAge * SECOND });
  }
}

/** The scopes that a browser may ask each provider for. The settings' lists are the default one's. */
export class AllowedScopes {
  readonly #byProvider = new Map<string, Set<string>>();
  readonly #defaultId: string;
  readonly #isFixed: boolean;

  constructor(
    { allowedScopes, optionalScopes }: Pick<Settings, 'allowedScopes' | 'optionalScopes'>,
    providers: Providers,
  ) {
    this.#defaultId = providers.default.id;
    this.#isFixed = allowedScopes !== undefined;
    for (const { id, isDefault, client, settings } of providers.offered) {
      const usual = [...client.profileScopes, ...settings.scope];
      const names = isDefault ? (allowedScopes ?? [...usual, ...optionalScopes]) : usual;
      this.#byProvider.set(id, new Set([...names, ...client.withIdentityScope([], [])]));
    }
  }

  /** A route's scopes are allowed too, unless the settings give a list that leaves them out. */
  addForRoute({ provider = this.#defaultId, scope }: Requirement): void {
    const names = this.#byProvider.get(provider);
    const missing = scope.filter((name) => !names?.has(name));
    if (this.#isFixed && provider === this.#defaultId && missing.length > 0) {
      throw new ConfigError([
        `LWA_ALLOWED_SCOPES: a route needs ${missing.join(', ')}. Add it to the list.`,
      ]);
    }
    for (const name of missing) names?.add(name);
  }

  check(provider: string, scope: readonly string[]): void {
    const refused = scope.find((name) => !this.#byProvider.get(provider)?.has(name));
    if (refused === undefined) return;
    const id = provider === this.#defaultId ? 'error.scopeNotAllowed' : 'error.scopeNotAllowedAt';
    const shown = JSON.stringify(refused.slice(0, 80));
    throw new GatewayError('invalid_scope', 400, message(id, { scope: shown, provider }));
  }
}
