// The configured connectors, and the client of each type. Those for Amazon and OpenID wrap the providers of logins.
import { isForAds, unknownConnector } from '../../config/connectors.js';
import type { ConnectorSettings, Region } from '../../config/settings.js';
import {
  amazonOAuthClient,
  amazonProvider,
  blameForeignToken,
} from '../../core/providers/amazon.js';
import type { ClientSecret } from '../../core/providers/client-secrets.js';
import * as oauth from '../../core/providers/oauth.js';
import { oidcProvider } from '../../core/providers/oidc.js';
import {
  type Authorization,
  errorCodeOf,
  type Identity,
  type IssuedTokens,
  logFieldsOf,
  type Provider,
  ProviderError,
  type ProviderLogin,
  type Refreshed,
} from '../../core/providers/provider.js';
import { connectorBindingOf } from '../../core/providers/providers.js';
import type { Account } from '../../core/session/gateway-event.js';
import { HOUR } from '../../core/util/clock.js';
import { unavailable } from '../../core/util/errors.js';
import type { Logger } from '../../core/util/logger.js';
import { isAccountId } from './arguments.js';
import { type ConnectorParts, SellerSecret } from './seller-secret.js';

const YEAR = 365 * 24 * HOUR;
/** One token endpoint serves the Selling Partner API in every region. */
const SELLER_API = 'https://api.amazon.com';

type Parts = oauth.ProviderParts & ConnectorParts;

/** The values that tie a consent to its request. Seller Central uses neither verifier nor nonce. */
interface ConsentRequest extends Pick<Authorization, 'state' | 'codeVerifier' | 'nonce'> {
  readonly region: Region;
}

/** What a consent or an import gives. */
export interface Consent {
  readonly account: Account;
  readonly scope: readonly string[];
  readonly tokens: IssuedTokens;
}

/** An authorization server, as a connector uses it. Every failure is a `ProviderError`. */
interface ConnectorClient {
  /** `host` is the one that asks a seller or vendor for consent. The emulator replaces it. */
  authorizationUrl(request: ConsentRequest & { host: string }): Promise<string>;
  /** Turns the callback's query into tokens and an account. A query with `error` is never exchanged. */
  exchange(query: URLSearchParams, request: ConsentRequest): Promise<Consent>;
  /**
   * Tries a refresh token from elsewhere. `claimed` counts only if the provider names no account.
   * `onRefreshed` hears of the new tokens before any further call, which may fail.
   */
  adopt(
    refreshToken: string,
    region: Region,
    claimed: Account,
    onRefreshed: (tokens: IssuedTokens) => void,
  ): Promise<Consent>;
  refresh(refreshToken: string, region: Region, account: Account): Promise<Refreshed>;
  checkCredentials(): Promise<void>;
  /** A token of the app itself, which acts for no account. Only sellers and vendors have one. */
  grantlessToken?(scope: string): Promise<IssuedTokens> | undefined;
}

/** One connector. The tokens of its consents and imports always hold a refresh token. */
export interface Connector extends ConnectorSettings, Required<ConnectorClient> {
  /** A digest of the server and the client id. The same id may later be given to another client. */
  readonly binding: string;
  /** The return URL to register at the provider. */
  readonly callbackUrl: string;
  /** Whether it is for Seller Central or Vendor Central. */
  readonly isSelling: boolean;
  readonly secret: ClientSecret;
  /** Present if it is selling. */
  readonly sellerSecret: SellerSecret | undefined;
  /** How long a consent lasts, if Amazon ends it. No response says so. */
  readonly consentLifetime: number | undefined;
}

