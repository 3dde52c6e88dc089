// What an app calls by itself. The errors are for its developer, so they are never a page.
import { hash } from 'node:crypto';
import type { AppSettings } from '../../config/settings.js';
import type { PlainRequest, Reply } from '../../core/http/request.js';
import { withQuery } from '../../core/http/site.js';
import { userAgentOf } from '../../core/login/new-session.js';
import { hashOf } from '../../core/session/cookie.js';
import { isOpenedBy, type SessionRecord } from '../../core/session/session-records.js';
import { SECOND } from '../../core/util/clock.js';
import { GatewayError, invalidRequest } from '../../core/util/errors.js';
import { type JsonObject, textOf } from '../../core/util/json.js';
import { randomId, sameSecret } from '../../core/util/random.js';
import { appNamed, type Context, type Grant, GRANT_LIFE, scopeOf } from './grants.js';
import { parseToken, sessionKeyOf, tokenOf } from './token.js';

const DEVICE_GRANT = 'urn:ietf:params:oauth:grant-type:device_code';
const POLL_EVERY = 5 * SECOND;
/** A poll that the network has held up makes the next one look early. */
const LEAST_GAP = POLL_EVERY / 2;

/** RFC 8414 */
export function metadataOf({ site }: Context): object {
  return {
    issuer: site.url(''),
    authorization_endpoint: site.url('/oauth/authorize'),
    device_authorization_endpoint: site.url('/oauth/device'),
    token_endpoint: site.url('/oauth/token'),
    revocation_endpoint: site.url('/oauth/revoke'),
    response_types_supported: ['code'],
    response_modes_supported: ['query'],
    grant_types_supported: ['authorization_code', DEVICE_GRANT],
    code_challenge_methods_supported: ['S256'],
    token_endpoint_auth_methods_supported: ['none'],
    revocation_endpoint_auth_methods_supported: ['none'],
    authorization_response_iss_parameter_supported: true,
  };
}

/** `POST /oauth/device`: RFC 8628, section 3.1. */
export async function deviceEndpoint(ctx: Context, request: PlainRequest): Promise<Reply> {
  const { grants, loginLimiter, rateLimit, site, responses } = ctx;
  await rateLimit.count(request);
  const form = await request.fields();
  const app = appNamed(ctx, form.client_id);
  if (!app.device) throw refusal('unauthorized_client', 'Set device to true for this app.');
  const [scope, secret] = [scopeOf(ctx, textOf(form.scope)), randomId()];
  const asked = { app: app.id, scope, secretHash: hashOf(secret) };
  const { id } = await loginLimiter.run(() => grants.create(asked));
  return responses.json(request, {
    device_code: `${id}.${secret}`,
    user_code: id,
    verification_uri: site.url('/device'),
    verification_uri_complete: withQuery(site.url('/device'), { user_code: id }),
    expires_in: GRANT_LIFE / SECOND,
    interval: POLL_EVERY / SECOND,
  });
}

/** `POST /oauth/token` */
export async function tokenEndpoint(ctx: Context, request: PlainRequest): Promise<Reply> {
  const { sessions, sessionRecords, sessionEnder, responses, clock } = ctx;
  // Every browser sends one of these with a POST, and no script can remove them.
  if ((request.headers.origin ?? request.headers['sec-fetch-site']) !== undefined) {
    throw new GatewayError('forbidden_origin', 403, 'A browser gets no token. Use the cookie.');
  }
  const form = await request.fields();
  const app = appNamed(ctx, form.client_id);
  const grant = await grantOf(ctx, app, form);
  if (!grant.sessionName) throw await whyNotApproved(ctx, grant);

  // One write both spends the code and makes the token, so of two requests one at most gets it.
  const [key, secret] = [sessionKeyOf(sessionRecords, grant.sessionName), randomId()];
  const own = { cookies: [hashOf(secret)], redeemBy: undefined, userAgent: userAgentOf(request) };
  const redeem = (record: SessionRecord): SessionRecord =>
    record.redeemBy ? { ...record, ...own, lastSeenAt: clock() } : record;
  const record = (await sessions.find(key, 'stored')) && (await sessionRecords.update(key, redeem));
  if (!record) throw refusal('invalid_grant', 'The approval has expired or been revoked.');
  if (!isOpenedBy(record, hashOf(secret))) {
    // RFC 6749, section 4.1.2: whoever was first may have stolen the code and its verifier.
    if (grant.redirect) await sessionEnder.end(key, 'revoked');
    throw refusal('invalid_grant', 'The code has been used already.');
  }
  const body = {
    access_token: tokenOf(grant.sessionName, secret),
    token_type: 'Bearer',
    // Not the idle limit, which each use puts off: libraries drop a token once this has passed.
    expires_in: Math.floor((record.createdAt + app.session.maxAge - clock()) / SECOND),
    scope: record.scope.join(' '),
  };
  return responses.json(request, body, 200, { pragma: 'no-cache' });
}

