// An OpenID provider's metadata: how it is read and checked, and what the gateway chooses from it.
import { importPKCS8 } from 'jose/key/import';
import * as client from 'openid-client';
import { parsePrivateKey } from '../../config/parsers/credentials.js';
import type { ProviderSettings } from '../../config/settings.js';
import { HOUR, SECOND, within } from '../util/clock.js';
import { parseJsonObject, textOf } from '../util/json.js';
import { isLoopback } from '../util/network.js';
import { DPOP_ALGORITHM } from './dpop.js';
import { type AuthMethod, OAuthClient, type ProviderParts } from './oauth.js';
import { tokenVerifier, type Verify } from './oidc-tokens.js';
import { ProviderError } from './provider.js';

const ENDPOINTS = ['authorization_endpoint', 'token_endpoint', 'jwks_uri'];
const OPTIONAL_ENDPOINTS = ['userinfo_endpoint', 'revocation_endpoint', 'end_session_endpoint'];
/** Okta's path, on any domain and for any of its authorization servers. It demands the ID token. */
const OKTA_LOGOUT = /^\/oauth2(\/[^/]+)?\/v1\/logout$/;
/** The body comes first, because providers differ on whether they decode the parts of Basic. */
const SECRET_METHODS: readonly (readonly [string, AuthMethod])[] = [
  ['client_secret_post', client.ClientSecretPost],
  ['client_secret_basic', clientSecretBasic],
];

/** What is built from the metadata. Each endpoint may want another method, so each has its client. */
interface Discovered {
  readonly server: client.ServerMetadata;
  /** Present if authorization requests are pushed. */
  readonly par: OAuthClient | undefined;
  readonly token: OAuthClient;
  readonly revocation: OAuthClient;
  readonly verify: Verify;
  readonly logoutUrl: () => Promise<string | undefined>;
}

/**
 * Reads the metadata when it is first needed, and again now and then. Once it is known, nobody waits
 * for it again, and a failed read changes nothing.
 */
export function discovery(
  settings: ProviderSettings,
  issuer: string,
  parts: ProviderParts,
): () => Promise<Discovered> {
  let known: Discovered | undefined;
  let reading: Promise<Discovered> | undefined;
  let readAgainAt = 0;
  async function read(): Promise<Discovered> {
    known = await discover(settings, issuer, parts);
    readAgainAt = Date.now() + HOUR;
    return known;
  }
  return async () => {
    if (known && Date.now() < readAgainAt) return known;
    readAgainAt = Date.now() + 30 * SECOND;
    reading ??= read().finally(() => (reading = undefined));
    reading.catch(() => undefined);
    return known ?? reading;
  };
}

/** OpenID Connect Discovery 1.0, section 4. Metadata that cannot be used counts as an outage. */
async function discover(
  settings: ProviderSettings,
  issuer: string,
  parts: ProviderParts,
): Promise<Discovered> {
  const url = `${withoutOneSlash(issuer)}/.well-known/openid-configuration`;
  const unusable = (reason: string, key = 'issuer'): ProviderError =>
    new ProviderError('unavailable', `${url} ${reason}. Check ${settingName(settings, key)}.`);
  const { status, content } = await parts.transport.fetch(url);
  const server = status === 200 && (parseJsonObject(content) as client.ServerMetadata | undefined);
  if (!server) throw unusable(`responded with ${status} and no metadata`);

  // Both spellings have this one URL, so they cannot be two providers. Auth0's has the slash.
  const named = textOf(server.issuer) ?? '';
  if (withoutOneSlash(named) !== withoutOneSlash(issuer)) {
    throw unusable(`names another issuer, ${JSON.stringify(named.slice(0, 200))}`);
  }
  const given = OPTIONAL_ENDPOINTS.filter((name) => server[name]);
  const unsafe = [...ENDPOINTS, ...given].find((name) => !isSafe(server[name], issuer));
  if (unsafe) throw unusable(`gives no https URL as ${unsafe}`);

  const offered = listOf(server.id_token_signing_alg_values_supported) ?? ['RS256'];
  const algorithms = offered.filter((name) => /^(RS|PS|ES|Ed)/.test(name));
  if (algorithms.length === 0) throw unusable('offers no public-key signature for ID tokens');

  const parUrl = server.pushed_authorization_request_endpoint;
  const pushes = settings.par || server.require_pushed_authorization_requests === true;
  if (pushes && !isSafe(parUrl, issuer)) {
    throw unusable('gives no https URL as pushed_authorization_request_endpoint', 'par');
  }
  const forProofs = listOf(server.dpop_signing_alg_values_supported);
  if (settings.dpop && forProofs?.includes(DPOP_ALGORITHM) === false) {
    throw unusable(`does not offer ${DPOP_ALGORITHM} for DPoP`, 'dpop');
  }

  const forTokens = listOf(server.token_endpoint_auth_methods_supported);
  if (settings.privateKey && forTokens?.includes('private_key_jwt') === false) {
    throw unusable('does not offer private_key_jwt', 'privateKey');
  }
  const assertion = settings.privateKey && (await privateKeyJwt(settings.privateKey, server));
  const methods = secretMethodsOf(forTokens);
  if (!assertion && methods.length === 0) {
    throw unusable('offers neither client_secret_post nor client_secret_basic');
  }
  // Cognito takes either for tokens, but documents only Basic for revocation.
  const forRevoking = secretMethodsOf(
    listOf(server.revocation_endpoint_auth_methods_supported) ?? forTokens,
  ).reverse();

  // Some providers want an assertion's audience to be the endpoint, not the issuer. It is only
  // ever the URL that is called, so no provider gets an assertion that another would accept.
  const clientOf = (at: string | undefined, withSecret: AuthMethod[]): OAuthClient =>
    new OAuthClient(settings, parts, server, assertion ? [assertion(), assertion(at)] : withSecret);
  const token = clientOf(server.token_endpoint, methods);
  const logoutLink = server.end_session_endpoint
    ? await token.call((config) => client.buildEndSessionUrl(config, settings.logoutParams))
    : undefined;
  return {
    server,
    par: pushes ? clientOf(parUrl, methods) : undefined,
    token,
    revocation: clientOf(server.revocation_endpoint, forRevoking.length ? forRevoking : methods),
    verify: tokenVerifier(server, algorithms, settings.clientId, parts.transport),
    logoutUrl: triedOnce(logoutLink, server.issuer, parts),
  };
}

