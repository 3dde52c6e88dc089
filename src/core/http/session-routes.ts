import type { IncomingHttpHeaders } from 'node:http';
import { waiting } from '../../telemetry/observation.js';
import type { LoginContext } from '../login/context.js';
import { logFieldsOf, ProviderError, type User } from '../providers/provider.js';
import { Profiles } from '../session/profiles.js';
import { rolesOf, sessionIdOf, type SessionRecord, teamsOf } from '../session/session-records.js';
import { GatewayError, invalidRequest, unavailable } from '../util/errors.js';
import { textOf } from '../util/json.js';
import type { Handler } from './request.js';

/** `GET /session`. SPAs call it often, so the body is kept for each opened record. */
export function sessionRoute(ctx: LoginContext): Handler {
  const { providers, guard, sessionRecords, responses } = ctx;
  const bodies = new WeakMap<SessionRecord, string>();
  return async (request) => {
    // A page that checks by itself, with nobody there, must not put off the idle limit.
    const isPassive = request.query.get('slide') === 'false';
    const purpose = isPassive ? 'peek' : undefined;
    const { session, outage } = await guard.identify(request, request.method, purpose);
    if (outage) throw outage;
    if (!session) {
      if (isFromAnotherSite(request.headers)) throw cookieCannotTravel();
      return responses.json(request, { authenticated: false });
    }
    const { record } = session;
    let body = bodies.get(record);
    if (!body) {
      const { user, scope, provider = providers.default.id } = record;
      const expiresAt = new Date(sessionRecords.expiryOf(record)).toISOString();
      body = JSON.stringify({
        authenticated: true,
        user,
        provider,
        scope,
        roles: rolesOf(record),
        teams: teamsOf(record),
        expiresAt,
      });
      bodies.set(record, body);
    }
    return responses.json(request, body, 200, { 'x-session-id': sessionIdOf(session) });
  };
}

/** By `Origin`, which a page's own call has, and a backend that passes on a link's headers has not. */
function isFromAnotherSite(headers: IncomingHttpHeaders): boolean {
  return headers['sec-fetch-site'] === 'cross-site' && headers.origin !== undefined;
}

/** "Signed out" would be true for ever, and send the page round and round the login. */
function cookieCannotTravel(): GatewayError {
  return new GatewayError(
    'forbidden_origin',
    403,
    'This page is on another site than the gateway, so the browser does not send the session cookie. Serve both from one site, such as app.example.com and auth.example.com.',
  );
}

/** `GET /profile` */
export function sessionProfileRoute(ctx: LoginContext): Handler {
  const { guard, responses } = ctx;
  const profiles = new Profiles(ctx);
  return async (request) => {
    const session = await guard.requireSession(request);
    const user = await waiting(request, 'provider', () => profiles.userOf(session));
    return responses.json(request, profileOf(user));
  };
}

/** `POST /profile`: for a token that the caller holds already. It makes no session. */
export function tokenProfileRoute(ctx: LoginContext): Handler {
  const { providers, rateLimit, responses, logger } = ctx;
  const provider = providers.amazon;
  return async (request) => {
    await rateLimit.count(request);
    const token = textOf((await request.fields()).access_token);
    const inspect = provider.client.inspect?.bind(provider.client);
    if (!inspect) {
      throw invalidRequest(`Tokens cannot be looked up at ${provider.name}.`);
    }
    if (!token) throw invalidRequest('Send JSON such as {"access_token":"Atza|…"}.');
    try {
      const user = await waiting(request, 'provider', () => inspect(token));
      return responses.json(request, profileOf({ ...user, id: provider.qualify(user.id) }));
    } catch (error) {
      if (!(error instanceof ProviderError)) throw error;
      if (error.failure === 'invalid_token') {
        const message = 'The token has expired, or was not issued to this site.';
        throw new GatewayError('invalid_token', 401, message);
      }
      const fields = { event: 'profile_failed', requestId: request.id, ...logFieldsOf(error) };
      logger.warn(fields, 'A token could not be looked up');
      throw unavailable(`${provider.name} is not answering. Try again in a moment.`);
    }
  };
}

/** In the names of Amazon's script. */
function profileOf({ id, name, email, postalCode }: User): object {
  return {
    success: true,
    profile: { CustomerId: id, Name: name, PrimaryEmail: email, PostalCode: postalCode },
  };
}
