// The authorization code flow (RFC 6749, section 4.1, with PKCE) that logins and connects share.
// `transition` decides each step. A purpose says only where to go, and what to do with the tokens.
import { setTimeout as sleep } from 'node:timers/promises';
import { waiting } from '../../telemetry/observation.js';
import { isPrefetch } from '../http/origin.js';
import { type Handler, type PlainRequest, type Reply, withCookies } from '../http/request.js';
import { NO_BROWSER } from '../session/browsers.js';
import { hashOf } from '../session/cookie.js';
import type { Session } from '../session/session-records.js';
import { SECOND } from '../util/clock.js';
import { invalidRequest } from '../util/errors.js';
import type { Message } from '../util/messages.js';
import { randomId } from '../util/random.js';
import type { Authorization, EventOf, Refusal } from './browser-record.js';
import type { BrowserSession } from './browser-session.js';
import type { AuthorizationRequest, LoginContext } from './context.js';
import { AbandonedError, errorOf, failureOf, refusalError } from './failures.js';
import { transition } from './transition.js';

/** How long a reload waits for the exchange that its first request began. */
const PATIENCE = 5 * SECOND;
const ASK_EVERY = 100;

export type Secrets = Readonly<Record<'state' | 'codeVerifier' | 'nonce', string>>;

/** A callback whose state is known. `browser` is the cookie of the browser that began it, if it came. */
export interface Callback<Asked> extends AuthorizationRequest<Asked>, Secrets {
  readonly request: PlainRequest;
  readonly presented: readonly BrowserSession[];
  readonly browser: BrowserSession | undefined;
  readonly session: Session | undefined;
}

export type OwnCallback<Asked> = Callback<Asked> & { readonly browser: BrowserSession };

/** `Asked` is all that the purpose must remember. It is stored as JSON. */
export interface Purpose<Asked> {
  /** A state works only at the callback of its own purpose, which stops a mix-up (RFC 9700, 4.4.2). */
  readonly name: string;
  /** The callback's parameter that has the code. */
  readonly codeName: string;
  readonly prefetchMessage: Message;
  urlOf(asked: Asked, secrets: Secrets): Promise<string> | string;
  /** Exchanges the code, and keeps what it gives. It must tell the browser's record of its success. */
  complete(callback: OwnCallback<Asked>): Promise<Reply>;
  /** What a restart asks for, or undefined if what the first try achieved has been undone since. */
  restart(callback: Callback<Asked>, result: string | undefined): Promise<Asked | undefined>;
  /** Logs a failure, and gives the error that the user may see. */
  explain(request: PlainRequest, error: unknown): unknown;
  reportSuccess(callback: Callback<Asked>, result: string): Promise<Reply>;
  reportFailure(callback: Callback<Asked>, shown: unknown): Promise<Reply> | Reply;
  reportRefusal(callback: Callback<Asked>, refusal: Refusal): Promise<Reply>;
  /** For a state that is made up, another purpose's, or over an hour old. */
  reportUnknown(request: PlainRequest, session: Session | undefined): Reply;
}

interface Start<Asked> extends Pick<Authorization, 'kind' | 'once'> {
  readonly asked: Asked;
  readonly browser: BrowserSession;
  readonly session: Session | undefined;
  /** When the first try was begun, if a link repeats it. */
  readonly retries?: number | undefined;
}

/** Saves a new 256-bit state in the browser's session, and redirects to the provider. */
export function authorize<Asked>(
  ctx: LoginContext,
  request: PlainRequest,
  purpose: Purpose<Asked>,
  { asked, browser, session, retries, kind, once }: Start<Asked>,
): Promise<Reply> {
  return ctx.loginLimiter.run(async () => {
    // A provider that remembers the user would go on for a link that they never followed.
    if (isPrefetch(request.headers)) throw invalidRequest(purpose.prefetchMessage);
    const [state, userId] = [randomId(), session?.record.user.id];
    const saved = { asked, browserId: browser.id, begunAt: retries ?? Date.now() };
    const [location, save] = await requestOf(ctx, request, purpose, state, saved);
    const event: EventOf<'begin'> = {
      type: 'begin',
      cookie: browser.cookie.hash,
      authorization: { state, status: 'pending', kind, userId, once, isRestart: !!retries },
      successor: ctx.browserSessions.successors.get(Object(request.native) as object),
      retries,
    };
    // Until the redirect nobody has the state, so neither record is of use without the other.
    const [decision] = await waiting(request, 'store', () =>
      Promise.all([browser.apply(event), save()]),
    );
    if (decision.type === 'refused') throw refusalError(decision);
    const status = request.method === 'GET' ? 302 : 303;
    return withCookies(ctx.responses.redirect(request, status, location), browser.cookies());
  });
}

