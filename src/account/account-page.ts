import type { Request, Response } from 'express';
import { invalidRequest } from '../common/errors.js';
import { textOf } from '../common/json.js';
import { readFields } from '../http/body.js';
import { loginLink } from '../http/login-link.js';
import { isMeantFor, SESSION_CHANGED } from '../login/logout.js';
import { type Session, sessionIdOf } from '../sessions/session-records.js';
import { endAll, endOne, sessionsOf } from './devices.js';
import type { Handler, Parts } from '../routes/parts.js';

// In each list, a later name also appears in the user agents of those before it.
const BROWSERS = {
  Edg: 'Edge',
  OPR: 'Opera',
  SamsungBrowser: 'Samsung Internet',
  Silk: 'Silk',
  Firefox: 'Firefox',
  FxiOS: 'Firefox',
  CriOS: 'Chrome',
  Chrome: 'Chrome',
  Safari: 'Safari',
};
const SYSTEMS = {
  iPhone: 'iPhone',
  iPad: 'iPad',
  Android: 'Android',
  CrOS: 'ChromeOS',
  Windows: 'Windows',
  Macintosh: 'macOS',
  Linux: 'Linux',
};

/** `GET /account`: the profile and the devices or, when signed out, the sign-in page. */
export const accountPage: Handler = async (req, res, parts) => {
  const { guard, site, respond } = parts;
  const session = await guard.sessionOf(req);
  if (!session) {
    const loginUrl = loginLink(site, { returnTo: site.addressOf(req) });
    return respond.page(req, res, { name: 'sign-in', title: 'Sign in', variables: { loginUrl } });
  }
  await drawAccountPage(req, res, parts, session);
};

/** `POST /account` with `revoke`: a session's id, or `all`. */
export const endSessionsByForm: Handler = async (req, res, parts) => {
  const { guard, site, respond } = parts;
  const fields = await readFields(req);
  const id = textOf(fields.revoke);
  if (!id) throw invalidRequest('revoke must be the id of a session, or "all".');
  const own = await guard.sessionOf(req);
  if (own && !isMeantFor(own, textOf(fields.session))) {
    return drawAccountPage(req, res, parts, own, SESSION_CHANGED);
  }
  if (own) await (id === 'all' ? endAll(req, res, own, parts) : endOne(req, res, own, id, parts));
  const isOut = own && (id === 'all' || id === sessionIdOf(own));
  respond.redirect(req, res, 303, site.url(isOut ? '/signed-out' : '/account'));
};

async function drawAccountPage(
  req: Request,
  res: Response,
  parts: Parts,
  session: Session,
  notice?: string,
): Promise<void> {
  const devices = (await sessionsOf(session, parts))
    .map(({ userAgent, ...device }) => ({ ...device, name: deviceName(userAgent) }))
    .sort((a, b) => Number(b.current) - Number(a.current));
  const { user, scope } = session.record;
  parts.respond.page(req, res, {
    name: 'account',
    title: 'Your account',
    status: notice ? 409 : 200,
    variables: { user, scope, devices, sessionId: sessionIdOf(session), notice },
  });
}

function deviceName(userAgent: string): string {
  const find = (names: Record<string, string>): string | undefined =>
    Object.entries(names).find(([mark]) => userAgent.includes(mark))?.[1];
  const [browser, system] = [find(BROWSERS), find(SYSTEMS)];
  if (browser && system) return `${browser} on ${system}`;
  return browser ?? system ?? (userAgent.slice(0, 40) || 'Unknown device');
}
