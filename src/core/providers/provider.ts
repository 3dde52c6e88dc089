import { HOUR } from '../util/clock.js';
import type { JsonObject } from '../util/json.js';
import { textOf } from '../util/json.js';
import type { AccessToken, DpopKey } from './dpop.js';

/** How long roles from a provider hold without being read again. */
export const ROLES_LAST = HOUR;

/** Who is signed in. Only `id` identifies them; the other fields appear as scopes allow. */
export interface User {
  readonly id: string;
  readonly name?: string;
  readonly email?: string;
  readonly postalCode?: string;
}

export interface Identity {
  readonly user: User;
  /** Whether the provider vouches for `user.email`. */
  readonly emailVerified: boolean;
  /** Whether the e-mail domain's owner does not manage the account. Only Google tells. */
  readonly isOutsideDomain?: boolean | undefined;
}

export interface IssuedTokens extends AccessToken {
  readonly refreshToken: string | undefined;
  /** The DPoP key that the tokens were asked for with, which a refresh must prove again. */
  readonly refreshDpopKey?: DpopKey | undefined;
  /** In milliseconds, if the provider said. */
  readonly lifetime: number | undefined;
  /** In milliseconds: how long the roles that came with these tokens hold without being read again. */
  readonly recheckIn?: number | undefined;
  /** The id of the client secret that they were issued under, where tokens depend on it. */
  readonly secretId?: string | undefined;
}

/** The values that tie an authorization response to its request. */
export interface Authorization {
  readonly state: string;
  readonly codeVerifier: string;
  readonly nonce: string;
  readonly scope: readonly string[];
  /** In seconds: the user must have authenticated this recently. */
  readonly maxAge?: number | undefined;
}

export interface ProviderLogin extends Identity {
  readonly tokens: IssuedTokens;
  readonly scope: readonly string[];
  readonly claims?: JsonObject;
  /** The roles that the provider gives the user. */
  readonly roles?: readonly string[];
  /** Why userinfo could not be fetched. The identity and the claims are then the ID token's alone. */
  readonly outage?: ProviderError | undefined;
  /** When the user last authenticated, if a signed `auth_time` proves it. */
  readonly authTime?: number | undefined;
  /** The id of the provider. `Providers` sets it. */
  readonly provider?: string | undefined;
  /** The provider's own session, which its logout notices name. */
  readonly providerSession?: string | undefined;
}

export interface Refreshed {
  readonly tokens: IssuedTokens;
  /** Present if the provider reported it. */
  readonly scope?: readonly string[] | undefined;
  /** The claims of a new ID token. Null if its signature could not be checked. */
  readonly claims?: JsonObject | null | undefined;
}

/** What a provider says of a user at a refresh. */
export interface Rechecked extends Identity {
  readonly roles?: readonly string[] | undefined;
}

/** A verified notice that the user signed out at the provider. It names a user, a session or both. */
export interface LogoutNotice {
  readonly id: string;
  readonly userId: string | undefined;
  readonly providerSession: string | undefined;
}

/** An authorization server. Every failure is a `ProviderError`. Optional members are optional features. */
export interface Provider {
  /** What pages call it. */
  readonly name: string;
  /** The scopes that any page may ask for, unless the settings list others. */
  readonly profileScopes: readonly string[];
  /** Whether the granted scopes give all that the wanted ones would. */
  covers(granted: readonly string[], wanted: readonly string[]): boolean;
  /** Adds whatever is needed to learn the user's id, even if every optional scope is withheld. */
  withIdentityScope(scope: readonly string[], optional: readonly string[]): readonly string[];
  authorizationUrl(request: Authorization, optional: readonly string[]): Promise<string>;
  /** Turns the callback's query into tokens and a user. A query with `error` is never exchanged. */
  exchange(query: URLSearchParams, request: Authorization): Promise<ProviderLogin>;
  /**
   * A login from a refresh token that the app holds already. `scope` is what it is taken to cover.
   * Where the token may be single-use, `onRefreshed` hears of the new ones before any further call.
   */
  adopt(
    refreshToken: string,
    scope: readonly string[],
    onRefreshed?: (tokens: IssuedTokens) => void,
  ): Promise<ProviderLogin>;
  refresh(refreshToken: string, userId?: string, dpopKey?: DpopKey): Promise<Refreshed>;
  /** Reads the user's roles again after a refresh, and with `needsEmail` the e-mail address too. */
  recheck?(refreshed: Refreshed, known: Identity, needsEmail: boolean): Promise<Rechecked>;
  fetchIdentity(
    accessToken: string,
    known: Identity,
    scope: readonly string[],
    dpopKey?: DpopKey,
  ): Promise<Identity>;
  /** Offers a made-up code, to learn whether the client's credentials are right. */
  checkCredentials(): Promise<void>;
  /** The user of a token from outside, once the provider confirms that it was issued to this client. */
  inspect?(accessToken: string): Promise<User>;
  revoke?(refreshToken: string): Promise<void>;
  logoutUrl?(): Promise<string | undefined>;
  readLogoutNotice?(token: string): Promise<LogoutNotice>;
}

type ProviderFailure =
  /** The browser came back with an error in place of a code. */
  | 'declined'
  /** The code or refresh token is dead. */
  | 'invalid_grant'
  /** The access token is dead, or not ours. */
  | 'invalid_token'
  /** Our own id or secret is wrong. */
  | 'invalid_client'
  /** A response or a signed token failed a check. */
  | 'unverified'
  /** No response, or none that could be used. */
  | 'unavailable';

interface Details {
  readonly status?: number;
  /** What the response's `Retry-After` asked for. */
  readonly retryAfterMs?: number | undefined;
  /** The provider's `error` code. */
  readonly providerError?: string | undefined;
  /** Amazon's support asks for this. */
  readonly providerRequestId?: string | undefined;
}

/** A failed call to the provider. Its message is for the operator, and holds no token or code. */
export class ProviderError extends Error {
  override readonly name = 'ProviderError';

  constructor(
    readonly failure: ProviderFailure,
    message: string,
    readonly details: Details = {},
  ) {
    super(message);
  }
}

/** The fields that describe a failure in the log. */
export function logFieldsOf(error: ProviderError): Record<string, unknown> {
  return { failure: error.failure, reason: error.message, ...error.details };
}

/** A provider's `error` field, if it has the form of a code and so cannot be an echoed token. */
export function errorCodeOf(value: unknown): string | undefined {
  return typeof value === 'string' && /^[a-z_]{1,40}$/i.test(value) ? value : undefined;
}

/** These fields travel in headers, where proxies allow about 4 KB in all. */
const LONGEST_NAME = 100;
const LONGEST_FIELD = 255;

/** A user from a provider's fields. A name is cut to fit; any other field is whole or left out. */
export function userOf(fields: Partial<Record<keyof User, unknown>>): User {
  const [id, email, postalCode] = [fields.id, fields.email, fields.postalCode].map(whole);
  if (!id) throw new ProviderError('unavailable', 'The provider gave no usable user id.');
  const name = Array.from(textOf(fields.name) ?? '')
    .slice(0, LONGEST_NAME)
    .join('');
  return { id, ...(name && { name }), ...(email && { email }), ...(postalCode && { postalCode }) };
}

function whole(value: unknown): string | undefined {
  const text = textOf(value);
  return text && text.length <= LONGEST_FIELD ? text : undefined;
}