/** Resolves to the provider's URL, and the function that saves what it asks for. */
async function requestOf<Asked>(
  { authorizationRequests: records }: LoginContext,
  request: PlainRequest,
  purpose: Purpose<Asked>,
  state: string,
  { asked, browserId, begunAt }: Omit<AuthorizationRequest<Asked>, keyof Secrets>,
): Promise<[location: string, save: () => Promise<unknown>]> {
  const secrets = { codeVerifier: randomId(), nonce: randomId() };
  const location = await waiting(request, 'provider', async () =>
    purpose.urlOf(asked, { state, ...secrets }),
  );
  const key = records.keyOf(`${purpose.name} ${state}`);
  return [location, () => records.create(key, { asked, browserId, begunAt, ...secrets })];
}

export function readRequest<Asked>(
  { authorizationRequests: records }: LoginContext,
  purposeName: string,
  state: string,
): Promise<AuthorizationRequest<Asked> | undefined> {
  const found = records.read(records.keyOf(`${purposeName} ${state}`));
  return found as Promise<AuthorizationRequest<Asked> | undefined>;
}

/** The redirect URI. Nothing in its query is believed until `transition` has accepted the state. */
export function callbackRoute<Asked>(ctx: LoginContext, purpose: Purpose<Asked>): Handler {
  const { browserSessions, browsers, guard, rateLimit, responses, clock } = ctx;

  async function handle(request: PlainRequest): Promise<Reply> {
    const state = request.query.get('state') ?? '';
    const [saved, presented, session] = await waiting(request, 'store', () =>
      Promise.all([
        readRequest<Asked>(ctx, purpose.name, state),
        browserSessions.presented(request),
        guard.sessionOf(request),
      ]),
    );
    if (!saved) {
      await rateLimit.count(request, 'failed sign-ins');
      return purpose.reportUnknown(request, session);
    }
    const browser = presented.findLast(({ id }) => id === saved.browserId);
    const callback = { state, request, presented, browser, session, ...saved };
    const deadline = performance.now() + PATIENCE;
    for (; ; await sleep(ASK_EVERY)) {
      const mayWait = !request.isAbandoned && performance.now() < deadline;
      const reply = await step(callback, eventOf(callback, mayWait));
      if (reply) return reply;
    }
  }

  function eventOf(callback: Callback<Asked>, mayWait: boolean): EventOf<'callback'> {
    const { request, state, browser, session } = callback;
    const error = request.query.get('error');
    const code = error === null ? request.query.get(purpose.codeName) : null;
    return {
      type: 'callback',
      state,
      cookie: browser?.cookie.hash,
      code: hashOf(code ?? `error ${error}`),
      hasCode: code !== null,
      userId: session?.record.user.id,
      nextState: randomId(),
      mayWait,
    };
  }

  async function step(
    callback: Callback<Asked>,
    event: EventOf<'callback'>,
  ): Promise<Reply | undefined> {
    const { request, browser, browserId } = callback;
    const decision = browser
      ? await waiting(request, 'store', () => browser.apply(event))
      : transition((await browsers.read(browserId)) ?? NO_BROWSER, event, clock())[1];
    switch (decision.type) {
      case 'wait':
        return undefined;
      case 'exchange':
        return browser && purpose.complete({ ...callback, browser }).catch(fail(callback));
      case 'succeeded':
        return purpose.reportSuccess(callback, decision.result);
      case 'failed':
        return purpose.reportFailure(callback, errorOf(decision.failure, event.hasCode));
      case 'refused':
        return purpose.reportRefusal(callback, decision);
      case 'restart': {
        await rateLimit.count(request);
        const asked = await purpose.restart(callback, decision.result);
        if (!asked) return purpose.reportRefusal(callback, { type: 'refused', reason: 'used' });
        const next = { ...callback, asked, state: event.nextState };
        return requestOf(ctx, request, purpose, next.state, next)
          .then(([location, save]) => save().then(() => responses.redirect(request, 303, location)))
          .catch(fail({ ...callback, state: next.state }));
      }
    }
  }

  function fail(callback: Callback<Asked>): (error: unknown) => Promise<Reply> {
    return async (error) => {
      const shown = purpose.explain(callback.request, error);
      // Nobody reads this reply, and a repeat of the callback must find no outcome.
      if (error instanceof AbandonedError) throw error;
      await settle(ctx, callback, { status: 'failed', failure: failureOf(shown) });
      return purpose.reportFailure(callback, shown);
    };
  }

  return (request) => ctx.callbackLimiter.run(() => handle(request));
}

/** Notes an outcome for a repeat of the callback. It stands even if this write fails. */
export async function settle(
  { browsers }: LoginContext,
  { browserId, state }: Pick<Callback<unknown>, 'browserId' | 'state'>,
  fields: EventOf<'amend'>['fields'],
): Promise<void> {
  await browsers.apply(browserId, { type: 'amend', state, fields }).catch(() => undefined);
}
