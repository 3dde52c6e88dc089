// The state machine behind every login, connect and logout. It is pure: the store applies it to a
// browser's record by compare-and-swap, which puts all of that browser's requests in one order.
// The numbers are those of the rules in docs/sessions.md.
import { MINUTE } from '../util/clock.js';
import { sameSecret } from '../util/random.js';
import type {
  Authorization,
  Browser,
  BrowserEvent,
  Decisions,
  EventOf,
  PopupOutcome,
  Refusal,
} from './browser-record.js';

/** How long a state can be redeemed, and how long a response may be on its way with a new cookie. */
export const IN_FLIGHT_FOR = 15 * MINUTE;
/** Of each: cookies, authorizations and popups. */
const MOST_KEPT = 20;
/** Each click on the provider's button brings a new code, and each code restarts once. */
const MOST_RESTARTS = 5;

export type Step<Type extends keyof Decisions> = readonly [next: Browser, Decisions[Type]];

/** The next record, which is the given one if nothing changes, and what the caller must do. */
export function transition<Event extends BrowserEvent>(
  browser: Browser,
  event: Event,
  now: number,
): Step<Event['type']> {
  const step = { begin, callback, commit, amend, popup, logout }[event.type];
  return step(browser, event as never, now) as Step<Event['type']>;
}

function begin(browser: Browser, event: EventOf<'begin'>, now: number): Step<'begin'> {
  const { authorization, cookie, successor, retries = Infinity } = event;
  if (!isCurrent(browser, cookie, now)) return [browser, refuse('foreign')];
  if (hasSignedOutSince(browser, retries)) return [browser, refuse('stopped')];
  if (find(browser, authorization.state)) return [browser, { type: 'go on' }];
  const cookies = [...holdersOf(browser, cookie), ...(successor ? [successor] : [])];
  return [add(browser, cookie, { cookies, at: now, ...authorization }), { type: 'go on' }];
}

/** RFC 6749, section 10.12: a state works once, in the browser that began it. */
function callback(browser: Browser, event: EventOf<'callback'>, now: number): Step<'callback'> {
  const own = find(browser, event.state);
  if (!own) return [browser, refuse('foreign')];
  const isPending = own.status === 'pending';
  if (!isOwn(browser, own, event.cookie, now)) {
    const isFresh = isPending && !own.isStopped && !own.isRestart;
    return [browser, refuse(isFresh ? 'unclaimed' : 'foreign')];
  }
  if (isStopped(own, event.userId)) return [browser, refuse('stopped')];
  const twin = browser.authorizations.find(
    (each) =>
      own.once !== undefined &&
      each.once === own.once &&
      (each.status === 'succeeded' || (each.status === 'exchanging' && each !== own)),
  );
  if (twin && event.hasCode) {
    const mayLearn = isOwn(browser, twin, event.cookie, now) && !isStopped(twin, event.userId);
    return [browser, (mayLearn ? outcomeOf(browser, twin, event) : undefined) ?? refuse('used')];
  }
  if (!isPending) return repeatedCallback(browser, own, event, now);
  if (isExpired(own, now)) return [browser, refuse(event.hasCode ? 'expired' : 'cancelled')];
  const next = change(browser, own.state, { status: 'exchanging', code: event.code });
  return [next, { type: 'exchange' }];
}

/** Rules 3 and 4: a spent state is never exchanged. It gives its true outcome, or starts again. */
function repeatedCallback(
  browser: Browser,
  own: Authorization,
  event: EventOf<'callback'>,
  now: number,
): Step<'callback'> {
  const { code, cookie = '', hasCode } = event;
  const restarts = browser.authorizations.filter(({ restartOf }) => restartOf?.state === own.state);
  const restart = restarts.find(({ restartOf }) => restartOf?.code === code);
  const isRepeat = code === own.code;
  if (!isRepeat && !hasCode) return [browser, { ...refuse('cancelled'), result: own.result }];

  // A fault that may pass is worth another try, unless this code has had one.
  const mayPass = hasCode && !restart && (own.failure?.status ?? 0) >= 500;
  const outcome =
    (restart && outcomeOf(browser, restart, event)) ??
    (isRepeat ? outcomeOf(browser, own, event) : undefined);
  if (outcome && !mayPass) return [browser, outcome];

  const wasSeen = own.status === 'failed' || hasArrived(browser, own, cookie);
  const isBound = own.kind === 'context' || own.kind === 'consent';
  const mayRestart =
    hasCode &&
    !restart &&
    restarts.length < MOST_RESTARTS &&
    // Unless the user saw how a restart ended, it is the last try, so nothing loops.
    (wasSeen || !own.isRestart) &&
    !(isRepeat && wasSeen && !mayPass) &&
    // What the app gave lasts no longer than the first try, and reaches no later user.
    !(isBound && isExpired(own, now)) &&
    !(own.kind === 'context' && own.isOvertaken);
  if (!mayRestart) return [browser, outcome ?? refuse('used')];
  const next = add(browser, cookie, {
    state: event.nextState,
    status: 'pending',
    kind: own.kind,
    userId: own.userId,
    isRestart: true,
    restartOf: { state: own.state, code },
    cookies: holdersOf(browser, cookie),
    at: isBound ? own.at : now,
  });
  return [next, { type: 'restart', result: own.result }];
}

