import * as client from 'openid-client';
import { SECOND, within } from '../common/clock.js';
import { isJsonObject, type JsonObject, textOf } from '../common/json.js';
import { splitScope } from '../config/scope.js';
import type { ProviderSettings } from '../config/settings.js';
import * as oauth from './oauth.js';
import { Discovery } from './oidc-discovery.js';
import { ProviderError, type ProviderFailure } from './provider-error.js';
import type {
  Authorization,
  Identity,
  LogoutNotice,
  Provider,
  ProviderLogin,
  Refreshed,
} from './provider.js';
import { userOf } from './user.js';

/** Google reports `email` and `profile` with this before them. */
const GOOGLE_SCOPE_PREFIX = 'https://www.googleapis.com/auth/userinfo.';
/** Entra answers a refresh with these when only a new login will do. */
const NEEDS_LOGIN = ['interaction_required', 'consent_required'];

/** Any OpenID provider, found through its issuer. */
export class OidcProvider implements Provider {
  readonly name: string;
  readonly profileScopes = ['openid', 'profile', 'email'];
  readonly #oidc: ProviderSettings;
  readonly #parts: oauth.ProviderParts;
  readonly #discovery: Discovery;

  constructor(settings: ProviderSettings, issuer: string, parts: oauth.ProviderParts) {
    this.name = settings.label ?? new URL(issuer).hostname;
    this.#oidc = settings;
    this.#parts = parts;
    this.#discovery = new Discovery(settings, issuer, parts.transport);
  }

  covers(granted: readonly string[], wanted: readonly string[]): boolean {
    // These two open nothing, and providers differ on whether they report them.
    return wanted.every(
      (name) => granted.includes(name) || name === 'openid' || name === 'offline_access',
    );
  }

  withIdentityScope(scope: readonly string[]): readonly string[] {
    return scope.includes('openid') ? scope : ['openid', ...scope];
  }

  async authorizationUrl(request: Authorization): Promise<string> {
    const { config } = await this.#discovery.get();
    const extra = {
      ...this.#oidc.authorizationParams,
      ...this.#maxAgeOf(request),
      nonce: request.nonce,
    };
    return oauth.authorizationUrl(config, this.#parts.callbackUrl, request, extra);
  }

  async exchange(query: URLSearchParams, request: Authorization): Promise<ProviderLogin> {
    const { tokenEndpoint, signedTokens } = await this.#discovery.get();
    // The browser carries `max_age` and could drop it, so `auth_time` must show that it was obeyed.
    const maxAge = this.#maxAgeOf(request).max_age;
    const answer = await tokenEndpoint.call((config) =>
      oauth.exchangeCode(config, this.#parts.callbackUrl, query, {
        expectedState: request.state,
        expectedNonce: request.nonce,
        pkceCodeVerifier: request.codeVerifier,
        ...(maxAge && { maxAge: Number(maxAge) }),
      }),
    );
    await signedTokens.verifyIdToken(answer.id_token ?? '');
    const tokens = oauth.tokensOf(answer);
    const signed: JsonObject = answer.claims() ?? {};
    const user = userOf({ id: signed.sub });
    // A token that was issued for an API's audience does not open the userinfo endpoint.
    const info = await this.#userInfo(tokens.accessToken, user.id).catch(tolerate('invalid_token'));
    const identity = [info ?? {}, signed].reduce(withClaims, { user, emailVerified: false });
    return {
      ...identity,
      tokens,
      scope: scopeOf(answer) ?? request.scope,
      // Merged as it came, one source's `email_verified` could vouch for the other's address.
      claims: {
        ...info,
        ...signed,
        ...(identity.user.email && { email_verified: identity.emailVerified }),
      },
      providerSession: textOf(signed.sid),
      authTime: typeof signed.auth_time === 'number' ? signed.auth_time * SECOND : undefined,
    };
  }

  async adopt(refreshToken: string, scope: readonly string[]): Promise<ProviderLogin> {
    const { tokenEndpoint, signedTokens } = await this.#discovery.get();
    const answer = await tokenEndpoint
      .call((config) => oauth.attempt(() => client.refreshTokenGrant(config, refreshToken)))
      .catch(endGrantIfLoginIsNeeded);
    if (answer.id_token) await signedTokens.verifyIdToken(answer.id_token);
    const issued = oauth.tokensOf(answer);
    const tokens = { ...issued, refreshToken: issued.refreshToken ?? refreshToken };
    const signed: JsonObject = answer.claims() ?? {};
    // A refresh need not bring an ID token. Userinfo then names the user.
    const asking = this.#userInfo(tokens.accessToken, textOf(signed.sub));
    const info = await (answer.id_token ? asking.catch(tolerate('invalid_token')) : asking);
    const user = userOf({ id: signed.sub ?? info?.sub });
    const identity = [info ?? {}, signed].reduce(withClaims, { user, emailVerified: false });
    const claims = {
      ...info,
      ...signed,
      ...(identity.user.email && { email_verified: identity.emailVerified }),
    };
    return {
      ...identity,
      tokens,
      scope: scopeOf(answer) ?? scope,
      claims,
      providerSession: textOf(signed.sid),
    };
  }

