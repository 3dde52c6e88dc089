import type { Request } from 'express';
import { GatewayError } from '../common/errors.js';
import { type SessionRecord, sessionIdOf } from '../sessions/session-records.js';
import type { Handler } from '../routes/parts.js';

/** Makes the handler of `GET /session`. SPAs call it often, so each session record's answer is kept. */
export function sessionRoute(): Handler {
  const answers = new WeakMap<SessionRecord, string>();
  return async (req, res, { guard, sessionRecords, respond }) => {
    const session = await guard.sessionOf(req);
    if (!session) {
      if (isFromAnotherSite(req)) throw cookieCannotTravel();
      return respond.json(req, res, { authenticated: false });
    }
    const { record } = session;
    let answer = answers.get(record);
    if (!answer) {
      const { user, scope } = record;
      const expiresAt = new Date(sessionRecords.expiryOf(record)).toISOString();
      answer = JSON.stringify({ authenticated: true, user, scope, expiresAt });
      answers.set(record, answer);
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