/** Rule 4: a login has succeeded only for a request that holds its user's session. */
function outcomeOf(
  browser: Browser,
  authorization: Authorization,
  { cookie = '', userId, mayWait }: EventOf<'callback'>,
): Decisions['callback'] | undefined {
  const { kind, status, failure, result } = authorization;
  if (failure) return { type: 'failed', failure };
  if (kind === 'consent' && status === 'exchanging' && mayWait) return { type: 'wait' };
  const holds = kind === 'consent' || userId === result;
  return result !== undefined && holds && hasArrived(browser, authorization, cookie)
    ? { type: 'succeeded', result }
    : undefined;
}

/** Rules 1, 2 and 7: a login becomes the browser's session, under a new cookie. */
function commit(browser: Browser, event: EventOf<'commit'>, now: number): Step<'commit'> {
  const { state, cookie, newCookie, session: made } = event;
  // A write whose response was lost is made again.
  if (placeOf(browser, newCookie) !== -1) return [browser, committed(browser, event)];
  const own = find(browser, state);
  if (own?.status !== 'exchanging' || own.isStopped) return [browser, refuse('stopped')];

  const held = browser.session?.key === event.gone ? undefined : browser.session;
  const other = [...event.opened, held].find((each) => each && each.userId !== made.userId);
  if (other && own.kind === 'automatic') return [browser, { type: 'ask', session: other.key }];

  // The browser may yet end up with any cookie that is on its way, so the same user's are joined.
  const isSame = held?.userId === made.userId && held.providerSession === made.providerSession;
  const joined = browser.cookies
    .filter(({ id, at }) => id !== cookie && isSame && opens(browser, id) && isInFlight(at, now))
    .map(({ id }) => id);
  const into = held && joined.length > 0 ? held : made;
  const issued = issue(browser, [cookie, ...joined], { id: newCookie, at: now, session: into });
  const next: Browser = {
    ...withPopup(issued, event.popupId, {}),
    session: { ...into, cookies: [...joined, newCookie] },
    authorizations: issued.authorizations.map((each) =>
      each.state === state
        ? { ...each, status: 'succeeded', result: made.userId, issued: newCookie }
        : { ...each, isOvertaken: true },
    ),
  };
  return [next, committed(next, event)];
}

function committed(browser: Browser, event: EventOf<'commit'>): Decisions['commit'] {
  const place = placeOf(browser, event.newCookie);
  const { key, name } = browser.cookies[place]?.session ?? event.session;
  const earlier = browser.cookies.slice(0, place);
  const keys = [...earlier.map(({ session }) => session?.key), ...event.opened.map((s) => s.key)];
  return {
    type: 'signed in',
    session: { key, name },
    replaced: earlier.filter(({ id }) => !opens(browser, id)).map(({ id }) => id),
    end: [...new Set(keys)].filter((each) => each !== undefined).filter((each) => each !== key),
  };
}

/** Notes how an exchange ended without a login, or what its purpose has learnt on the way. */
function amend(browser: Browser, { state, from, fields }: EventOf<'amend'>): Step<'amend'> {
  const status = find(browser, state)?.status;
  if (!status || (from && status !== from)) return [browser, refuse('foreign')];
  return [change(browser, state, fields), { type: 'go on' }];
}

function popup(browser: Browser, event: EventOf<'popup'>, now: number): Step<'popup'> {
  if (!isCurrent(browser, event.cookie, now)) return [browser, undefined];
  const next = withPopup(browser, event.popupId, event.outcome);
  return [next === browser ? browser : withoutReplaced(next, event.cookie), undefined];
}

