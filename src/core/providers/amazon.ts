import type { ProviderSettings, Region } from '../../config/settings.js';
import type { JsonObject } from '../util/json.js';
import { isTokenText, jsonOf, OAuthClient, type ProviderParts } from './oauth.js';
import { type Identity, type Provider, ProviderError, userOf } from './provider.js';

const HOSTS: Record<Region, { authorize: string; domain: string }> = {
  na: { authorize: 'www.amazon.com', domain: 'amazon.com' },
  eu: { authorize: 'eu.account.amazon.com', domain: 'amazon.co.uk' },
  fe: { authorize: 'apac.account.amazon.com', domain: 'amazon.co.jp' },
};
const USER_ID_SCOPE = 'profile:user_id';
/** Twice what Amazon documents. A server refuses a far longer URL as it would in an outage. */
const LONGEST_TOKEN = 4096;
const PROFILE_SCOPES = ['profile', USER_ID_SCOPE, 'postal_code'];

/** Amazon publishes no metadata. */
export function amazonOAuthClient(
  settings: ProviderSettings,
  parts: ProviderParts,
  site: string,
  api: string,
): OAuthClient {
  return new OAuthClient(settings, parts, {
    issuer: site,
    authorization_endpoint: `${site}/ap/oa`,
    token_endpoint: `${api}/auth/o2/token`,
  });
}

/** Login with Amazon: plain OAuth 2 with a profile endpoint, and no discovery, ID token or logout. */
export function amazonProvider(settings: ProviderSettings, parts: ProviderParts): Provider {
  const { authorize, domain } = HOSTS[settings.region];
  const site = settings.endpointBrowserUrl ?? `https://${authorize}`;
  const api = settings.endpointUrl ?? `https://api.${settings.sandbox ? 'sandbox.' : ''}${domain}`;
  const oauth = amazonOAuthClient(settings, parts, site, api);

  async function profileOf(accessToken: string): Promise<JsonObject> {
    const headers = { authorization: `Bearer ${accessToken}` };
    return jsonOf(await parts.transport.fetch(`${api}/user/profile`, { headers }));
  }

  return {
    name: settings.label ?? 'Amazon',
    profileScopes: PROFILE_SCOPES,

    // Every session knows the user's id.
    covers: (granted, wanted) =>
      wanted.every((name) => name === USER_ID_SCOPE || granted.includes(name)),

    withIdentityScope(scope, optional) {
      const givesId = scope.includes('profile') && !optional.includes('profile');
      return givesId || scope.includes(USER_ID_SCOPE) ? scope : [...scope, USER_ID_SCOPE];
    },

    authorizationUrl(request, optional) {
      const voluntary = optional
        .filter((name) => name !== USER_ID_SCOPE)
        .map((name) => [name, { essential: false }]);
      return oauth.authorizationUrl(request, {
        ...(voluntary.length > 0 && { scope_data: JSON.stringify(Object.fromEntries(voluntary)) }),
        ...(settings.sandbox && { sandbox: 'true' }),
      });
    },

    async exchange(query, request) {
      const { tokens } = await oauth.exchange(query, request);
      // Amazon reports the granted scopes only here, through the browser, which could add some.
      const reported = query.get('scope')?.split(/[ +]/) ?? request.scope;
      const scope = request.scope.filter((name) => reported.includes(name));
      return { ...identityOf(await profileOf(tokens.accessToken), scope), scope, tokens };
    },

    /** Amazon does not say what a refresh token covers, so the profile's fields show it. */
    async adopt(refreshToken, scope) {
      const { tokens } = await oauth.refresh(refreshToken).catch(blameForeignToken);
      const profile = await profileOf(tokens.accessToken);
      const granted = [
        ...((profile.name ?? profile.email) ? ['profile'] : [USER_ID_SCOPE]),
        ...(profile.postal_code ? ['postal_code'] : []),
        ...scope.filter((name) => !PROFILE_SCOPES.includes(name)),
      ];
      const kept = { ...tokens, refreshToken: tokens.refreshToken ?? refreshToken };
      return { ...identityOf(profile, granted), scope: granted, tokens: kept };
    },

    async inspect(accessToken) {
      if (accessToken.length > LONGEST_TOKEN || !isTokenText(accessToken)) {
        throw new ProviderError('invalid_token', 'That is not an access token.');
      }
      const query = new URLSearchParams({ access_token: accessToken }).toString();
      const info = jsonOf(await parts.transport.fetch(`${api}/auth/o2/tokeninfo?${query}`));
      if (info.aud !== settings.clientId) {
        throw new ProviderError('invalid_token', 'The access token was issued to another client.');
      }
      return identityOf(await profileOf(accessToken), PROFILE_SCOPES).user;
    },

    refresh: async (refreshToken) => ({ tokens: (await oauth.refresh(refreshToken)).tokens }),
    fetchIdentity: async (token, _known, scope) => identityOf(await profileOf(token), scope),
    checkCredentials: () => oauth.checkCredentials(),
  };
}

/** Amazon says `invalid_client` of a wrong secret, and `unauthorized_client` of another client's token. */
export function blameForeignToken(error: unknown): never {
  if (error instanceof ProviderError && error.details.providerError === 'unauthorized_client') {
    throw new ProviderError('invalid_grant', "The token is another client's.", error.details);
  }
  throw error;
}

function identityOf(profile: JsonObject, scope: readonly string[]): Identity {
  const user = userOf({
    id: profile.user_id,
    ...(scope.includes('profile') && { name: profile.name, email: profile.email }),
    ...(scope.includes('postal_code') && { postalCode: profile.postal_code }),
  });
  return { user, emailVerified: true };
}