  async refresh(refreshToken: string, userId: string): Promise<Refreshed> {
    const { tokenEndpoint, signedTokens } = await this.#discovery.get();
    const answer = await tokenEndpoint
      .call((config) => oauth.attempt(() => client.refreshTokenGrant(config, refreshToken)))
      .catch(endGrantIfLoginIsNeeded);
    if (answer.id_token) {
      if (answer.claims()?.sub !== userId) throw oauth.unverified('the refresh names another user');
      // The old refresh token may be spent by now, so keys that are out of reach must not cost the
      // new one. The answer came straight from the token endpoint, and no claim is taken from it.
      await signedTokens.verifyIdToken(answer.id_token).catch(tolerate('unavailable'));
    }
    return { tokens: oauth.tokensOf(answer), scope: scopeOf(answer) };
  }

  async fetchIdentity(accessToken: string, known: Identity): Promise<Identity> {
    return withClaims(known, await this.#userInfo(accessToken, known.user.id));
  }

  async checkCredentials(): Promise<void> {
    const { tokenEndpoint } = await this.#discovery.get();
    await tokenEndpoint.call((config) => oauth.offerMadeUpCode(config, this.#parts.callbackUrl));
  }

  async revoke(refreshToken: string): Promise<void> {
    const { revocationEndpoint, metadata } = await this.#discovery.get();
    if (!metadata.revocation_endpoint) return;
    const hint = { token_type_hint: 'refresh_token' };
    await revocationEndpoint.call((config) =>
      oauth.attempt(() => client.tokenRevocation(config, refreshToken, hint)),
    );
  }

  /** It names the client, where `id_token_hint` would put the ID token in the browser. */
  async logoutUrl(): Promise<string | undefined> {
    // The session has ended already, and its answer should not wait for a provider that hangs.
    const discovered = await within(SECOND, this.#discovery.get());
    if (!discovered?.metadata.end_session_endpoint) return undefined;
    return client.buildEndSessionUrl(discovered.config, this.#oidc.logoutParams).href;
  }

  async readLogoutNotice(token: string): Promise<LogoutNotice> {
    return (await this.#discovery.get()).signedTokens.readLogoutToken(token);
  }

  /** The stricter of the setting's and this login's own. */
  #maxAgeOf({ maxAge }: Authorization): { max_age?: string } {
    const strictest = Math.min(
      maxAge ?? Infinity,
      Number(this.#oidc.authorizationParams.max_age ?? Infinity),
    );
    return strictest === Infinity ? {} : { max_age: String(strictest) };
  }

  async #userInfo(accessToken: string, userId: string | undefined): Promise<JsonObject> {
    const { userinfo_endpoint: url } = (await this.#discovery.get()).metadata;
    if (!url) return {};
    const authorization = `Bearer ${accessToken}`;
    const info = await oauth.getJson(this.#parts.transport, url, { authorization });
    if (userId !== undefined && info.sub !== userId)
      throw oauth.unverified('userinfo names another user');
    return info;
  }
}

function tolerate(failure: ProviderFailure): (error: unknown) => undefined {
  return (error) => {
    if (!(error instanceof ProviderError && error.failure === failure)) throw error;
    return undefined;
  };
}

function endGrantIfLoginIsNeeded(error: unknown): never {
  if (error instanceof ProviderError && NEEDS_LOGIN.includes(error.details.providerError ?? '')) {
    throw new ProviderError('invalid_grant', 'The provider wants a new login.', error.details);
  }
  throw error;
}

function scopeOf(answer: client.TokenEndpointResponse): string[] | undefined {
  return answer.scope ? splitScope(answer.scope.replaceAll(GOOGLE_SCOPE_PREFIX, '')) : undefined;
}

/** Claims that are absent keep their values: some appear only in the ID token. */
function withClaims(known: Identity, claims: JsonObject): Identity {
  const user = userOf({
    id: known.user.id,
    name: claims.name ?? known.user.name,
    email: claims.email ?? known.user.email,
    postalCode: isJsonObject(claims.address) ? claims.address.postal_code : known.user.postalCode,
  });
  const wasVerified = user.email === known.user.email && known.emailVerified;
  const verified = claims.email_verified ?? wasVerified;
  // Cognito's userinfo sends the boolean as a string. It vouches only for the address beside it.
  const isTrue = verified === true || verified === 'true';
  return { user, emailVerified: isTrue && (wasVerified || textOf(claims.email) !== undefined) };
}