/** Rule 2: all that the browser has begun stops, and each session ends that it may have been given. */
function logout(browser: Browser, event: EventOf<'logout'>, now: number): Step<'logout'> {
  const { cookie, newCookie, at } = event;
  if (cookie && !isCurrent(browser, cookie, now)) return [browser, { end: [], isIssued: false }];
  const next: Browser = {
    ...browser,
    session: undefined,
    signedOutAt: at,
    authorizations: browser.authorizations.map((each) => ({ ...each, isStopped: true })),
  };
  const keys = browser.cookies.flatMap(({ session }) => (session ? [session.key] : []));
  const end = [...new Set(keys)];
  // The next user must not go on with a cookie of which this one may have kept a copy.
  return cookie && newCookie && (opens(browser, cookie) || event.wasRevoked)
    ? [issue(next, [cookie], { id: newCookie, at: now }), { end, isIssued: true }]
    : [next, { end, isIssued: false }];
}

/**
 * Rule 5: whether the browser may still hold this cookie. It does not once a later one has come back
 * or has had time to arrive, and whoever sends it then has a copy.
 */
export function isCurrent(browser: Browser, cookie: string, now: number): boolean {
  const place = placeOf(browser, cookie);
  const later = browser.cookies.slice(place + 1);
  return place !== -1 && (opens(browser, cookie) || later.every(({ at }) => isInFlight(at, now)));
}

export function isOwn(
  browser: Browser,
  { cookies }: Authorization,
  cookie: string | undefined,
  now: number,
): boolean {
  return cookie !== undefined && cookies.includes(cookie) && isCurrent(browser, cookie, now);
}

/** `userId` is who is signed in now. A context or a consent is about whoever was signed in then. */
export function isStopped(authorization: Authorization, userId: string | undefined): boolean {
  const { kind, userId: then } = authorization;
  if (authorization.isStopped) return true;
  if (kind === 'context') return !!then && !!userId && userId !== then;
  return kind === 'consent' && userId !== then;
}

export function isExpired({ at }: Authorization, now: number): boolean {
  return !isInFlight(at, now);
}

export function hasSignedOutSince(browser: Browser | undefined, time: number): boolean {
  return (browser?.signedOutAt ?? -Infinity) >= time;
}

export function find(browser: Browser | undefined, state: string): Authorization | undefined {
  return browser?.authorizations.find((each) => sameSecret(each.state, state));
}

function isInFlight(since: number, now: number): boolean {
  return now - since < IN_FLIGHT_FOR;
}

function placeOf({ cookies }: Browser, cookie: string): number {
  return cookies.findIndex(({ id }) => id === cookie);
}

function opens({ session }: Browser, cookie: string): boolean {
  return session?.cookies.includes(cookie) ?? false;
}

/** The browser may swap a cookie for any other of its session. */
function holdersOf(browser: Browser, cookie: string): readonly string[] {
  return browser.session && opens(browser, cookie) ? browser.session.cookies : [cookie];
}

/** Whether it succeeded, and the request has the cookie that it gave, if any, or a later one. */
function hasArrived(browser: Browser, { status, issued }: Authorization, cookie: string): boolean {
  return status === 'succeeded' && placeOf(browser, cookie) >= placeOf(browser, issued ?? '');
}

/** A new cookie takes over what the replaced ones have begun, and nothing that they begin later. */
function issue(browser: Browser, replaced: string[], cookie: Browser['cookies'][0]): Browser {
  return {
    ...browser,
    cookies: [...browser.cookies, cookie].slice(-MOST_KEPT),
    authorizations: browser.authorizations.map((each) =>
      each.cookies.some((id) => replaced.includes(id))
        ? { ...each, cookies: [...each.cookies, cookie.id].slice(-MOST_KEPT) }
        : each,
    ),
  };
}

/** This cookie has come back, so the browser is done with those before it. */
function withoutReplaced(browser: Browser, cookie: string): Browser {
  const place = placeOf(browser, cookie);
  const cookies = browser.cookies.filter(({ id }, index) => index >= place || opens(browser, id));
  return { ...browser, cookies };
}

function add(browser: Browser, cookie: string, added: Authorization): Browser {
  const authorizations = [...browser.authorizations, added].slice(-MOST_KEPT);
  return { ...withoutReplaced(browser, cookie), authorizations };
}

function change(browser: Browser, state: string, fields: Partial<Authorization>): Browser {
  const authorizations = browser.authorizations.map((each) =>
    each.state === state ? { ...each, ...fields } : each,
  );
  return { ...browser, authorizations };
}

/** The first failure stays until a success replaces it: a double click can bring both. */
function withPopup(browser: Browser, id: string | undefined, outcome: PopupOutcome): Browser {
  const known = browser.popups.find((each) => each.id === id);
  if (!id || (known && (outcome.error ?? !known.outcome.error))) return browser;
  const others = browser.popups.filter((each) => each !== known);
  return { ...browser, popups: [...others, { id, outcome }].slice(-MOST_KEPT) };
}

function refuse(reason: Refusal['reason']): Refusal {
  return { type: 'refused', reason };
}