/** A request that fails here spends nothing, so whoever intercepts a code cannot spoil it. */
async function grantOf({ grants }: Context, app: AppSettings, form: JsonObject): Promise<Grant> {
  const type = required(form, 'grant_type');
  const isDevice = type === DEVICE_GRANT;
  if (!isDevice && type !== 'authorization_code') {
    throw refusal('unsupported_grant_type', `Use authorization_code or ${DEVICE_GRANT}.`);
  }
  const [id = '', ...secret] = required(form, isDevice ? 'device_code' : 'code').split('.');
  const grant = await grants.read(id);
  const isRight = grant && sameSecret(hashOf(secret.join('.')), grant.secretHash ?? '');
  if (!isRight || grant.app !== app.id || isDevice !== !grant.redirect) {
    throw refusal('invalid_grant', 'The code is unknown, has expired, or is not for this app.');
  }
  if (!grant.redirect) return grant;
  const verifier = textOf(form.code_verifier) ?? '';
  const challenge = hash('sha256', verifier, 'base64url');
  if (!/^[\w.~-]{43,128}$/.test(verifier) || !sameSecret(challenge, grant.redirect.challenge)) {
    const rule = 'The code_verifier must fit the code_challenge, and have 43 to 128 characters.';
    throw refusal('invalid_grant', rule);
  }
  if (form.redirect_uri !== grant.redirect.uri) {
    throw refusal('invalid_grant', 'The redirect_uri must be that of the authorization request.');
  }
  return grant;
}

/** RFC 8628, section 3.5. */
async function whyNotApproved({ grants, clock }: Context, grant: Grant): Promise<GatewayError> {
  if (grant.status === 'denied') return refusal('access_denied', 'The sign-in was refused.');
  if (!grants.isOpen(grant)) {
    return refusal('expired_token', 'The code has expired. Ask for another.');
  }
  if (clock() - (grant.polledAt ?? 0) < LEAST_GAP) return refusal('slow_down', 'Poll less often.');
  await grants.change(grant, { polledAt: clock() });
  return refusal('authorization_pending', 'The user has not decided yet.');
}

/** `POST /oauth/revoke`: RFC 7009. A token that opens nothing is no error. */
export async function revocationEndpoint(ctx: Context, request: PlainRequest): Promise<Reply> {
  const { sessionRecords, sessionEnder, responses } = ctx;
  const form = await request.fields();
  const app = appNamed(ctx, form.client_id);
  const { key, hash = '' } = parseToken(sessionRecords, required(form, 'token')) ?? {};
  const record = key && (await sessionRecords.read(key));
  if (record && isOpenedBy(record, hash)) {
    if (record.app?.id !== app.id) throw refusal('invalid_grant', "The token is another app's.");
    await sessionEnder.end(key, 'logout');
  }
  return responses.json(request, {});
}

function required(form: JsonObject, name: string): string {
  const value = textOf(form[name]);
  if (!value) throw invalidRequest(`Send ${name}, in a form.`);
  return value;
}

function refusal(code: string, description: string): GatewayError {
  return new GatewayError(code, 400, description);
}