function connectorOf(settings: ConnectorSettings, parts: Parts): Connector {
  const { id, type, scope } = settings;
  const { issuer } = settings.client;
  const isSelling = type === 'seller' || type === 'vendor';
  const atAmazon = isSelling ? sellerClient : amazonClient;
  const client = issuer ? openIdClient(settings, issuer, parts) : atAmazon(settings, parts);

  /** The providers' own messages name the settings of logins. */
  function explain(error: unknown): never {
    if (!(error instanceof ProviderError)) throw error;
    const { failure, details } = error;
    const name = `connectors.${id}`;
    if (failure === 'invalid_client' && settings.hasOwnCredentials) {
      const message = `The provider refused the client id and secret. Check those of ${name}. The secret may have expired or been rotated.`;
      throw new ProviderError(failure, message, details);
    }
    if (details.providerError === 'invalid_scope') {
      const message = `The provider refused the scope. Check that the client of ${name} is approved for it.`;
      throw new ProviderError(failure, message, details);
    }
    throw error;
  }

  return {
    ...settings,
    isSelling,
    callbackUrl: parts.callbackUrl,
    binding: connectorBindingOf(settings.client),
    secret: parts.transport.secrets.of(settings.client),
    sellerSecret: isSelling ? new SellerSecret(settings, parts) : undefined,
    consentLifetime: isSelling || (type === 'amazon' && isForAds(scope)) ? YEAR : undefined,
    authorizationUrl: async (request) => client.authorizationUrl(request).catch(explain),
    async exchange(query, request) {
      const consent = await client.exchange(query, request).catch(explain);
      if (consent.tokens.refreshToken) return consent;
      throw new ProviderError(
        'unverified',
        `The provider gave no refresh token, so the connection could not last. Add offline_access to connectors.${id}.scope, or for Google access_type=offline and prompt=consent to its authorizationParams.`,
      );
    },
    async adopt(refreshToken, ...rest) {
      const { tokens, ...consent } = await client.adopt(refreshToken, ...rest).catch(explain);
      return {
        ...consent,
        tokens: { ...tokens, refreshToken: tokens.refreshToken ?? refreshToken },
      };
    },
    refresh: (...given) => client.refresh(...given).catch(explain),
    grantlessToken: (wanted) => client.grantlessToken?.(wanted)?.catch(explain),
    checkCredentials: () => client.checkCredentials().catch(explain),
  };
}

export class Connectors {
  readonly all: readonly Connector[];

  /** No provider is called until it is needed. */
  constructor(parts: ConnectorParts) {
    const { settings, site } = parts;
    this.all = (settings.connectors ?? []).map((each) =>
      connectorOf(each, { ...parts, callbackUrl: site.url(`/connect/${each.id}/callback`) }),
    );
  }

  find(id: unknown): Connector | undefined {
    return this.all.find((connector) => connector.id === id);
  }

  /** The connector that code names. Anything else is a `TypeError`. */
  named(id: unknown): Connector {
    const connector = this.find(id);
    if (connector) return connector;
    throw new TypeError(unknownConnector(this.all));
  }

  /** Undefined if a record's connector has been removed, or has another server or client id now. */
  of(record: { readonly connector: string; readonly binding: string }): Connector | undefined {
    const connector = this.find(record.connector);
    return connector?.binding === record.binding ? connector : undefined;
  }
}

/** Logs a failure that is not the caller's, and makes its 503. Only the app's own code sees it. */
export function outageOf(error: ProviderError, connector: Connector, logger: Logger): Error {
  logger[error.failure === 'unavailable' ? 'warn' : 'error'](
    { event: 'connector_failed', connector: connector.id, ...logFieldsOf(error) },
    "A call to a connector's provider failed",
  );
  return unavailable(error.message, error.details.retryAfterMs);
}

function amazonClient(settings: ConnectorSettings, parts: Parts): ConnectorClient {
  const { client, scope } = settings;
  const byRegion: Partial<Record<Region, Provider>> = {};
  const at = (region: Region): Provider =>
    (byRegion[region] ??= amazonProvider({ ...client, region }, parts));
  return {
    authorizationUrl: (request) => at(request.region).authorizationUrl({ ...request, scope }, []),
    exchange: (query, request) =>
      at(request.region)
        .exchange(query, { ...request, scope })
        .then(consentOf),
    async adopt(refreshToken, region, claimed, onRefreshed) {
      const { tokens } = await at(region).refresh(refreshToken).catch(blameForeignToken);
      onRefreshed(tokens);
      const known = { user: { id: claimed.id }, emailVerified: false };
      try {
        const identity = await at(region).fetchIdentity(tokens.accessToken, known, scope);
        return consentOf({ ...identity, scope, tokens });
      } catch (error) {
        if (!(error instanceof ProviderError && error.failure === 'invalid_token')) throw error;
        // A token with the advertising scope alone does not open the profile.
        const rest = scope.filter((name) => !/^profile(:|$)/.test(name));
        return { account: claimed, scope: rest, tokens };
      }
    },
    refresh: (refreshToken, region) => at(region).refresh(refreshToken),
    checkCredentials: () => at(settings.region).checkCredentials(),
  };
}

