import { splitScope } from '../../config/scope.js';
import { choosingPage, CONFIRMED } from '../../pages/sign-in.js';
import type { Pages } from '../../pages/views.js';
import {
  loginLink,
  type LoginRequest,
  parseLoginRequest,
  parseMaxAge,
  parseReplyTo,
  type ReplyTo,
  single,
} from '../http/login-link.js';
import { isFromBrowser } from '../http/origin.js';
import type { PlainRequest, Reply } from '../http/request.js';
import { cannotProveAuthTime } from '../http/requirements.js';
import { withQuery } from '../http/site.js';
import { ProviderError } from '../providers/provider.js';
import type { ConfiguredProvider } from '../providers/providers.js';
import type { Session } from '../session/session-records.js';
import { HOUR } from '../util/clock.js';
import { GatewayError, invalidRequest } from '../util/errors.js';
import { message, uiLocalesOf } from '../util/messages.js';
import { authorize } from './authorization.js';
import type { BrowserSession } from './browser-session.js';
import type { LoginContext } from './context.js';
import { logFailure, refusalError, SignedOutError } from './failures.js';
import { reportAtReturnUrl, reportFailure, reportSuccess, tryAgainLink } from './results.js';
import { keptJson } from './sign-in-policy.js';
import { askedOf, signInPurpose } from './sign-in.js';

/** What `auth.login` takes. */
export interface LoginOptions {
  /** Where the browser goes afterwards. It is checked as any `return_to` is. */
  readonly returnTo?: string | undefined;
  /** In place of the `scope` setting. The app may name scopes that a browser may not. */
  readonly scope?: string | readonly string[] | undefined;
  /** The id of the provider. Default: the default provider. */
  readonly provider?: string | undefined;
  /** JSON of at most 1 KB, kept on the server and handed to `onLogin`. */
  readonly context?: unknown;
  /** The language of the gateway's pages during this login, such as `de`. It wins over the browser's. */
  readonly uiLocales?: string | undefined;
}

export const LOGIN_OPTIONS = [
  'returnTo',
  'scope',
  'provider',
  'context',
  'uiLocales',
] satisfies (keyof LoginOptions)[];

/** Scopes are one provider's own, and the reply of `mode=next` is Amazon's script's. */
const FOR_THE_DEFAULT_PROVIDER = [
  'scope',
  'required_scope',
  'scope_data',
  'response_type',
  'retry',
];

/** `GET /login`. Never rejects. */
export async function startLoginByLink(ctx: LoginContext, request: PlainRequest): Promise<Reply> {
  const { site, rateLimit, responses } = ctx;
  const { query } = request;
  try {
    await rateLimit.count(request);
    return await startByQuery(ctx, request, query, parseReplyTo(query, site));
  } catch (error) {
    return responses.error(request, error, { mayEndPopup: query.get('mode') === 'popup' });
  }
}

/** `auth.login`. Never rejects. */
export async function startLoginByApp(
  ctx: LoginContext,
  request: PlainRequest,
  options: LoginOptions,
): Promise<Reply> {
  const { site, providers, rateLimit, guard, responses } = ctx;
  let provider = providers.default;
  try {
    request.uiLocales = uiLocalesOf(options.uiLocales);
    guard.checkOrigin(request);
    await rateLimit.count(request);
    provider = providers.named(options.provider ?? provider.id);
    const scope = scopeFromApp(options.scope ?? []);
    const login: LoginRequest = {
      returnTo: site.returnUrl(options.returnTo),
      mode: { name: 'redirect' },
      interactive: 'always',
      provider: linkIdOf(ctx, provider),
      scope: scope.length > 0 ? scope : provider.settings.scope,
      uiLocales: request.uiLocales,
      fromApp: { context: keptJson(options.context, "auth.login's context") },
    };
    return await sendToProvider(ctx, request, login, await guard.sessionOf(request));
  } catch (error) {
    return responses.error(request, shownError(ctx, request, error, provider));
  }
}

/** From here on, errors are reported in the way that the page asked for. */
async function startByQuery(
  ctx: LoginContext,
  request: PlainRequest,
  query: URLSearchParams,
  replyTo: ReplyTo,
): Promise<Reply> {
  const { site, providers, requirements, allowedScopes, guard, responses } = ctx;
  let login: LoginRequest | undefined;
  let session: Session | undefined;
  let provider: ConfiguredProvider | undefined;
  try {
    const candidates = candidatesOf(ctx, query);
    session = await guard.sessionOf(request);
    const asked = parseLoginRequest(query, replyTo, []);
    // A session goes on with its own provider, unless the user has asked to sign in anew.
    const own =
      session && asked.interactive !== 'always' ? providers.ofSession(session.record) : undefined;
    provider = candidates.length > 1 && asked.interactive !== 'never' ? undefined : candidates[0];
    provider = candidates.find((each) => each === own) ?? provider;
    if (!provider) return responses.page(request, choosingPage(site, candidates, asked));
    login = {
      provider: linkIdOf(ctx, provider),
      ...parseLoginRequest(query, replyTo, provider.settings.scope),
    };
    allowedScopes.check(provider.id, login.scope);
    // A retry goes to the provider even so: the user may have chosen another account there.
    const mustGo = login.interactive === 'always' || login.isRetry;
    if (session && !mustGo && !requirements.unmetByLogin(session.record, login, login.scope)) {
      return await reportSuccess(ctx, request, login, { status: 302, session });
    }
    if (login.interactive !== 'never') {
      return await sendToProvider(ctx, request, login, session);
    }
    const error = new GatewayError('invalid_grant', 401, message('error.nobodySignedIn'));
    if (login.mode.name === 'popup') throw error;
    return reportAtReturnUrl(ctx, request, login, error, 302);
  } catch (error) {
    const shown = shownError(ctx, request, error, provider);
    const mayPass =
      shown instanceof SignedOutError || (shown instanceof GatewayError && shown.status === 503);
    const action = login && mayPass ? tryAgainLink(ctx, login) : undefined;
    return reportFailure(ctx, request, replyTo, shown, { status: 302, action, session });
  }
}

