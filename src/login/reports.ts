// The end of a login, reported in the way that its page asked for.
import type { Request, Response } from 'express';
import { HOUR, SECOND } from '../common/clock.js';
import { AccessDeniedError, GatewayError } from '../common/errors.js';
import { insufficientScope } from '../access/guard.js';
import { loginLink, type LoginRequest, type ReplyTo } from '../http/login-link.js';
import { withQuery } from '../http/site.js';
import type { Link } from '../pages/views.js';
import type { Session } from '../sessions/session-records.js';
import { sendCookies } from './authorize.js';
import { CancelledError } from './failures.js';
import type { LoginNeeds } from './needs.js';
import type { LoginOutcome } from './popup-outcomes.js';

/** What pages get in place of a token or a code. It is no secret, and means "use the cookie". */
export const STAND_IN = 'lwa-gateway-session';
/** Amazon's script gives every failure an `error_uri`. This page explains the codes. */
export const ERROR_URI = 'https://www.rfc-editor.org/rfc/rfc6749#section-4.1.2.1';

/** The link that starts a login again. One that the app began can be begun only by the app. */
export function tryAgainLink(request: LoginRequest, { site }: LoginNeeds): Link {
  return request.fromApp
    ? { label: 'Go back and start again', url: request.returnTo }
    : { label: 'Try again', url: loginLink(site, request) };
}

interface FailureOptions {
  /** The next step that an error page offers. */
  readonly action?: Link | undefined;
  /** The session that stands, which the page must not deny. */
  readonly session?: Session | undefined;
  /** The title of the page when no session stands. */
  readonly title?: string;
  /** The browser that began the login. Default: the one that the request's cookie names. */
  readonly browserId?: string | undefined;
}

export class LoginReply {
  readonly #req: Request;
  readonly #res: Response;
  readonly #needs: LoginNeeds;
  readonly #status: 302 | 303;

  constructor(req: Request, res: Response, needs: LoginNeeds, status: 302 | 303) {
    this.#req = req;
    this.#res = res;
    this.#needs = needs;
    this.#status = status;
  }

  async succeed(request: LoginRequest, session: Session, browserId?: string): Promise<void> {
    const { provider, sessionRecords, clock } = this.#needs;
    const { record } = session;
    const { mode, returnTo, pageState, requiredScope = [] } = request;
    if (!provider.covers(record.scope, requiredScope)) {
      const action = tryAgainLink(request, this.#needs);
      return this.fail(request, insufficientScope(requiredScope), { action, session, browserId });
    }
    if (mode.name === 'popup') {
      await this.#keepOutcome(mode.popupId, {}, { session, browserId });
      return this.#closePopup(request, mode.popupId, 'You are signed in');
    }
    if (mode.name === 'redirect') return this.#redirect(returnTo);
    // At most Amazon's own hour: pages hand this to `setTimeout`, which overflows at 25 days.
    const expiresIn = Math.floor(Math.min(sessionRecords.expiryOf(record) - clock(), HOUR) / SECOND);
    const standIn =
      mode.responseType === 'code'
        ? { code: STAND_IN }
        : { access_token: STAND_IN, token_type: 'bearer', expires_in: String(expiresIn) };
    this.#respondAt(returnTo, { ...standIn, scope: record.scope.join(' '), state: pageState });
  }

  async fail(replyTo: ReplyTo, thrown: unknown, options: FailureOptions = {}): Promise<void> {
    const [req, res, { respond }] = [this.#req, this.#res, this.#needs];
    const { mode } = replyTo;
    const sendTo = thrown instanceof AccessDeniedError ? thrown.redirectTo : undefined;
    if (sendTo && mode.name !== 'popup') return this.#redirect(sendTo);
    const { error: shown, title } = options.session
      ? besideSession(thrown, options.title)
      : { error: thrown, title: options.title };
    if (mode.name === 'redirect') {
      return respond.error(req, res, shown, { action: options.action, title });
    }
    const error = respond.toPublic(req, shown);
    if (mode.name === 'next') return this.failAtReturnAddress(replyTo, error);
    const outcome = { ...outcomeOf(error), ...(sendTo && { error_uri: sendTo }) };
    // In an outage, or in a browser that keeps no cookie, the page alone tells the opener.
    await this.#keepOutcome(mode.popupId, outcome, options).catch(() => undefined);
    this.#closePopup(replyTo, mode.popupId, title ?? 'Sign-in did not finish', error);
  }

  failAtReturnAddress({ returnTo, pageState, mode }: ReplyTo, error: GatewayError): void {
    const error_uri = mode.name === 'next' ? ERROR_URI : undefined;
    this.#respondAt(returnTo, { ...outcomeOf(error), error_uri, state: pageState });
  }

  /** The fields of an earlier response go, so that an old error is not read beside a new success. */
  #respondAt(address: string, fields: Record<string, string | undefined>): void {
    const earlier = {
      error: undefined,
      error_description: undefined,
      error_uri: undefined,
      access_token: undefined,
    };
    this.#redirect(withQuery(address, { ...earlier, ...fields }));
  }

  #redirect(location: string): void {
    this.#needs.respond.redirect(this.#req, this.#res, this.#status, location);
  }

  /** A browser with no cookie gets one, by which it can ask for the outcome. */
  async #keepOutcome(
    popupId: string | undefined,
    outcome: LoginOutcome,
    { session, browserId }: FailureOptions,
  ): Promise<void> {
    const { browserSessions, popupOutcomes } = this.#needs;
    if (!popupId) return;
    if (browserId) return popupOutcomes.record(browserId, popupId, outcome);
    const browser = await browserSessions.current(this.#req.headers.cookie, session?.key);
    await popupOutcomes.record(browser.browserId, popupId, outcome);
    sendCookies(this.#res, browser);
  }

  #closePopup(
    replyTo: ReplyTo,
    popupId: string | undefined,
    title: string,
    error?: GatewayError,
  ): void {
    this.#needs.respond.page(this.#req, this.#res, {
      name: 'popup',
      status: error?.status ?? 200,
      title,
      variables: {
        popupId,
        openerOrigin: new URL(replyTo.returnTo).origin,
        message: error?.message ?? '',
      },
      endsPopupWith: error,
    });
  }
}

/** "You were not signed in" would be untrue for a user whose earlier sign-in stands. */
function besideSession(
  error: unknown,
  title: string | undefined,
): { error: unknown; title: string | undefined } {
  if (error instanceof CancelledError) {
    const message = `${error.message} You are still signed in.`;
    return { error: new CancelledError(message), title: 'Nothing more was shared' };
  }
  const isRefusal = error instanceof GatewayError && error.code === 'access_denied';
  return { error, title: isRefusal ? 'You are still signed in as before' : title };
}

function outcomeOf({ code, message }: GatewayError): { error: string; error_description: string } {
  return { error: code, error_description: message };
}