function openIdClient(settings: ConnectorSettings, issuer: string, parts: Parts): ConnectorClient {
  const provider = oidcProvider(settings.client, issuer, parts);
  const scope = provider.withIdentityScope(settings.scope, []);
  return {
    authorizationUrl: (request) => provider.authorizationUrl({ ...request, scope }, []),
    exchange: (query, request) => provider.exchange(query, { ...request, scope }).then(consentOf),
    adopt: (refreshToken, _region, _claimed, onRefreshed) =>
      provider.adopt(refreshToken, scope, onRefreshed).then(consentOf, async (error: unknown) => {
        // Keycloak says `unauthorized_client` of a wrong secret, and Google of another client's token.
        const code = error instanceof ProviderError && error.details.providerError;
        if (code === 'unauthorized_client') await provider.checkCredentials();
        return blameForeignToken(error);
      }),
    refresh: (refreshToken, _region, account) => provider.refresh(refreshToken, account.id),
    checkCredentials: () => provider.checkCredentials(),
  };
}

function consentOf(login: Identity & Pick<ProviderLogin, 'scope' | 'tokens'>): Consent {
  const { id, name, email } = login.user;
  const account = { id, ...(name && { name }), ...(email && { email }), verified: true };
  return { account, scope: login.scope, tokens: login.tokens };
}

/** Seller Central and Vendor Central: OAuth 2 with its own parameters, and no scope, PKCE or profile. */
function sellerClient(settings: ConnectorSettings, parts: Parts): ConnectorClient {
  const { applicationId = '', draft, client } = settings;
  const api = client.endpointUrl ?? SELLER_API;
  const server = amazonOAuthClient(client, parts, api, api);
  const secret = parts.transport.secrets.of(client);
  function grant(type: string, fields: Record<string, string>): Promise<IssuedTokens> {
    // Amazon issues tokens under an expired secret too, so no refusal would prompt this.
    secret.latest();
    return server.grant(type, fields);
  }
  const refresh = async (refreshToken: string): Promise<Pick<Refreshed, 'tokens'>> => ({
    tokens: await grant('refresh_token', { refresh_token: refreshToken }),
  });
  return {
    authorizationUrl({ state, host }) {
      const query = new URLSearchParams({
        application_id: applicationId,
        state,
        redirect_uri: parts.callbackUrl,
        ...(draft && { version: 'beta' }),
      });
      const site = client.endpointBrowserUrl ?? `https://${host}`;
      return Promise.resolve(`${site}/apps/authorize/consent?${query.toString()}`);
    },
    async exchange(query) {
      if (query.has('error')) {
        const providerError = errorCodeOf(query.get('error'));
        const message = `Amazon sent the browser back with ${providerError ?? 'an error'}.`;
        throw new ProviderError('declined', message, { providerError });
      }
      const [code, ...moreCodes] = query.getAll('spapi_oauth_code');
      const [id, ...moreIds] = query.getAll('selling_partner_id');
      if (!code || moreCodes.length > 0) throw oauth.unverified('it needs one spapi_oauth_code');
      if (!isAccountId(id) || moreIds.length > 0) {
        throw oauth.unverified('it needs one selling_partner_id');
      }

      const tokens = await grant('authorization_code', { code, redirect_uri: parts.callbackUrl });
      // The id came through the browser, and nothing ties it to the code.
      return { account: { id, verified: false }, scope: [], tokens };
    },
    adopt: async (token, _region, account) => ({
      account,
      scope: [],
      ...(await refresh(token).catch(blameForeignToken)),
    }),
    refresh,
    grantlessToken: (scope) => grant('client_credentials', { scope }),
    checkCredentials: () => server.checkCredentials(),
  };
}
