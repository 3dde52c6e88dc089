import type { Request } from 'express';
import { GatewayError } from '../common/errors.js';
import { type Grant, sessionIdOf } from '../session/grants.js';
import type { Handler } from './parts.js';

/** Makes the handler of `GET /session`. SPAs call it often, so each grant's answer is kept. */
export function sessionRoute(): Handler {
  const answers = new WeakMap<Grant, string>();
  return async (req, res, { guard, grants, respond }) => {
    const session = await guard.sessionOf(req);
    if (!session) {
      if (isFromAnotherSite(req)) throw cookieCannotTravel();
      return respond.json(req, res, { authenticated: false });
    }
    const { grant } = session;
    let answer = answers.get(grant);
    if (!answer) {
      const { user, scope } = grant;
      const expiresAt = new Date(grants.expiryOf(grant)).toISOString();
      answer = JSON.stringify({ authenticated: true, user, scope, expiresAt });
      answers.set(grant, answer);
    }
    respond.json(req, res, answer, 200, { 'x-session-id': sessionIdOf(session) });
  };
}

/** By `Origin`, which a page's own call has, and a backend that passes on a link's headers has not. */
function isFromAnotherSite({ headers }: Request): boolean {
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
