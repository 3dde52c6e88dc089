// A callback that may not be exchanged: its state is spent, expired, from before a logout, or not
// this browser's. No session changes here. The login is restarted, or its true outcome is reported.
import type { Request, Response } from 'express';
import { AccessDeniedError, GatewayError, invalidRequest } from '../common/errors.js';
import { loginLink } from '../http/login-link.js';
import { queryOf } from '../http/site.js';
import type { BrowserSession } from '../sessions/browser-session.js';
import type { FinishedLogin } from '../sessions/browsers.js';
import { SignedOutError } from '../sessions/commit.js';
import type { Session } from '../sessions/session-records.js';
import { authorize } from './authorize.js';
import { CancelledError, expiredOrForeign, reportLoginFailure } from './failures.js';
import type { LoginNeeds } from './needs.js';
import { LoginReply, tryAgainLink } from './reports.js';
import { codeDigestOf, type Failure, startOf, type Transaction } from './transactions.js';

const TITLE = 'Sign-in did not finish';

interface Stray {
  readonly key: string;
  /** The cookie that began this login, if the request has it. */
  readonly browser: BrowserSession | undefined;
  readonly presented: readonly BrowserSession[];
  /** Whether the browser has signed out since the login was begun. */
  readonly isStopped: boolean;
}

/** All that is known of a stray callback whose transaction is still there. */
interface Facts extends Stray {
  readonly transaction: Transaction;
  readonly session: Session | undefined;
  readonly code: string;
  readonly hasCode: boolean;
  /** The logins that have finished in the browser that began this one. */
  readonly logins: readonly FinishedLogin[];
}

export async function respondToStrayCallback(
  req: Request,
  res: Response,
  needs: LoginNeeds,
  stray: Stray,
): Promise<void> {
  const { transactions, browsers, guard, site, respond } = needs;
  const { key, browser } = stray;
  // Read again, since the request that redeemed it may have come between.
  const [transaction, session, record] = await Promise.all([
    transactions.read(key),
    guard.sessionOf(req),
    browser && browsers.read(browser.browserId),
  ]);
  if (!transaction) {
    const action = session ? undefined : { label: 'Sign in', url: loginLink(site, {}) };
    const { message } = expiredOrForeign();
    const error = invalidRequest(session ? `${message} You are still signed in.` : message);
    const options = { title: TITLE, action, mayEndPopup: true };
    return respond.error(req, res, reportLoginFailure(req, error, needs), options);
  }
  const query = queryOf(req);
  const facts: Facts = {
    ...stray,
    transaction,
    session,
    code: codeDigestOf(query),
    hasCode: query.has('code') && !query.has('error'),
    logins: record?.logins ?? [],
  };
  const { request } = transaction;
  const reply = new LoginReply(req, res, needs, 303);

  if (session && isSignedInByIt(facts, session)) return reply.succeed(request, session);
  if (browser && mayRestart(facts, needs) && (await transactions.claimRestart(key, facts.code))) {
    return restart(req, res, needs, facts, browser);
  }
  if (session && isCovered(facts, session, needs)) {
    await transactions.markAnswered(key);
    return reply.succeed(request, session);
  }
  if (mayRestartByLink(facts)) {
    const url = loginLink(site, request, key);
    const error = invalidRequest('This sign-in was interrupted, so it is starting again.');
    const action = { label: 'Continue', url };
    const headers = { refresh: `0; url=${url}` };
    return respond.error(req, res, error, { title: 'One moment', action, headers });
  }
  const error = reportLoginFailure(req, explain(facts, needs), needs);
  await reply.fail(request, error, { title: TITLE, action: tryAgainLink(request, needs), session });
}

/** Where this login's last commit, and the login that issued the request's cookie, stand in order. */
function positionsOf({ logins, transaction, key, browser }: Facts): {
  own: number;
  cookie: number;
} {
  const name = transaction.restartOf ?? key;
  return {
    own: logins.findLastIndex((login) => login.transaction === name),
    cookie: logins.findIndex((login) => login.key === browser?.key),
  };
}

