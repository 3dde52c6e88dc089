// express-session issues the cookie, and its session is the browser's record with the states in it.
import type { Request, RequestHandler, Response } from 'express';
import expressSession from 'express-session';
import { ServerResponse } from 'node:http';
import { waiting } from '../../telemetry/observation.js';
import type { PlainRequest } from '../http/request.js';
import { NO_BROWSER } from '../session/browsers.js';
import type { SessionContext } from '../session/context.js';
import { type Cookie, cookieIdOf, type SessionCookie } from '../session/cookie.js';
import { isOpenedBy, type Session } from '../session/session-records.js';
import type { Versioned } from '../store/records.js';
import { randomId } from '../util/random.js';
import type { Browser, BrowserEvent, Decisions } from './browser-record.js';
import { isCurrent } from './transition.js';

/** What express-session holds during a request. Saving it applies `event` to the stored record. */
interface SessionData {
  browserId?: string;
  /** The record as it was last read, until an event has changed it. */
  seen?: Versioned<Browser> | undefined;
  isReplaced?: boolean;
  /** What the record starts as, if there is none yet. */
  first?: Browser | undefined;
  event?: BrowserEvent;
  decision?: unknown;
}

/**
 * What express-session reads from a request, and what it adds to it. This is in the published
 * declarations, so it names none of that library's types, which users do not have.
 */
interface StandInRequest {
  readonly method: 'GET';
  readonly url: '/';
  readonly headers: { cookie?: string };
  readonly secure: boolean;
  /** The id that express-session gives its next cookie. */
  nextId: string;
  sessionID: string;
  session: SessionData &
    Record<'save' | 'regenerate', (done: (error: unknown) => void) => void> & {
      readonly cookie: { maxAge?: number };
    };
}

type Done = (error?: unknown, data?: expressSession.SessionData) => void;
type Dependencies = SessionContext & { readonly cookie: SessionCookie };

class BrowserStore extends expressSession.Store {
  readonly #deps: Dependencies;

  constructor(deps: Dependencies) {
    super();
    this.#deps = deps;
  }

  override get(id: string, done: Done): void {
    this.#find(this.#deps.cookie.parse(id)).then(
      (found) => done(null, found && { cookie: new expressSession.Cookie(), ...found }),
      done,
    );
  }

  override set(_id: string, given: expressSession.SessionData, done: Done): void {
    const session = given as unknown as Required<SessionData>;
    this.#deps.browsers
      .apply(session.browserId, session.event, session.first, session.seen)
      .then(([, decision]) =>
        Object.assign(session, { decision, first: undefined, seen: undefined }),
      )
      .then(() => done(), done);
  }

  /** The record belongs to the browser, and outlasts each of its cookies. */
  override destroy(_id: string, done: Done): void {
    done();
  }

  /**
   * A cookie that its browser has replaced or forgotten counts as a browser of its own, so it learns
   * and ends nothing of the next user's. It keeps its id, so a slow login never replaces a newer
   * cookie. Only if it has been replaced there too does it count as no cookie at all.
   */
  async #find({ browser, hash }: Cookie): Promise<SessionData | undefined> {
    const { browsers, clock } = this.#deps;
    const named = browser === undefined ? undefined : await browsers.readVersioned(browser);
    if (browser && named?.value && isCurrent(named.value, hash, clock())) {
      return { browserId: browser, seen: named };
    }
    const own = await browsers.readVersioned(hash);
    if (own.value && !isCurrent(own.value, hash, clock())) return undefined;
    return { browserId: hash, seen: own, isReplaced: named?.value !== undefined };
  }
}

/** The express-session of one cookie, during a login, a connect or a logout. */
export class BrowserSession {
  readonly id: string;
  /** As it was when the request came. */
  readonly record: Browser | undefined;
  readonly cookie: Cookie;
  /** What the cookie opens, as stored. It may have expired. */
  readonly session: Session | undefined;
  /** Whether the request brought no cookie that counts. */
  readonly isNew: boolean;
  readonly isReplaced: boolean;
  readonly #req: StandInRequest;
  readonly #res: ServerResponse;

