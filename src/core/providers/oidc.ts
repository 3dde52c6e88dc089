import { tokenRevocation } from 'openid-client';
import type { ProviderSettings } from '../../config/settings.js';
import { SECOND, within } from '../util/clock.js';
import { type JsonObject, textOf } from '../util/json.js';
import { type AccessToken, ApiCalls, type DpopKey, newDpopKey } from './dpop.js';
import { type Granted, jsonOf, type ProviderParts, tolerate, unverified } from './oauth.js';
import { covers, reportedScope, scopeToAskFor, withClaims } from './oidc-claims.js';
import { discovery } from './oidc-discovery.js';
import { type ClaimSources, hasClaim, readRoles } from './oidc-roles.js';
import { logoutNoticeOf } from './oidc-tokens.js';
import type { Authorization, Identity, Provider, ProviderLogin } from './provider.js';
import { logFieldsOf, ProviderError, ROLES_LAST, userOf } from './provider.js';

/** Entra and Auth0 refuse a refresh with these when only a new login will do. */
const NEEDS_LOGIN = /^((interaction|consent|login|mfa)_required|access_denied)$/;

/** Any OpenID provider, found through its issuer. */
export function oidcProvider(
  settings: ProviderSettings,
  issuer: string,
  parts: ProviderParts,
): Provider {
  const { transport, logger } = parts;
  const { claim, map } = settings.roles;
  const discovered = discovery(settings, issuer, parts);
  const apiCalls = new ApiCalls();
  let hasWarnedOfBearer = false;

  const newKey = async (): Promise<DpopKey | undefined> =>
    settings.dpop ? newDpopKey() : undefined;

  /** The stricter of the setting's and this login's own. */
  function maxAgeOf({ maxAge = Infinity }: Authorization): number | undefined {
    const strictest = Math.min(maxAge, Number(settings.authorizationParams.max_age ?? Infinity));
    return strictest === Infinity ? undefined : strictest;
  }

  /** RFC 9449 section 5 lets a provider bind the refresh token alone, so this is no failure. */
  function warnOfBearer({ tokens }: Granted): void {
    if (hasWarnedOfBearer || !tokens.refreshDpopKey || tokens.dpopKey) return;
    hasWarnedOfBearer = true;
    logger?.warn(
      { event: 'dpop_ignored', provider: settings.id },
      'dpop is on, but the provider issues bearer tokens, which are bound to no key. Turn DPoP on for this client at the provider.',
    );
  }

  /** A key that is bound already is proved even if `dpop` is now off. */
  async function refreshGrant(refreshToken: string, boundKey?: DpopKey): Promise<Granted> {
    const { token } = await discovered();
    const key = boundKey ?? (await newKey());
    const granted = await token.refresh(refreshToken, key).catch(endGrantIfLoginIsNeeded);
    warnOfBearer(granted);
    return granted;
  }

  async function userInfo(token: AccessToken, userId: string | undefined): Promise<JsonObject> {
    const url = (await discovered()).server.userinfo_endpoint;
    if (!url) return {};
    const request = { method: 'GET', url };
    const info = jsonOf(
      await apiCalls.send(token, request, (headers) => transport.fetch(url, { headers })),
    );
    if (userId !== undefined && info.sub !== userId) {
      throw unverified('userinfo names another user');
    }
    return info;
  }

  /** A code always brings an ID token. A refresh need not, and userinfo then names the user. */
  async function loginOf(granted: Granted, asked: readonly string[]): Promise<ProviderLogin> {
    const { response, tokens } = granted;
    // The signature and the age. openid-client has checked the other claims.
    if (response.id_token) await (await discovered()).verify(response.id_token);
    const idToken: JsonObject = response.claims() ?? {};
    let outage: ProviderError | undefined;
    const userinfo = await userInfo(tokens, response.claims()?.sub).catch((error: unknown) => {
      if (!response.id_token || !(error instanceof ProviderError)) throw error;
      // A token that was issued for an API's audience does not open the userinfo endpoint.
      if (error.failure === 'invalid_token') return undefined;
      const needsRoles = claim !== undefined && !hasClaim(idToken, claim);
      if (error.failure !== 'unavailable' || needsRoles) throw error;
      logger?.warn(
        { event: 'profile_failed', provider: settings.id, ...logFieldsOf(error) },
        "Userinfo could not be fetched, so only the ID token's claims are known.",
      );
      outage = error;
      return undefined;
    });
    const unknown = { user: userOf({ id: idToken.sub ?? userinfo?.sub }), emailVerified: false };
    const login = readClaims(unknown, { idToken, userinfo, accessToken: tokens.accessToken });
    return {
      ...login,
      tokens: login.roles?.length ? { ...tokens, recheckIn: ROLES_LAST } : tokens,
      scope: reportedScope(response.scope) ?? asked,
      providerSession: textOf(idToken.sid),
      ...(outage && { outage }),
    };
  }

  /** The ID token's claims win over those of userinfo. */
  function readClaims(
    known: Identity,
    from: ClaimSources,
  ): Omit<ProviderLogin, 'tokens' | 'scope'> {
    const { idToken, userinfo = {} } = from;
    const identity = withClaims(withClaims(known, userinfo, issuer), idToken, issuer);
    // Merged as it came, one source's `email_verified` could vouch for the other's address.
    const verified = identity.user.email && { email_verified: identity.emailVerified };
    const claims = { ...userinfo, ...idToken, ...verified };
    if (claim === undefined) return { claims, ...identity };

    const { roles, withheld } = readRoles(from, claim, map);
    const who = { provider: settings.id, sub: identity.user.id };
    for (const reason of withheld) logger?.warn({ event: 'roles_withheld', ...who }, reason);
    if (roles.length === 0 && withheld.length === 0) {
      logger?.info(
        { event: 'roles_absent', ...who, claims: Object.keys(claims) },
        `${claim} is absent or empty${map ? ', or has no value that roles.map names' : ''}, so the provider gives this user no roles.`,
      );
    }
    return { claims, roles, ...identity };
  }

  return {
    name: settings.label ?? new URL(issuer).hostname,
    profileScopes: ['openid', 'profile', 'email'],
    covers,
    withIdentityScope: scopeToAskFor,

    async authorizationUrl(request) {
      const { par, token } = await discovered();
      const maxAge = maxAgeOf(request);
      const extra = {
        ...settings.authorizationParams,
        ...(maxAge !== undefined && { max_age: String(maxAge) }),
        nonce: request.nonce,
      };
      return (par ?? token).authorizationUrl(request, extra, !!par);
    },

    async exchange(query, request) {
      const { token } = await discovered();
      // The browser carries `max_age` and could drop it, so `auth_time` must show that it was obeyed.
      const maxAge = maxAgeOf(request);
      const checks = { expectedNonce: request.nonce, ...(maxAge !== undefined && { maxAge }) };
      const granted = await token.exchange(query, request, checks, await newKey());
      warnOfBearer(granted);
      const seconds = granted.response.claims()?.auth_time;
      const authTime = typeof seconds === 'number' ? seconds * SECOND : undefined;
      return { authTime, ...(await loginOf(granted, request.scope)) };
    },

    async adopt(refreshToken, scope, onRefreshed) {
      const { response, tokens } = await refreshGrant(refreshToken);
      onRefreshed?.(tokens);
      const kept = { ...tokens, refreshToken: tokens.refreshToken ?? refreshToken };
      return loginOf({ response, tokens: kept }, scope);
    },

    async refresh(refreshToken, userId, dpopKey) {
      const { verify } = await discovered();
      const { response, tokens } = await refreshGrant(refreshToken, dpopKey);
      const refreshed = { tokens, scope: reportedScope(response.scope) };
      if (!response.id_token) return refreshed;
      const claims = response.claims();
      if (!claims || claims.sub !== userId) throw unverified('the refresh names another user');
      // The old refresh token may be spent by now, so keys that are out of reach must not cost the
      // new one. The response came straight from the token endpoint, and no claim is then taken from it.
      const verified = await verify(response.id_token).catch(tolerate('unavailable'));
      return { ...refreshed, claims: verified ? claims : null };
    },

    async recheck({ tokens, claims: idToken = {} }, known, needsEmail) {
      if (claim === undefined && !needsEmail) return known;
      if (!idToken) throw new ProviderError('unavailable', "The provider's keys are out of reach.");
      const needsInfo =
        (claim !== undefined && !hasClaim(idToken, claim)) ||
        (needsEmail && idToken.email_verified === undefined);
      const userinfo = needsInfo
        ? await userInfo(tokens, known.user.id).catch(tolerate('invalid_token', 'unverified'))
        : undefined;
      return readClaims(known, { idToken, userinfo, accessToken: tokens.accessToken });
    },

    async revoke(refreshToken) {
      const { revocation, server } = await discovered();
      if (!server.revocation_endpoint) return;
      const hint = { token_type_hint: 'refresh_token' };
      await revocation.call((config) => tokenRevocation(config, refreshToken, hint));
    },

    fetchIdentity: async (accessToken, known, _scope, dpopKey) =>
      withClaims(known, await userInfo({ accessToken, dpopKey }, known.user.id), issuer),
    checkCredentials: async () => (await discovered()).token.checkCredentials(await newKey()),
    // The session has ended already, and its response should not wait for a provider that hangs.
    logoutUrl: async () => (await within(SECOND, discovered()))?.logoutUrl(),
    readLogoutNotice: async (token) => logoutNoticeOf(await (await discovered()).verify(token)),
  };
}

function endGrantIfLoginIsNeeded(error: unknown): never {
  const isRefusal = error instanceof ProviderError && error.failure === 'unavailable';
  if (isRefusal && NEEDS_LOGIN.test(error.details.providerError ?? '')) {
    throw new ProviderError('invalid_grant', 'The provider wants a new login.', error.details);
  }
  throw error;
}
