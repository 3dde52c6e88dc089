import { createHash } from 'node:crypto';
import { unescape } from 'node:querystring';
import type { Challenge, Grant } from '../grants.js';
import { type Reply, type EndpointRequest, EarlyReply, apiError, json } from '../messages.js';
import type { State } from '../state.js';

function required(form: URLSearchParams, name: string): string {
  const value = form.get(name);
  if (value) return value;
  throw new EarlyReply(
    apiError('invalid_request', `The request is missing a required parameter : ${name}`),
  );
}

function invalidGrant(name: string): Reply {
  return apiError('invalid_grant', `The request has an invalid grant parameter : ${name}`);
}

function credentialsOf({ headers, form }: EndpointRequest): { id: string; secret: string } {
  const basic = /^basic +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
  if (!basic) return { id: required(form, 'client_id'), secret: form.get('client_secret') ?? '' };
  const [id = '', ...rest] = Buffer.from(basic, 'base64').toString().split(':');
  return { id: unescape(id), secret: unescape(rest.join(':')) };
}

/** A verifier with no challenge fails too: it means that the challenge was lost on the way. */
function meetsChallenge(challenge: Challenge | undefined, verifier: string | null): boolean {
  if (!challenge || !verifier) return !challenge && !verifier;
  if (challenge.method === 'plain') return verifier === challenge.value;
  return createHash('sha256').update(verifier).digest('base64url') === challenge.value;
}

function tokens({ grants }: State, grant: Grant, refreshToken: string): Reply {
  return json({
    access_token: grants.issueAccessToken(grant),
    refresh_token: refreshToken,
    token_type: 'bearer',
    expires_in: grants.tokenLifetimeSeconds,
  });
}

function exchangeCode(state: State, form: URLSearchParams): Reply {
  const returnUrl = required(form, 'redirect_uri');
  const code = state.grants.takeCode(required(form, 'code'));
  if (!code) return invalidGrant('code');
  if (code.returnUrl !== returnUrl) return invalidGrant('redirect_uri');
  if (!meetsChallenge(code.challenge, form.get('code_verifier'))) {
    return invalidGrant('code_verifier');
  }
  return tokens(state, code.grant, state.grants.issueRefreshToken(code.grant));
}

function refresh(state: State, form: URLSearchParams): Reply {
  const used = state.grants.useRefreshToken(required(form, 'refresh_token'));
  return used ? tokens(state, used.grant, used.refreshToken) : invalidGrant('refresh_token');
}

/** `POST /auth/o2/token` */
export function token(state: State, call: EndpointRequest): Reply {
  const grantType = required(call.form, 'grant_type');
  const { id, secret } = credentialsOf(call);
  if (id !== state.client.id || secret !== state.client.secret) {
    return apiError('invalid_client', 'Client authentication failed');
  }
  if (grantType === 'authorization_code') return exchangeCode(state, call.form);
  if (grantType === 'refresh_token') return refresh(state, call.form);
  return apiError('unsupported_grant_type', 'Use authorization_code or refresh_token.');
}
