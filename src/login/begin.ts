import type { Request, Response } from 'express';
import { GatewayError } from '../common/errors.js';
import { isId } from '../common/random.js';
import { splitScope } from '../config/scope.js';
import {
  type LoginRequest,
  parseLoginRequest,
  parseReplyTo,
  type ReplyTo,
} from '../http/login-link.js';
import { callerOf, forbiddenOrigin } from '../http/origin.js';
import { queryOf } from '../http/site.js';
import { ProviderError } from '../providers/provider-error.js';
import { SignedOutError } from '../sessions/commit.js';
import type { Session } from '../sessions/session-records.js';
import { authorize } from './authorize.js';
import { expiredOrForeign, reportLoginFailure } from './failures.js';
import { keptJson } from './kept-json.js';
import type { LoginHandler, LoginNeeds } from './needs.js';
import { LoginReply, tryAgainLink } from './reports.js';
import { startOf } from './transactions.js';

/** What `auth.login` takes. */
export interface LoginOptions {
  /** Where the browser goes afterwards. It is checked as any `return_to` is. */
  readonly returnTo?: string | undefined;
  /** In place of the `scope` setting. The app may name scopes that a browser may not. */
  readonly scope?: string | readonly string[] | undefined;
  /** JSON of at most 1 KB, kept on the server and handed to `onLogin`. */
  readonly context?: unknown;
}

/** `GET /login` */
export const login: LoginHandler = async (req, res, needs) => {
  const { site, rateLimit, respond } = needs;
  const query = queryOf(req);
  try {
    await rateLimit.count(req);
    await loginByLink(req, res, needs, query, parseReplyTo(query, site));
  } catch (error) {
    respond.error(req, res, error, { mayEndPopup: query.get('mode') === 'popup' });
  }
};

async function loginByLink(
  req: Request,
  res: Response,
  needs: LoginNeeds,
  query: URLSearchParams,
  replyTo: ReplyTo,
): Promise<void> {
  const { settings, allowedScopes, guard, provider } = needs;
  const reply = new LoginReply(req, res, needs, 302);
  let request: LoginRequest | undefined;
  let session: Session | undefined;
  try {
    request = parseLoginRequest(query, replyTo, settings.scope);
    allowedScopes.check(request.scope);
    session = await guard.sessionOf(req);
    if (
      session &&
      request.interactive !== 'always' &&
      provider.covers(session.record.scope, request.scope)
    ) {
      return await reply.succeed(request, session);
    }
    if (request.interactive !== 'never') {
      return await sendToProvider(req, res, needs, request, session, query.get('retry'));
    }
    const error = new GatewayError('invalid_grant', 401, 'Nobody is signed in with these scopes.');
    if (request.mode.name === 'popup') throw error;
    reply.failAtReturnAddress(request, error);
  } catch (error) {
    const shown = error instanceof ProviderError ? reportLoginFailure(req, error, needs) : error;
    const mayPass =
      shown instanceof SignedOutError || (shown instanceof GatewayError && shown.status === 503);
    const action = request && mayPass ? tryAgainLink(request, needs) : undefined;
    await reply.fail(replyTo, shown, { action, session });
  }
}

/** `auth.login`. It responds to errors itself, because Express 4 would not catch them. */
export async function loginFromApp(
  req: Request,
  res: Response,
  needs: LoginNeeds,
  options: LoginOptions,
): Promise<void> {
  const { site, settings, rateLimit, guard, respond } = needs;
  try {
    if (callerOf(req.method, req.headers, site) === 'foreign') throw forbiddenOrigin();
    await rateLimit.count(req);
    const scope = scopeFromApp(options.scope ?? []);
    const request: LoginRequest = {
      returnTo: site.returnAddress(options.returnTo),
      mode: { name: 'redirect' },
      interactive: 'always',
      scope: scope.length > 0 ? scope : settings.scope,
      fromApp: { context: keptJson(options.context, "auth.login's context") },
    };
    await sendToProvider(req, res, needs, request, await guard.sessionOf(req), null);
  } catch (error) {
    respond.error(
      req,
      res,
      error instanceof ProviderError ? reportLoginFailure(req, error, needs) : error,
    );
  }
}

/** An app may pass on a parsed query's value, which can be anything. */
function scopeFromApp(given: unknown): string[] {
  const parts: unknown[] = [given].flat();
  if (parts.every((part) => typeof part === 'string')) return splitScope(parts);
  throw new GatewayError('invalid_scope', 400, 'scope must be text, or a list of names.');
}

/** `retry` is the key of the transaction that a stray callback's page restarts. */
async function sendToProvider(
  req: Request,
  res: Response,
  needs: LoginNeeds,
  request: LoginRequest,
  session: Session | undefined,
  retry: string | null,
): Promise<void> {
  const { browserSessions, browsers, transactions, respond } = needs;
  const browser = await browserSessions.current(req.headers.cookie, session?.key);
  let start = await browsers.start(browser);
  if (isId(retry)) {
    // That page may be followed late, or come back from the history, after a logout.
    const earlier = await transactions.read(retry);
    if (!earlier) throw expiredOrForeign();
    if (await browsers.haveSignedOutSince(startOf(earlier), [browser])) throw new SignedOutError();
    start = { ...start, at: startOf(earlier).at };
  }
  const earlierScope = session?.record.scope ?? [];
  const location = await authorize(res, needs, { request, browser, start, earlierScope });
  respond.redirect(req, res, 302, location);
}
