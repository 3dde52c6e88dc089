// The core's purpose for an authorization: to sign the user in.
import { waiting } from '../../telemetry/observation.js';
import { loginLink, type LoginRequest } from '../http/login-link.js';
import { type Reply, withCookies } from '../http/request.js';
import type { ConfiguredProvider } from '../providers/providers.js';
import type { Session } from '../session/session-records.js';
import { GatewayError, invalidRequest } from '../util/errors.js';
import { message } from '../util/messages.js';
import { type Callback, type OwnCallback, type Purpose, settle } from './authorization.js';
import type { Refusal } from './browser-record.js';
import { commitLogin } from './commit.js';
import type { LoginContext } from './context.js';
import { logFailure, OtherUserError, refusalError } from './failures.js';
import {
  askToSwitch,
  otherWaysIn,
  reportFailure,
  reportSuccess,
  tryAgainLink,
  UNFINISHED,
} from './results.js';
import { hasSignedOutSince } from './transition.js';

export interface AskedLogin {
  readonly login: LoginRequest;
  /** What the provider is asked for, and which of that the user may untick. */
  readonly scope: readonly string[];
  readonly optional: readonly string[];
}

/** The new tokens replace the session's, so they must cover what was granted before. */
export function askedOf(
  { settings, providers }: LoginContext,
  provider: ConfiguredProvider,
  login: LoginRequest,
  session: Session | undefined,
  earlier: readonly string[] = [],
): AskedLogin {
  const granted = session && providers.of(session.record) === provider ? session.record.scope : [];
  const wanted = [...new Set([...login.scope, ...earlier, ...granted])];
  const isEssential = new Map(Object.entries(login.essential ?? {}));
  const optional = wanted.filter(
    (name) => !(isEssential.get(name) ?? !settings.optionalScopes.includes(name)),
  );
  return { login, scope: provider.client.withIdentityScope(wanted, optional), optional };
}

export function signInPurpose(
  ctx: LoginContext,
  provider: ConfiguredProvider,
): Purpose<AskedLogin> {
  const { site, providers, requirements, guard, rateLimit, responses } = ctx;

  async function complete(callback: OwnCallback<AskedLogin>): Promise<Reply> {
    const { request, asked, browser, state, codeVerifier, nonce } = callback;
    const { login, scope } = asked;
    request.uiLocales = login.uiLocales;
    const exchangedAt = Date.now();
    const expected = { state, codeVerifier, nonce, scope, maxAge: login.maxAge };
    const proved = providers.qualify(
      provider,
      await waiting(request, 'provider', () => provider.client.exchange(request.query, expected)),
    );
    const standing = login.isRetry ? await guard.sessionOf(request) : undefined;
    if (standing?.record.user.id === proved.user.id && covers(standing, login)) {
      // Another tab has signed this user in meanwhile, and is using that session.
      await settle(ctx, callback, { status: 'succeeded', result: proved.user.id });
      return reportSuccess(ctx, request, login, { status: 303, session: standing });
    }
    const session = await commitLogin(ctx, { provider, proved, exchangedAt, login, ...callback });
    const options = { status: 303, session, browser } as const;
    // The earlier session has gone, so the cookie must reach the browser even if the report fails.
    const reply = await reportSuccess(ctx, request, login, options).catch((error: unknown) =>
      reportFailure(ctx, request, login, error, options),
    );
    return withCookies(reply, browser.cookies());
  }

  function covers({ record }: Session, login: LoginRequest): boolean {
    return login.interactive === 'auto' && !requirements.unmetByLogin(record, login, login.scope);
  }

  async function refuse(callback: Callback<AskedLogin>, refusal: Refusal): Promise<Reply> {
    const { request, presented, session, begunAt } = callback;
    const { login } = callback.asked;
    request.uiLocales = login.uiLocales;
    const isStopped = presented.some(({ record }) => hasSignedOutSince(record, begunAt));
    const hasCode = request.query.has('code') && !request.query.has('error');
    if (refusal.reason === 'unclaimed' && hasCode && !isStopped && !login.fromApp) {
      // Several tabs began before any had a cookie, and only the last one's was kept. Anybody can send
      // this URL to a victim, so the restart is a link that they could have sent as well.
      const url = loginLink(site, login, begunAt);
      return responses.error(request, invalidRequest(message('error.interrupted')), {
        title: message('title.oneMoment'),
        action: { label: message('action.continue'), url },
        headers: { refresh: `0; url=${url}` },
      });
    }
    await rateLimit.count(request, 'failed sign-ins');
    const error =
      ctx.cookie.read(request.headers.cookie).length === 0
        ? invalidRequest(message('error.noCookie'))
        : refusalError(refusal);
    return reportFailure(ctx, request, login, logFailure(ctx, request, error, provider), {
      status: 303,
      title: UNFINISHED,
      // With a session, a plain link would lead into the app without a word.
      action: tryAgainLink(ctx, session ? { ...login, interactive: 'always' } : login),
      session,
    });
  }

  return {
    name: `login ${provider.id} ${provider.binding}`,
    codeName: 'code',
    prefetchMessage: message('error.prefetch'),
    urlOf: ({ login: { maxAge }, scope, optional }, secrets) =>
      provider.client.authorizationUrl({ scope, maxAge, ...secrets }, optional),
    complete,
    restart: ({ asked, session }) =>
      Promise.resolve(askedOf(ctx, provider, asked.login, session, asked.scope)),
    explain: (request, error) => logFailure(ctx, request, error, provider),
    reportRefusal: refuse,
    reportSuccess(callback) {
      const { request, asked, session, browser } = callback;
      if (!session) return refuse(callback, { type: 'refused', reason: 'used' });
      request.uiLocales = asked.login.uiLocales;
      return reportSuccess(ctx, request, asked.login, { status: 303, session, browser });
    },
    async reportFailure({ request, asked: { login }, browser }, shown) {
      request.uiLocales = login.uiLocales;
      if (shown instanceof OtherUserError) return askToSwitch(ctx, request, login, shown);
      return reportFailure(ctx, request, login, shown, {
        status: 303,
        // The app may have a session of its own, so the page must not say that nobody is signed in.
        title:
          login.fromApp && shown instanceof GatewayError && shown.status === 403
            ? UNFINISHED
            : undefined,
        action: tryAgainLink(ctx, login),
        ...(await otherWaysIn(ctx, provider, login, shown)),
        session: (await guard.identify(request)).session,
        browser,
      });
    },
    // Nothing says what the login was for, so being signed in is no sign that it succeeded.
    reportUnknown(request, session) {
      const reason = message('error.expiredOrForeign');
      const error = invalidRequest(session ? message('error.stillSignedIn', { reason }) : reason);
      const action = { label: message('action.signIn'), url: loginLink(site, {}) };
      return responses.error(request, logFailure(ctx, request, error, provider), {
        title: UNFINISHED,
        action: session ? undefined : action,
        mayEndPopup: true,
      });
    },
  };
}
