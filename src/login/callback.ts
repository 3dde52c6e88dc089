import type { Request, Response } from 'express';
import { AccessDeniedError, GatewayError } from '../common/errors.js';
import { isId } from '../common/random.js';
import { requestIdOf } from '../http/request-id.js';
import { queryOf } from '../http/site.js';
import type { BrowserSession } from '../sessions/browser-session.js';
import { AbandonedError, type ExchangedLogin, SignedOutError } from '../sessions/commit.js';
import { type Session, sessionIdOf } from '../sessions/session-records.js';
import { admit } from './admission.js';
import { sendCookies } from './authorize.js';
import { reportLoginFailure } from './failures.js';
import type { LoginHandler, LoginNeeds } from './needs.js';
import { LoginReply, tryAgainLink } from './reports.js';
import { respondToStrayCallback } from './stray-callback.js';
import { codeDigestOf, startOf, type Transaction } from './transactions.js';

const LONGEST_KEPT_MESSAGE = 1000;

/** A callback whose state has just been redeemed. */
interface Redeemed {
  readonly state: string;
  readonly key: string;
  readonly transaction: Transaction;
  readonly browser: BrowserSession;
  readonly presented: readonly BrowserSession[];
}

/** `GET /callback`: RFC 6749 sections 4.1.2 to 4.1.4 and 10.12, with PKCE. */
export const callback: LoginHandler = async (req, res, needs) => {
  const { browserSessions, browsers, transactions } = needs;
  const query = queryOf(req);
  const state = query.get('state') ?? '';
  const key = transactions.keyOf(state);
  const [presented, transaction] = await Promise.all([
    browserSessions.presented(req.headers.cookie),
    isId(state) ? transactions.read(key) : undefined,
  ]);

  // The state must be this browser's, from since its last logout, and it works once. Nothing else
  // in the callback is believed before that.
  const browser = presented.find((each) => each.began(state, transaction?.start));
  const isStopped =
    !!transaction && (await browsers.haveSignedOutSince(startOf(transaction), presented));
  if (
    browser &&
    transaction &&
    !isStopped &&
    (await transactions.redeem(key, codeDigestOf(query)))
  ) {
    return finish(req, res, needs, { state, key, transaction, browser, presented });
  }
  return respondToStrayCallback(req, res, needs, { key, browser, presented, isStopped });
};

async function finish(
  req: Request,
  res: Response,
  needs: LoginNeeds,
  redeemed: Redeemed,
): Promise<void> {
  const { guard, transactions, logger, metrics } = needs;
  const { key, browser, transaction } = redeemed;
  const { request } = transaction;
  const reply = new LoginReply(req, res, needs, 303);
  let session: Session;
  try {
    session = await signIn(req, needs, redeemed);
  } catch (error) {
    if (error instanceof AbandonedError) {
      const fields = { event: 'login_abandoned', requestId: requestIdOf(req) };
      return logger.info(fields, 'The browser left before the sign-in finished');
    }
    const shown = reportLoginFailure(req, error, needs);
    // A reload shows a refusal again. After a fault that may pass, it restarts the login.
    if (shown instanceof GatewayError && shown.status < 500) {
      const { code, status, message } = shown;
      const redirectTo = shown instanceof AccessDeniedError ? shown.redirectTo : undefined;
      const failure = { code, status, message: message.slice(0, LONGEST_KEPT_MESSAGE), redirectTo };
      await transactions.recordFailure(key, failure).catch(() => undefined);
    }
    return reply.fail(request, shown, {
      action: tryAgainLink(request, needs),
      session: (await guard.identify(req)).session,
      browserId: browser.browserId,
    });
  }
  sendCookies(res, browser);
  const { user, scope } = session.record;
  metrics.count('login', 'success');
  logger.info(
    {
      event: 'login',
      requestId: requestIdOf(req),
      userId: user.id,
      sessionId: sessionIdOf(session),
      scope,
    },
    'Signed in',
  );
  await reply.succeed(request, session, browser.browserId);
}

/** Exchanges the code, asks `allow` and `onLogin`, and only then changes anything. */
async function signIn(req: Request, needs: LoginNeeds, redeemed: Redeemed): Promise<Session> {
  const { provider, commits, endings, hooks } = needs;
  const { state, key, transaction, browser, presented } = redeemed;
  const exchangedAt = Date.now();
  const login = await provider.exchange(queryOf(req), { ...transaction, state });
  const exchanged: ExchangedLogin = {
    browser,
    presentedKeys: presented.map((each) => each.key),
    transaction: transaction.restartOf ?? key,
    start: startOf(transaction),
    exchangedAt,
    login,
    userAgent: req.headers['user-agent'] ?? '',
    isAbandoned: () => req.socket.destroyed,
  };
  try {
    if (hooks.onLogin) await commits.check(exchanged);
    const data = await admit(req, needs, login, transaction.request.fromApp?.context);
    return await commits.commit(exchanged, data);
  } catch (error) {
    if (error instanceof SignedOutError) {
      await endings.revokeLeftover(login.user.id, login.tokens.refreshToken, 0);
    }
    throw error;
  }
}