function settingName({ id, isDefault }: ProviderSettings, key: string): string {
  if (!isDefault) return `providers.${id}.${key}`;
  return `LWA_OIDC_${key.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}

function listOf(value: unknown): string[] | undefined {
  return Array.isArray(value) ? value.filter((item) => typeof item === 'string') : undefined;
}

function isSafe(endpoint: unknown, issuer: string): boolean {
  const url = URL.parse(textOf(endpoint) ?? '');
  if (url?.protocol === 'https:') return true;
  return url?.protocol === 'http:' && issuer.startsWith('http:') && isLoopback(url.hostname);
}

/** Only one, where the settings' `withoutLastSlash` takes all: a second slash is another issuer. */
function withoutOneSlash(url: string): string {
  return url.replace(/\/$/, '');
}

/** Basic is what a provider takes if it does not say. */
function secretMethodsOf(offered = ['client_secret_basic']): AuthMethod[] {
  return SECRET_METHODS.filter(([name]) => offered.includes(name)).map(([, method]) => method);
}

/**
 * RFC 6749 section 2.3.1. The library also escapes `-`, `.` and `_`, which most secrets have, and a
 * provider that does not decode the header, as glewlwyd does not, then refuses the client.
 */
function clientSecretBasic(secret: string): client.ClientAuth {
  const encode = (text: string): string => new URLSearchParams({ '': text }).toString().slice(1);
  return (_server, { client_id: id }, _body, headers) => {
    headers.set('authorization', `Basic ${btoa(`${encode(id)}:${encode(secret)}`)}`);
  };
}

/** With an algorithm that the provider offers. An assertion's audience is the issuer if none is given. */
async function privateKeyJwt(
  text: string,
  server: client.ServerMetadata,
): Promise<(audience?: string) => AuthMethod> {
  const { key: given, kid, algorithms } = parsePrivateKey(text);
  const offered = listOf(server.token_endpoint_auth_signing_alg_values_supported);
  const alg = algorithms.find((name) => offered?.includes(name)) ?? algorithms[0];
  const key = await importPKCS8(given.export({ type: 'pkcs8', format: 'pem' }).toString(), alg);
  return (audience) => () =>
    client.PrivateKeyJwt(kid ? { key, kid } : key, {
      [client.modifyAssertion](header, payload) {
        // One Ed25519 signature has two names, and the library knows only the newer.
        header.alg = alg;
        if (audience) payload.aud = audience;
      },
    });
}

/**
 * The link to the provider's logout names the client, where `id_token_hint` would put the ID token
 * in the browser. Metadata does not say whether that is enough, so the link is tried once: with no
 * cookie that signs nobody out, and RP-Initiated Logout says that it is no error. In doubt, it is offered.
 */
function triedOnce(
  link: URL | undefined,
  issuer: string,
  { transport, logger }: ProviderParts,
): Discovered['logoutUrl'] {
  let refusal: Promise<boolean> | undefined;
  async function isRefused(url: string): Promise<boolean> {
    const { status } = await transport.fetch(url, { headers: { accept: 'text/html' } });
    if (status !== 400) return false;
    logger?.warn(
      { event: 'logout_link_refused', issuer },
      'The provider refuses its logout link, so users get none. Either it demands id_token_hint, or logoutParams has a URL that is not registered there.',
    );
    return true;
  }
  return async () => {
    if (!link || OKTA_LOGOUT.test(link.pathname)) return undefined;
    refusal ??= isRefused(link.href).catch(() => false);
    return (await within(SECOND, refusal)) ? undefined : link.href;
  };
}
