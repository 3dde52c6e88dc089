import type { Request, Response } from 'express';
import { HOUR } from '../common/clock.js';
import { GatewayError, invalidRequest } from '../common/errors.js';
import { textOf } from '../common/json.js';
import { evictCachedPages } from '../http/back-forward-cache.js';
import { isForm, readFields } from '../http/body.js';
import { callerOf, forbiddenOrigin } from '../http/origin.js';
import { queryOf } from '../http/site.js';
import type { BrowserSession } from '../sessions/browser-session.js';
import { type Session, sessionIdOf } from '../sessions/session-records.js';
import { sendCookies } from './authorize.js';
import type { LoginHandler, LoginNeeds } from './needs.js';

/** Longer than a login lives, so that one which is begun with this cookie is unlikely to lose it. */
const SIGNED_OUT_COOKIE_LIFE = 24 * HOUR;
/** What a form names when it was drawn with nobody signed in. */
const NO_SESSION = 'none';
export const SESSION_CHANGED =
  'The sign-in on this device has changed since that page was loaded, so nothing was done.';

/**
 * `auth.logout`. If the store is down it rejects and keeps the cookie, which still works.
 * `wasRevoked` says that this request has ended the browser's session already.
 */
export async function endSession(
  req: Request,
  res: Response,
  needs: LoginNeeds,
  wasRevoked = false,
): Promise<void> {
  const { site, cookie, browserSessions, endings, sessionRecords, clock } = needs;
  if (callerOf(req.method, req.headers, site) === 'foreign') throw forbiddenOrigin();
  const presented = await browserSessions.presented(req.headers.cookie);
  const isRecent = ({ lastLoginAt }: BrowserSession): boolean => clock() < lastLoginAt + HOUR;
  let hadSession = wasRevoked;
  for (const browser of presented) {
    const { browserId, key } = browser;
    // A cookie that has long been dead has nothing to stop, and must not cost a write.
    if (!isRecent(browser) && !(await sessionRecords.read(key))) continue;
    hadSession = (await endings.signOut(browserId, key)) || hadSession;
  }
  // A tab that began before any cookie existed may still come back. Only a cookie can tell it that
  // this browser has signed out, so for an hour after a login one that opens nothing stays behind.
  const recent = presented.findLast(isRecent);
  if (!recent) res.appendHeader('Set-Cookie', cookie.removal);
  else if (hadSession) {
    await recent.regenerate(SIGNED_OUT_COOKIE_LIFE);
    sendCookies(res, recent);
  }
  if (presented.length > 0) evictCachedPages(req, res, cookie);
}

/** Whether a form that was drawn for the session `named` may act. One that names none always may. */
export function isMeantFor(session: Session, named: string | undefined): boolean {
  return named === undefined || named === sessionIdOf(session);
}

/** `POST /logout` */
export const logout: LoginHandler = async (req, res, needs) => {
  const { site, guard, respond, clock } = needs;
  const [fields, query] = [await readFields(req), queryOf(req)];
  const field = (name: string): string | undefined =>
    textOf(fields[name]) ?? textOf(query.get(name));
  const isProgram = !isForm(req) && req.headers['sec-fetch-mode'] !== 'navigate';
  const [returnTo, named, age] = [field('return_to'), field('session'), parseAge(field('age'))];

  // A page that was left open, or a logout that was owed, must not sign a later user out.
  const session = named === undefined && age === undefined ? undefined : await guard.sessionOf(req);
  const isOlder = age !== undefined && (session?.record.createdAt ?? 0) <= clock() - age;
  if (session && !isOlder && !isMeantFor(session, named ?? NO_SESSION)) {
    if (isProgram) throw new GatewayError('session_changed', 409, SESSION_CHANGED);
    return drawSignOutPage(req, res, needs, session, returnTo, SESSION_CHANGED);
  }

  await endSession(req, res, needs);
  if (isProgram) return respond.json(req, res, { logoutUrl: await providerLogoutUrl(needs) });
  // Not the base URL: were that page protected, it would sign the user straight back in.
  respond.redirect(
    req,
    res,
    303,
    returnTo ? site.returnAddress(returnTo) : site.url('/signed-out'),
  );
};

/** `GET /logout` only asks, since any link or image can make a GET. */
export const signOutPage: LoginHandler = async (req, res, needs) => {
  const returnTo = textOf(queryOf(req).get('return_to'));
  drawSignOutPage(req, res, needs, await needs.guard.sessionOf(req), returnTo);
};

/** `GET /signed-out`. It tells nobody that they are signed out who is not. */
export const signedOutPage: LoginHandler = async (req, res, needs) => {
  const { guard, site, respond } = needs;
  if (await guard.sessionOf(req)) return respond.redirect(req, res, 302, site.url('/account'));
  const variables = { providerLogoutUrl: await providerLogoutUrl(needs) };
  respond.page(req, res, { name: 'signed-out', title: 'You are signed out', variables });
};

function drawSignOutPage(
  req: Request,
  res: Response,
  { site, respond }: LoginNeeds,
  session: Session | undefined,
  returnTo: string | undefined,
  notice?: string,
): void {
  const variables = {
    user: session?.record.user,
    sessionId: session ? sessionIdOf(session) : NO_SESSION,
    returnTo: returnTo && site.returnAddress(returnTo),
    notice,
  };
  respond.page(req, res, {
    name: 'sign-out',
    title: 'Sign out',
    variables,
    status: notice ? 409 : 200,
  });
}

function parseAge(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw invalidRequest('age must be the whole milliseconds since the user asked to sign out.');
}

/** The logout has happened, whether or not the provider can be reached. */
async function providerLogoutUrl({ provider }: LoginNeeds): Promise<string | undefined> {
  return provider.logoutUrl?.().catch(() => undefined);
}