  constructor(req: StandInRequest, res: ServerResponse, cookie: Cookie, session?: Session) {
    [this.#req, this.#res, this.cookie, this.session] = [req, res, cookie, session];
    this.isNew = req.session.browserId === undefined;
    this.id = req.session.browserId ??= cookie.browser ?? cookie.hash;
    this.record = req.session.seen?.value;
    this.isReplaced = req.session.isReplaced ?? false;
  }

  /** `seen` is a later read of the record than the request's own. */
  async apply<Event extends BrowserEvent>(
    event: Event,
    seen = this.#req.session.seen,
  ): Promise<Decisions[Event['type']]> {
    const { session } = this.#req;
    Object.assign(session, { event, seen });
    await untilDone((done) => session.save(done));
    return session.decision as Decisions[Event['type']];
  }

  /** Moves to a new cookie, whose hash an event has put in the record. No event may follow. */
  async regenerate(secret: string, maxAge: number, sessionName?: string): Promise<void> {
    this.#req.nextId = cookieIdOf(this.id, sessionName, secret);
    await untilDone((done) => this.#req.session.regenerate(done));
    this.#req.session.cookie.maxAge = maxAge;
  }

  /** The `Set-Cookie` values: one if the id is new, else none. Take them once every write is done. */
  cookies(): string[] {
    const header = this.#res.writeHead(200).getHeader('set-cookie');
    return Array.isArray(header) ? header : [];
  }
}

/** `util.promisify` copies a function's properties each time, which showed in a login's profile. */
function untilDone(start: (done: (error?: unknown) => void) => void): Promise<void> {
  return new Promise((resolve, reject) => {
    // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- passed on as it came
    start((error) => (error ? reject(error) : resolve()));
  });
}

/**
 * Runs express-session on a stand-in request and response. On the real ones it would give way to
 * the host's own session, judge `Secure` by the last hop, and send its cookie before it had saved.
 */
export class BrowserSessions {
  /** The cookie that a logout has issued, by the host's request, which may go on to begin a login. */
  readonly successors = new WeakMap<object, string>();
  readonly #deps: Dependencies;
  readonly #middleware: RequestHandler;

  constructor(ctx: SessionContext, cookie: SessionCookie) {
    const { name, secrets, secure, domain } = cookie;
    this.#deps = { ...ctx, cookie };
    this.#middleware = expressSession({
      name,
      secret: secrets,
      genid: (req) => (req as unknown as StandInRequest).nextId || cookieIdOf(randomId(16)),
      store: new BrowserStore(this.#deps),
      resave: false,
      saveUninitialized: true,
      // Lax, because the callback needs the cookie. The origin check gives APIs what Strict would.
      cookie: { httpOnly: true, sameSite: 'lax', path: '/', secure, domain },
    });
  }

  /** One for each cookie of ours that a request has. A change of the cookie's domain leaves two. */
  async presented({ headers }: PlainRequest): Promise<BrowserSession[]> {
    const signed = this.#deps.cookie.read(headers.cookie);
    const opened = await Promise.all(signed.map(({ value }) => this.#open(value)));
    return opened.filter(({ isNew }) => !isNew);
  }

  /** The one that a login goes on with: that of the live session, else the newest, else a new one. */
  current(request: PlainRequest, live: Session | undefined): Promise<BrowserSession> {
    const signed = this.#deps.cookie.read(request.headers.cookie);
    const chosen = signed.findLast(({ key }) => key === live?.key) ?? signed.at(-1);
    return waiting(request, 'store', () => this.#open(chosen?.value));
  }

  async #open(value: string | undefined): Promise<BrowserSession> {
    const { cookie: jar, sessionRecords, clock } = this.#deps;
    const headers = value ? { cookie: `${jar.name}=${value}` } : {};
    const standIn = { method: 'GET', url: '/', headers, secure: jar.secure } as StandInRequest;
    const asRequest = standIn as unknown as Request;
    const res = new ServerResponse(asRequest);
    await untilDone((done) => this.#middleware(asRequest, res as Response, done));
    const cookie = jar.parse(standIn.sessionID);
    const { key, hash } = cookie;
    const record = key === undefined ? undefined : await sessionRecords.read(key);
    const session = key && record && isOpenedBy(record, hash) ? { key, record } : undefined;
    standIn.session.seen ??= { value: undefined };
    if (!standIn.session.seen.value) {
      // A session that is older than the record is never joined, so its name is not needed.
      const held = session && { key: session.key, name: '', userId: session.record.user.id };
      standIn.session.first = {
        ...NO_BROWSER,
        cookies: [{ id: hash, at: held ? 0 : clock(), session: held }],
        session: held && { ...held, cookies: [hash] },
      };
    }
    return new BrowserSession(standIn, res, cookie, session);
  }
}
