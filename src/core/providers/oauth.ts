// The steps of OAuth 2 that every provider shares, and the one place where openid-client's errors
// become ours. Theirs hold the code, the state and tokens, so none is passed on or logged.
import { hash } from 'node:crypto';
import * as client from 'openid-client';
import type { ProviderSettings } from '../../config/settings.js';
import { HOUR, SECOND } from '../util/clock.js';
import { reasonOf } from '../util/errors.js';
import { type JsonObject, parseJsonObject, textOf } from '../util/json.js';
import type { Logger } from '../util/logger.js';
import { randomId } from '../util/random.js';
import { type ClientSecret, refusesClient } from './client-secrets.js';
import { type DpopKey, keyPairOf } from './dpop.js';
import { type Authorization, errorCodeOf, type IssuedTokens, ProviderError } from './provider.js';
import { type Transport, WholeResponse } from './transport.js';

/** In seconds. */
export const CLOCK_TOLERANCE = 60;
/** Some providers say "never" with a number that no date can hold. */
const LONGEST_LIFETIME = 100 * 365 * 24 * HOUR;
const FIXES = new Map([
  [
    'invalid_scope',
    "Check LWA_SCOPE and the client's registration. Google and Cognito say this of `offline_access`. Amazon says this even of `profile` while the security profile lacks a privacy notice.",
  ],
  [
    'invalid_dpop_proof',
    "Check the dpop setting against the client's registration, and this machine's clock.",
  ],
  ['unauthorized_client', 'Check that the client may use the authorization code grant.'],
]);

/** What every provider is built from. */
export interface ProviderParts {
  readonly transport: Transport;
  readonly callbackUrl: string;
  readonly logger?: Logger;
}

/** One way for the client to prove who it is, given its secret as that is now. */
export type AuthMethod = (secret: string) => client.ClientAuth;

/** A token response, and the tokens in it. */
export interface Granted {
  readonly response: client.TokenEndpointResponse & client.TokenEndpointResponseHelpers;
  readonly tokens: IssuedTokens;
}

type Send<T> = (config: client.Configuration, options: client.DPoPOptions) => T | Promise<T>;

/** The gateway as a client of one authorization server. It rejects only with a `ProviderError`. */
export class OAuthClient {
  readonly #settings: ProviderSettings;
  readonly #callbackUrl: string;
  readonly #secret: ClientSecret;
  /** One for each method, and first the one that worked last. */
  #configs: readonly client.Configuration[];