/** Whether the callback is one that was seen before, as after a reload or Back. */
function isRepeat({ transaction, code }: Facts): boolean {
  return transaction.code === code || (transaction.restarts?.includes(code) ?? false);
}

/** This login finished, and the browser holds its cookie, or a later one of the same user. */
function isSignedInByIt(facts: Facts, session: Session): boolean {
  const { own, cookie } = positionsOf(facts);
  const isSameUser = facts.logins[own]?.userId === session.record.user.id;
  return facts.hasCode && !facts.isStopped && isRepeat(facts) && isSameUser && cookie >= own;
}

/** A spent state of this browser's, with a new code, or with one whose response never arrived. */
function mayRestart(facts: Facts, { transactions }: LoginNeeds): boolean {
  const { transaction, logins, isStopped, hasCode } = facts;
  const { request, used, failure } = transaction;
  if (!used || !hasCode || isStopped || request.isRetry) return false;
  const { own, cookie } = positionsOf(facts);
  if (request.fromApp) {
    // A context is as short-lived as its login, and is never handed to whoever signed in later.
    const isOvertaken = logins.slice(own + 1).some(({ at }) => at > transaction.createdAt);
    if (transactions.isExpired(transaction) || isOvertaken) return false;
  }
  return !isRepeat(facts) || (!failure && (own === -1 || cookie < own));
}

/** It goes to the provider even if a session stands: the user may have chosen another account. */
async function restart(
  req: Request,
  res: Response,
  needs: LoginNeeds,
  { transaction, key, session }: Facts,
  browser: BrowserSession,
): Promise<void> {
  await needs.rateLimit.count(req);
  const location = await authorize(res, needs, {
    request: { ...transaction.request, isRetry: true },
    browser,
    start: startOf(transaction),
    earlierScope: [...transaction.scope, ...(session?.record.scope ?? [])],
    restartOf: key,
  });
  needs.respond.redirect(req, res, 303, location);
}

/** A plain login, which `/login` too would end at once for this session. */
function isCovered(facts: Facts, session: Session, { provider }: LoginNeeds): boolean {
  const { request, failure } = facts.transaction;
  const hasFailed = !facts.hasCode || (facts.browser !== undefined && failure !== undefined);
  const isPlain = !request.fromApp && request.interactive === 'auto';
  return isPlain && !hasFailed && provider.covers(session.record.scope, request.scope);
}

/**
 * Several tabs began before any had a cookie, and only the last one's was kept. Anybody can send
 * this URL to a victim, so the restart is a link that they could have sent as well.
 */
function mayRestartByLink({ transaction, browser, hasCode, isStopped }: Facts): boolean {
  const { used, answered, request } = transaction;
  const isFresh = !used && !answered && !request.isRetry;
  return !browser && isFresh && hasCode && !isStopped && !request.fromApp;
}

/** Only the browser that began a login learns how it failed. */
function explain(facts: Facts, { transactions }: LoginNeeds): GatewayError {
  const { transaction, browser, presented, isStopped } = facts;
  if (browser && transaction.failure && isRepeat(facts)) return errorOf(transaction.failure, facts);
  if (transaction.used ?? transaction.answered) {
    return invalidRequest('This sign-in link has been used already.');
  }
  if (browser && isStopped) return new SignedOutError();
  if (browser && transactions.isExpired(transaction)) {
    return invalidRequest('This sign-in took too long, and has expired.');
  }
  if (presented.length === 0 && !isStopped) {
    return invalidRequest(
      'Your browser sent no cookie, and signing in needs one. Allow cookies for this site, then try again.',
    );
  }
  return expiredOrForeign();
}

function errorOf({ code, status, message, redirectTo }: Failure, { hasCode }: Facts): GatewayError {
  if (code !== 'access_denied') return new GatewayError(code, status, message);
  return hasCode ? new AccessDeniedError(message, { redirectTo }) : new CancelledError(message);
}
