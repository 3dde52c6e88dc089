// Login with Amazon's endpoints for tokens and the profile.
import { hash } from 'node:crypto';
import { unescape } from 'node:querystring';
import { DEFAULT_SELLER_APP } from './apps.js';
import type { Call, Routes } from './call.js';
import type { AccessToken, Challenge, Grant } from './grants.js';
import { json, oauthError, type Reply } from './replies.js';
import { GRANTLESS_SCOPES, PROFILE_SCOPES, scopeList } from './scopes.js';

export const TOKEN_ROUTES: Routes = {
  'POST /auth/o2/token'(call) {
    const grantType = required(call.form, 'grant_type');
    if (grantType === 'authorization_code') return exchangeCode(call);
    if (grantType === 'refresh_token') return refresh(call);
    if (grantType === 'client_credentials') return grantless(call);
    authenticate(call, false);
    const fix = 'Use authorization_code, refresh_token or client_credentials.';
    throw oauthError('unsupported_grant_type', fix);
  },

  'GET /user/profile'(call) {
    const inHeader = call.bearerToken ?? call.headers['x-amz-access-token']?.toString();
    const { grant } = requireLiveToken(call, inHeader);
    if (grant.kind !== 'customer' || !grant.scopes.some((scope) => PROFILE_SCOPES.has(scope))) {
      throw oauthError('insufficient_scope', 'The access token has no profile scope.');
    }
    const { customer, scopes } = grant;
    return json({
      user_id: customer.id,
      ...(scopes.includes('profile') && { name: customer.name, email: customer.email }),
      ...(scopes.includes('postal_code') && { postal_code: customer.postalCode }),
    });
  },

  'GET /auth/o2/tokeninfo'(call) {
    const { grant, issuedAt, expiresAt } = requireLiveToken(call);
    const clientId = grant.clientId ?? DEFAULT_SELLER_APP.clientId;
    return json({
      iss: 'https://www.amazon.com',
      aud: clientId,
      ...(grant.kind === 'customer' && { user_id: grant.customer.id }),
      app_id: `amzn1.application.${hash('sha256', clientId).slice(0, 32)}`,
      iat: Math.floor(issuedAt / 1000),
      // Seconds remaining, not a time.
      exp: Math.ceil((expiresAt - call.clock()) / 1000),
    });
  },
};

function required(fields: URLSearchParams, name: string): string {
  const value = fields.get(name);
  if (value) return value;
  throw oauthError('invalid_request', `The request is missing a required parameter : ${name}`);
}

function invalidGrant(name: string): Error {
  return oauthError('invalid_grant', `The request has an invalid grant parameter : ${name}`);
}

/** A dead token is a 400 at Amazon, not the 401 of RFC 6750. */
function requireLiveToken({ grants, query }: Call, inHeader?: string): AccessToken {
  const found = grants.accessTokens.find(inHeader ?? required(query, 'access_token'));
  if (found) return found;
  throw oauthError('invalid_token', 'The request has an invalid parameter : access_token');
}

function credentialsOf({ headers, form }: Call): [id: string, secret: string] {
  const basic = /^basic +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
  if (!basic) return [required(form, 'client_id'), form.get('client_secret') ?? ''];
  const [id = '', ...rest] = Buffer.from(basic, 'base64').toString().split(':');
  return [unescape(id), unescape(rest.join(':'))];
}

/**
 * Gives the client's id. While any seller app is taken, one that is new here, or whose secret has
 * expired, sets its own. A seller app's expired secret still gets tokens, which the API then refuses.
 */
function authenticate(call: Call, isSellerCall: boolean): string {
  const { client, sellerApps, expiredSecrets } = call;
  const [id, secret] = credentialsOf(call);
  const known = id === client.id ? client.secret : sellerApps.secrets.get(id);
  const isOpen = known === undefined || (expiredSecrets.has(known) && id !== client.id);
  if (isOpen && isSellerCall && sellerApps.takesAnyApp && secret !== '') {
    sellerApps.secrets.set(id, secret);
  } else if (secret !== known || (id === client.id && expiredSecrets.has(secret))) {
    throw oauthError('invalid_client', 'Client authentication failed');
  }
  return id;
}

/** Authenticates the client, and gives its own code or refresh token, which may be dead. */
function presented(call: Call, field: 'code' | 'refresh_token'): string {
  const { grants, form, client } = call;
  const secrets = field === 'code' ? grants.codes : grants.refreshTokens;
  const grant = secrets.peek(form.get(field) ?? '')?.grant;
  const isSellers = grant?.kind === 'seller';
  const clientId = authenticate(call, isSellers);
  if ((grant?.clientId ?? clientId) !== clientId) throw invalidGrant(field);
  // Amazon lists redirect_uri for sellers too, but its own example and some SDKs leave it out.
  if (field === 'code' && !isSellers && clientId === client.id) required(form, 'redirect_uri');
  return required(form, field);
}

/** A verifier with no challenge fails too: it means that the challenge was lost on the way. */
function meetsChallenge(challenge: Challenge | undefined, verifier: string | null): boolean {
  if (!challenge || !verifier) return !challenge && !verifier;
  if (challenge.method === 'plain') return verifier === challenge.value;
  return hash('sha256', verifier, 'base64url') === challenge.value;
}

/** The response with a new access token, and a refresh token or else the scope. */
function tokens(call: Call, grant: Grant, fields: object): Reply {
  const [, secret] = credentialsOf(call);
  return json({
    access_token: call.grants.issueAccessToken(grant, { secret }),
    ...fields,
    token_type: 'bearer',
    expires_in: call.grants.tokenLifetimeSeconds,
  });
}

function exchangeCode(call: Call): Reply {
  const { grants, form } = call;
  // A code works once, even if the rest of the request turns out to be wrong.
  const code = grants.codes.find(presented(call, 'code'), { spend: true });
  if (!code) throw invalidGrant('code');
  const { grant, returnUrl, challenge } = code;
  if ((form.get('redirect_uri') ?? returnUrl) !== returnUrl) throw invalidGrant('redirect_uri');
  if (!meetsChallenge(challenge, form.get('code_verifier'))) throw invalidGrant('code_verifier');
  return tokens(call, grant, { refresh_token: grants.issueRefreshToken(grant) });
}

function refresh(call: Call): Reply {
  const { grants } = call;
  const [token, spend] = [presented(call, 'refresh_token'), grants.rotatesRefreshTokens];
  const grant = grants.refreshTokens.find(token, { spend })?.grant;
  if (!grant) throw invalidGrant('refresh_token');
  return tokens(call, grant, { refresh_token: spend ? grants.issueRefreshToken(grant) : token });
}

function grantless(call: Call): Reply {
  const clientId = authenticate(call, true);
  const scopes = scopeList(required(call.form, 'scope'));
  const areKnown = scopes.length > 0 && scopes.every((scope) => GRANTLESS_SCOPES.includes(scope));
  if (!areKnown || !call.sellerApps.isSellerClient(clientId)) {
    throw oauthError('invalid_scope', 'The request has an invalid parameter : scope');
  }
  const grant: Grant = { kind: 'grantless', clientId, scopes, endsAt: Infinity };
  return tokens(call, grant, { scope: scopes.join(' ') });
}
