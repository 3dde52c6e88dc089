import type { AllowedScopes } from '../access/allowed-scopes.js';
import type { Guard } from '../access/guard.js';
import { GatewayError } from '../common/errors.js';
import { isId } from '../common/random.js';
import { splitScope } from '../config/scope.js';
import {
  loginLink,
  type LoginRequest,
  parseLoginRequest,
  parseReplyTo,
  type ReplyTo,
} from '../http/login-link.js';
import type { RateLimit } from '../http/rate-limit.js';
import type { Reply } from '../http/reply.js';
import type { PlainRequest } from '../http/request.js';
import { type Site, withQuery } from '../http/site.js';
import type { Replies } from '../pages/replies.js';
import { ProviderError } from '../providers/provider-error.js';
import type { Provider } from '../providers/provider.js';
import type { BrowserSessions } from '../sessions/browser-session.js';
import type { Browsers } from '../sessions/browsers.js';
import { SignedOutError } from '../sessions/commit.js';
import type { Session } from '../sessions/session-records.js';
import { keptJson } from './admission.js';
import type { Authorize } from './authorize.js';
import { expiredOrForeign, type LogFailure } from './failures.js';
import type { Reports } from './reports.js';
import { startOf, type Transactions } from './transactions.js';

/** What `auth.login` takes. */
export interface LoginOptions {
  /** Where the browser goes afterwards. It is checked as any `return_to` is. */
  readonly returnTo?: string | undefined;
  /** In place of the `scope` setting. The app may name scopes that a browser may not. */
  readonly scope?: string | readonly string[] | undefined;
  /** JSON of at most 1 KB, kept on the server and handed to `onLogin`. */
  readonly context?: unknown;
}

export const LOGIN_OPTIONS = ['returnTo', 'scope', 'context'] satisfies (keyof LoginOptions)[];

/** Marks a login that the sign-in page has passed on. */
const CONFIRMED = 'confirmed';

interface Needs {
  readonly defaultScope: readonly string[];
  readonly site: Site;
  readonly guard: Guard;
  readonly rateLimit: RateLimit;
  readonly allowedScopes: AllowedScopes;
  readonly provider: Provider;
  readonly browserSessions: BrowserSessions;
  readonly browsers: Browsers;
  readonly transactions: Transactions;
  readonly authorize: Authorize;
  readonly reports: Reports;
  readonly logFailure: LogFailure;
  readonly replies: Replies;
}

/** The two ways to begin a login. Neither rejects. */
export class Beginnings {
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** `GET /login` */
  async byLink(request: PlainRequest): Promise<Reply> {
    const { site, rateLimit, replies } = this.#needs;
    const { query } = request;
    try {
      await rateLimit.count(request);
      return await this.#byQuery(request, query, parseReplyTo(query, site));
    } catch (error) {
      return replies.error(request, error, { mayEndPopup: query.get('mode') === 'popup' });
    }
  }

  /** `auth.login` */
  async byApp(request: PlainRequest, options: LoginOptions): Promise<Reply> {
    const { site, defaultScope, rateLimit, guard, replies } = this.#needs;
    try {
      guard.checkOrigin(request);
      await rateLimit.count(request);
      const scope = scopeFromApp(options.scope ?? []);
      const login: LoginRequest = {
        returnTo: site.returnAddress(options.returnTo),
        mode: { name: 'redirect' },
        interactive: 'always',
        scope: scope.length > 0 ? scope : defaultScope,
        fromApp: { context: keptJson(options.context, "auth.login's context") },
      };
      return await this.#sendToProvider(request, login, await guard.sessionOf(request), null);
    } catch (error) {
      return replies.error(request, this.#shown(request, error));
    }
  }

  /** From here on, errors are reported in the way that the page asked for. */
  async #byQuery(request: PlainRequest, query: URLSearchParams, replyTo: ReplyTo): Promise<Reply> {
    const { defaultScope, allowedScopes, guard, provider, reports } = this.#needs;
    let login: LoginRequest | undefined;
    let session: Session | undefined;
    try {
      login = parseLoginRequest(query, replyTo, defaultScope);
      allowedScopes.check(login.scope);
      session = await guard.sessionOf(request);
      if (
        session &&
        login.interactive !== 'always' &&
        provider.covers(session.record.scope, login.scope)
      ) {
        return await reports.success(request, login, { status: 302, session });
      }
      if (login.interactive !== 'never') {
        return await this.#sendToProvider(request, login, session, query.get('retry'));
      }
      const error = new GatewayError(
        'invalid_grant',
        401,
        'Nobody is signed in with these scopes.',
      );
      if (login.mode.name === 'popup') throw error;
      return reports.failureAtReturnUrl(request, login, error, 302);
    } catch (error) {
      const shown = this.#shown(request, error);
      const mayPass =
        shown instanceof SignedOutError || (shown instanceof GatewayError && shown.status === 503);
      const action = login && mayPass ? reports.tryAgainLink(login) : undefined;
      return reports.failure(request, replyTo, shown, { status: 302, action, session });
    }
  }

  /** `retry` is the key of the transaction that a stray callback's page restarts. */
  async #sendToProvider(
    request: PlainRequest,
    login: LoginRequest,
    session: Session | undefined,
    retry: string | null,
  ): Promise<Reply> {
    const { browserSessions, browsers, transactions, authorize, site, replies } = this.#needs;
    const browser = await browserSessions.current(request.headers.cookie, session?.key);
    let start = await browsers.start(browser);
    if (start.afterLogout && !session && mayBeBack(request, login)) {
      const loginUrl = withQuery(loginLink(site, login), { [CONFIRMED]: '1' });
      const variables = { loginUrl, continuesByItself: true };
      return replies.page(request, { name: 'sign-in', title: 'Sign in', variables });
    }
    if (isId(retry)) {
      // That page may be followed late, or come back from the history, after a logout.
      const earlier = await transactions.read(retry);
      if (!earlier) throw expiredOrForeign();
      if (await browsers.haveSignedOutSince(startOf(earlier), [browser])) {
        throw new SignedOutError();
      }
      start = { ...start, at: startOf(earlier).at };
    }
    start = { ...start, userId: session?.record.user.id };
    return authorize(request, { login, browser, start, earlierScope: session?.record.scope ?? [] });
  }

  #shown(request: PlainRequest, error: unknown): unknown {
    return error instanceof ProviderError ? this.#needs.logFailure(request, error) : error;
  }
}

/**
 * Back to a protected page leads here, and a provider that remembers the user would undo the logout
 * with no click. Only a script can tell Back from a link. Browsers send `Upgrade-Insecure-Requests`
 * with each navigation, and programs, which run no script, do not.
 */
function mayBeBack({ headers, query }: PlainRequest, login: LoginRequest): boolean {
  const isPlain = login.mode.name === 'redirect' && !login.fromApp && !login.isRetry;
  const isFromBrowser = headers['upgrade-insecure-requests'] !== undefined;
  return isPlain && isFromBrowser && !query.has(CONFIRMED);
}

/** An app may pass on a parsed query's value, which can be anything. */
function scopeFromApp(given: unknown): string[] {
  const names: unknown[] = [given].flat();
  if (names.every((name) => typeof name === 'string')) return splitScope(names);
  throw new GatewayError('invalid_scope', 400, 'scope must be text, or a list of names.');
}
