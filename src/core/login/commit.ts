// The moment at which a login becomes a session, in order with the browser's other logins and logouts.
import type { LoginRequest } from '../http/login-link.js';
import { NO_BROWSER } from '../session/browsers.js';
import { hashOf } from '../session/cookie.js';
import { type Session } from '../session/session-records.js';
import { tokensFrom } from '../session/tokens.js';
import type { Versioned } from '../store/records.js';
import { randomId } from '../util/random.js';
import type { Browser, Decisions, EventOf } from './browser-record.js';
import type { BrowserSession } from './browser-session.js';
import type { LoginContext } from './context.js';
import { AbandonedError, OtherUserError, SignedOutError } from './failures.js';
import { createSession, type ProvedLogin } from './new-session.js';
import { transition } from './transition.js';

export interface BrowserLogin extends ProvedLogin {
  readonly browser: BrowserSession;
  readonly presented: readonly BrowserSession[];
  readonly state: string;
  readonly login?: LoginRequest;
}

type SignedIn = Extract<Decisions['commit'], { type: 'signed in' }>;

/** Signs the browser in under a new cookie, so one planted before the login opens nothing. */
export function commitLogin(ctx: LoginContext, given: BrowserLogin): Promise<Session> {
  const { settings, sessionRecords, sessionEnder, requirements, clock } = ctx;
  const { request, browser, presented, provider, proved, login } = given;
  const { user, providerSession } = proved;
  const [secret, name] = [randomId(), randomId(16)];
  const [key, newCookie] = [sessionRecords.keyOf(name), hashOf(secret)];
  let rehearsed: EventOf<'commit'>;
  let seen: Versioned<Browser>;

  /** Tries the commit as things stand, and rejects as it would. Resolves to the browser's earlier sessions. */
  async function rehearse(): Promise<Session[]> {
    seen = await ctx.browsers.readVersioned(browser.id);
    const record = seen.value ?? NO_BROWSER;
    const [own, held] = [presented.map(({ session }) => session?.key), record.session?.key];
    const earlier = await sessionRecords.readAll([...own, held]);
    const live = earlier.filter((session) => sessionRecords.isLive(session.record));
    rehearsed = {
      type: 'commit',
      state: given.state,
      cookie: browser.cookie.hash,
      newCookie,
      session: { key, name, userId: user.id, providerSession },
      opened: live
        .filter((session) => own.includes(session.key))
        .map((session) => ({ key: session.key, userId: session.record.user.id })),
      gone: live.some((session) => session.key === held) ? undefined : held,
      popupId: undefined,
    };
    accepted(given, transition(record, rehearsed, clock())[1]);
    return earlier;
  }

  return createSession(ctx, given, {
    key,
    context: login?.fromApp?.context,
    async check() {
      await rehearse();
      if (request.isAbandoned) throw new AbandonedError();
    },
    async fields() {
      // Google sends a refresh token with the first consent only, so the same user's is carried over.
      const inherited = (await rehearse()).find(
        ({ record }) =>
          record.user.id === user.id &&
          record.tokens.refreshToken &&
          record.providerBinding === provider.mark.providerBinding,
      );
      const tokens = tokensFrom(proved.tokens, clock(), inherited?.record.tokens);
      return { tokens, browser: browser.id, cookies: [newCookie] };
    },
    async take(made) {
      if (request.isAbandoned) throw new AbandonedError();
      const isMet =
        login && !requirements.unmetByLogin(made.record, login, login.requiredScope ?? []);
      const popupId = isMet && login.mode.name === 'popup' ? login.mode.popupId : undefined;
      const decision = accepted(given, await browser.apply({ ...rehearsed, popupId }, seen));
      const session = decision.session.key === key ? made : await join(ctx, made, decision);
      for (const each of decision.end) await sessionEnder.replace(each, user.id);
      await browser.regenerate(secret, settings.session.maxAge, decision.session.name);
      return session;
    },
  });
}

/** Throws unless the browser is signed in. Only a session's own cookie may learn whose it is. */
function accepted({ presented, proved }: BrowserLogin, decision: Decisions['commit']): SignedIn {
  if (decision.type === 'signed in') return decision;
  if (decision.type === 'refused') throw new SignedOutError();
  const own = presented.find(({ session }) => session?.key === decision.session);
  throw new OtherUserError(own?.session?.record.user, proved.user);
}

/**
 * Moves a login into the session of one that overlapped it. The later tokens win, and a refresh that
 * is under way keeps its result only if the tokens are still those that it sent.
 */
async function join(
  { sessionRecords }: LoginContext,
  { key: ownKey, record: own }: Session,
  { session: { key }, replaced }: SignedIn,
): Promise<Session> {
  await sessionRecords.remove(ownKey);
  const record = await sessionRecords.update(key, ({ cookies = [], standing }) => ({
    ...own,
    standing,
    cookies: [...cookies.filter((hash) => !replaced.includes(hash)), ...(own.cookies ?? [])],
  }));
  if (!record) throw new SignedOutError();
  return { key, record };
}