/** The providers that could serve a link's login. There is at least one. */
function candidatesOf(
  { providers }: LoginContext,
  query: URLSearchParams,
): readonly ConfiguredProvider[] {
  const meansDefault = FOR_THE_DEFAULT_PROVIDER.some((name) => query.get(name));
  const id = single(query, 'provider') ?? (meansDefault ? providers.default.id : undefined);
  const all = id === undefined ? providers.offered : [providers.named(id)];
  if (parseMaxAge(query) === undefined) return all;
  const proving = all.filter(({ provesAuthTime }) => provesAuthTime);
  if (proving.length > 0) return proving;
  throw invalidRequest(cannotProveAuthTime(all[0]?.name ?? ''));
}

/** With one provider, links name none. */
function linkIdOf({ providers }: LoginContext, { id }: ConfiguredProvider): string | undefined {
  return providers.areSeveral ? id : undefined;
}

async function sendToProvider(
  ctx: LoginContext,
  request: PlainRequest,
  login: LoginRequest,
  session: Session | undefined,
): Promise<Reply> {
  const provider = ctx.providers.named(login.provider ?? ctx.providers.default.id);
  const browser = await ctx.browserSessions.current(request, session);
  const stop = session ? undefined : await signInPageFor(ctx, request, login, browser);
  if (stop) {
    const page = { name: 'sign-in', title: message('signIn.title'), variables: stop } as const;
    return ctx.responses.page(request, { ...page, provider: provider.name });
  }
  // A retry's link may be followed late, or come back from the history, after a logout.
  const retries = login.isRetry
    ? Math.min(Number(request.query.get('retry')), Date.now())
    : undefined;
  if (retries !== undefined && !(Date.now() - retries < HOUR)) {
    throw refusalError({ reason: 'foreign' });
  }
  // A plain link is no choice of another account if a session stands: it asks for more of that one.
  const asksForMore = !!session && login.interactive !== 'always';
  const isAutomatic = login.mode.name === 'redirect' && (login.isAutomatic ?? asksForMore);
  const asked = askedOf(ctx, provider, { ...login, isAutomatic }, session);
  const hasContext = login.fromApp?.context !== undefined;
  const kind = hasContext ? 'context' : isAutomatic ? 'automatic' : 'clicked';
  const start = { asked, browser, session, retries, kind } as const;
  return authorize(ctx, request, signInPurpose(ctx, provider), start);
}

/**
 * A provider that remembers the user would undo a logout or a revocation with no click. Resolves to
 * the variables of the page that stops that, if this browser needs it.
 */
async function signInPageFor(
  { site, sessionEnder }: LoginContext,
  request: PlainRequest,
  login: LoginRequest,
  { cookie, record, isReplaced }: BrowserSession,
): Promise<Pages['sign-in'] | undefined> {
  const isPlain = login.mode.name === 'redirect' && !login.fromApp && !login.isRetry;
  if (!isPlain || request.query.has(CONFIRMED)) return undefined;
  const loginUrl = withQuery(loginLink(site, login), { [CONFIRMED]: '1' });
  const isBrowser = isFromBrowser(request.headers);
  // Whoever holds a revoked device may not be its owner, so that page never goes on by itself.
  const mayBeRevoked = cookie.key && (isBrowser || login.isAutomatic);
  if (mayBeRevoked && (await sessionEnder.revocationOf(cookie.key))) return { loginUrl };
  // The record of a cookie that is replaced, or of an earlier format, does not tell of its logout.
  const mayHaveSignedOut = !!record?.signedOutAt || isReplaced || cookie.browser === undefined;
  // Only a script can tell Back from a link, and programs run none.
  return isBrowser && mayHaveSignedOut
    ? { loginUrl, continues: continuationOf(request) }
    : undefined;
}

function shownError(
  ctx: LoginContext,
  request: PlainRequest,
  error: unknown,
  provider: ConfiguredProvider | undefined,
): unknown {
  return error instanceof ProviderError ? logFailure(ctx, request, error, provider) : error;
}

/**
 * When the sign-in page may go on to the provider with no click. A logout that ends on a protected
 * page is redirected here, and must not. A script can count redirects only within one origin.
 */
function continuationOf({ headers }: PlainRequest): Pages['sign-in']['continues'] {
  const from = headers['sec-fetch-site'] ?? 'same-origin';
  if (from === 'none') return 'always';
  return from === 'same-origin' ? 'unless-redirected' : undefined;
}

/** An app may pass on a parsed query's value, which can be anything. */
function scopeFromApp(given: unknown): string[] {
  const names: unknown[] = [given].flat();
  if (names.every((name) => typeof name === 'string')) return splitScope(names);
  throw new GatewayError('invalid_scope', 400, message('error.badScope'));
}