  constructor(
    settings: ProviderSettings,
    { transport, callbackUrl }: ProviderParts,
    server: client.ServerMetadata,
    methods: readonly AuthMethod[] = [client.ClientSecretPost],
  ) {
    this.#settings = settings;
    this.#callbackUrl = callbackUrl;
    this.#secret = transport.secrets.of(settings);
    this.#configs = methods.map((method) => {
      const auth: client.ClientAuth = (...call) => method(this.#secret.value)(...call);
      const tolerance = { [client.clockTolerance]: CLOCK_TOLERANCE };
      const config = new client.Configuration(server, settings.clientId, tolerance, auth);
      config[client.customFetch] = transport.fetch as unknown as client.CustomFetch;
      // The transport keeps the deadline. The library's own would be a timer that outlives each call.
      config.timeout = 0;
      if ([server.issuer, server.token_endpoint].some((url) => url?.startsWith('http:'))) {
        // eslint-disable-next-line @typescript-eslint/no-deprecated -- settings allow it only on loopback
        client.allowInsecureRequests(config);
      }
      return config;
    });
  }

  async authorizationUrl(
    request: Authorization,
    extra: Readonly<Record<string, string>>,
    isPushed = false,
  ): Promise<string> {
    const parameters = {
      ...extra,
      redirect_uri: this.#callbackUrl,
      scope: request.scope.join(' '),
      state: request.state,
      // RFC 7636 section 4.2. The library's function takes a trip to the thread pool for this hash.
      code_challenge: hash('sha256', request.codeVerifier, 'base64url'),
      code_challenge_method: 'S256',
    };
    const build = isPushed ? client.buildAuthorizationUrlWithPAR : client.buildAuthorizationUrl;
    return (await this.call((config) => build(config, parameters))).href;
  }

  /** The return URL sent with the code is the configured one, whatever host the request named. */
  exchange(
    query: URLSearchParams,
    request: Authorization,
    more?: client.AuthorizationCodeGrantChecks,
    key?: DpopKey,
  ): Promise<Granted> {
    const url = new URL(`${this.#callbackUrl}?${query.toString()}`);
    const checks = {
      ...more,
      expectedState: request.state,
      pkceCodeVerifier: request.codeVerifier,
    };
    return this.#tokens(key, (config, options) =>
      client.authorizationCodeGrant(config, url, checks, undefined, options),
    );
  }

  refresh(refreshToken: string, key?: DpopKey): Promise<Granted> {
    return this.#tokens(key, (config, options) =>
      client.refreshTokenGrant(config, refreshToken, undefined, options),
    );
  }

  /** A grant whose fields the caller chooses. Its tokens name the secret that was sent for them. */
  async grant(type: string, fields: Record<string, string>, key?: DpopKey): Promise<IssuedTokens> {
    let secretId: string | undefined;
    const { tokens } = await this.#tokens(key, (config, options) => {
      secretId = this.#secret.id;
      return client.genericGrantRequest(config, type, fields, options);
    });
    return { secretId, ...tokens };
  }

  /** Offers a made-up code, to learn whether the client's credentials are right. */
  async checkCredentials(key?: DpopKey): Promise<void> {
    const code = 'MadeUpCodeForChecking';
    const fields = { code, redirect_uri: this.#callbackUrl, code_verifier: randomId() };
    const tokens = await this.grant('authorization_code', fields, key).catch(
      tolerate('invalid_grant'),
    );
    if (tokens) throw unverified('the token endpoint accepted a made-up code');
  }

  /**
   * A refusal of the client spends no code or token, so the call is repeated with the other method:
   * a provider may offer both, and hold each client to one. Then with a new secret, if there is one.
   */
  async call<T>(send: Send<T>, key?: DpopKey): Promise<T> {
    const [configs, sent] = [this.#configs, this.#secret.value];
    const pair = key && (await keyPairOf(key));
    for (const config of configs) {
      try {
        const result = await send(config, pair ? { DPoP: client.getDPoPHandle(config, pair) } : {});
        if (config !== configs[0]) this.#configs = configs.toReversed();
        return result;
      } catch (caught) {
        const error = translate(caught);
        if (!refusesClient(error)) throw error;
        const isFinal = config === configs.at(-1) && this.#secret.latest().value === sent;
        if (isFinal) throw withCredentialsFix(error, this.#settings);
      }
    }
    return this.call(send, key);
  }

  async #tokens(key: DpopKey | undefined, send: Send<Granted['response']>): Promise<Granted> {
    const response = await this.call(send, key);
    const {
      access_token: accessToken,
      refresh_token: refreshToken,
      expires_in: seconds,
    } = response;
    // Otherwise the error of some header parser downstream would quote it.
    if (!isTokenText(accessToken)) throw unverified('the access token is not printable ASCII');
    const lifetime = seconds ? Math.min(Math.round(seconds * SECOND), LONGEST_LIFETIME) : undefined;
    const dpopKey = response.token_type === 'dpop' ? key : undefined;
    const keys = key && { refreshDpopKey: key, dpopKey };
    return { response, tokens: { accessToken, refreshToken, lifetime, ...keys } };
  }
}

/** Whether text could be an access token, and so may go into a header. */
export function isTokenText(text: string): boolean {
  return /^[\x21-\x7e]+$/.test(text);
}

/** Reads the JSON that an access token opens. Amazon refuses a dead token with a 400. */
export function jsonOf(response: WholeResponse): JsonObject {
  const { status } = response;
  const body = parseJsonObject(response.content);
  if (status === 200 && body) return body;
  const details = response.details(body?.error);
  throw status === 401 || status === 403 || (status === 400 && details.providerError)
    ? new ProviderError('invalid_token', 'The provider refused the access token.', details)
    : new ProviderError('unavailable', `The provider answered ${status} with no profile.`, details);
}

function translate(error: unknown): ProviderError {
  const { cause, response } = error as { cause?: unknown; response: WholeResponse };
  if (cause instanceof ProviderError) return cause;
  if (error instanceof client.AuthorizationResponseError) {
    const providerError = errorCodeOf(error.error);
    const fix = FIXES.get(error.error) ?? '';
    const message = `The provider sent the browser back with ${providerError ?? 'an error'}. ${fix}`;
    return new ProviderError('declined', message.trim(), { providerError });
  }
  if (error instanceof client.ResponseBodyError) return refusalOf(response, error.error);
  if (error instanceof client.WWWAuthenticateChallengeError) {
    // The library stops at the header, which some providers add to every refusal. The body decides.
    const code =
      textOf(parseJsonObject(response.content)?.error) ?? error.cause[0]?.parameters.error;
    return refusalOf(response, code ?? 'invalid_client');
  }
  if (cause instanceof WholeResponse) {
    const message = `The provider answered ${cause.status} with something other than OAuth's JSON.`;
    return new ProviderError('unavailable', message, cause.details());
  }
  const code = error instanceof client.ClientError ? error.code : undefined;
  if (code === 'OAUTH_PARSE_ERROR') {
    return new ProviderError('unavailable', "The provider's answer could not be parsed.");
  }
  // The messages one level down name the field at fault and never quote its value.
  const reason = reasonOf(textOf((cause as { message?: unknown } | undefined)?.message) ?? error);
  return unverified(reason, code === 'OAUTH_JWT_TIMESTAMP_CHECK_FAILED');
}

function refusalOf(response: WholeResponse, code: string): ProviderError {
  const details = response.details(code);
  if (code === 'invalid_grant') {
    return new ProviderError('invalid_grant', 'The provider refused the grant.', details);
  }
  // Auth0 refuses a wrong secret with a 401 and `access_denied`, and a user with a 403.
  const isDenied = code === 'access_denied' && response.status === 401;
  if (isDenied || code === 'invalid_client' || code === 'unauthorized_client') {
    return new ProviderError(
      'invalid_client',
      "The provider refused the client's credentials.",
      details,
    );
  }
  const message = `The provider refused the request. ${FIXES.get(code) ?? ''}`;
  return new ProviderError('unavailable', message.trim(), details);
}

function withCredentialsFix(error: ProviderError, settings: ProviderSettings): ProviderError {
  const { id, isDefault, issuer, privateKey } = settings;
  // Amazon has a code for wrong credentials, so a bare status from there has another cause.
  if (!issuer && error.failure !== 'invalid_client') return error;
  const [key, variable, hint] = privateKey
    ? ['privateKey', 'LWA_OIDC_PRIVATE_KEY', "The provider must have that key's public half."]
    : ['clientSecret', 'LWA_CLIENT_SECRET', 'The secret may have expired or been rotated.'];
  const names = isDefault
    ? `LWA_CLIENT_ID and ${variable}`
    : `clientId and ${key} of providers.${id}`;
  const message = `${error.message} Check ${names}. ${hint}`;
  return new ProviderError(error.failure, message, error.details);
}

export function unverified(reason: string, isAboutTime = false): ProviderError {
  const fix = isAboutTime ? ". Check that this machine's clock and the provider's agree." : '';
  return new ProviderError('unverified', `The provider's response failed a check: ${reason}${fix}`);
}

/** For `catch`: these failures give undefined. */
export function tolerate(...failures: ProviderError['failure'][]): (error: unknown) => undefined {
  return (error) => {
    if (!(error instanceof ProviderError && failures.includes(error.failure))) throw error;
  };
}
