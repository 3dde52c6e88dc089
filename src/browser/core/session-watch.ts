import { asAuthError, hasCode } from './auth-error.js';
import { CHANNEL, type Cue } from './cues.js';
import type { Gateway, Query } from './gateway.js';
import { limitsOf, type OwedLogout, OwedLogoutStore } from './owed-logout.js';
import { CHECKING, errorIn, fingerprintOf, sessionOf } from './session.js';
import type { AuthState, LogoutResult, Profile, Session } from './session.js';

const FIRST_RETRY = 1000;
const SLOWEST_RETRY = 30_000;
/** A check that arrives before the expiry would have to be repeated. */
const EXPIRY_MARGIN = 2000;
/** When to check after another tab began a logout, in case that tab is gone before it ends. */
const LOGOUT_CHECKS = [1500, 5000];

interface Watcher {
  readonly listener: (state: AuthState) => void;
  told?: AuthState;
}

/**
 * The page's state machine, kept in step with the gateway and with other tabs.
 *
 * | Event                                       | Next state                                  |
 * | ------------------------------------------- | ------------------------------------------- |
 * | `/session` responds, or fails               | `signed-in`, `signed-out`, or `unavailable` |
 * | A logout begins in any tab, or is owed      | `signing-out`                               |
 * | `/logout` responds, or fails                | `signed-out`, or `signing-out` with `error` |
 * | The page enters the back/forward cache      | `checking`                                  |
 *
 * Requests and events are numbered, and a response counts only if nothing later has counted.
 */
export class SessionWatch {
  readonly #owed: OwedLogoutStore;
  readonly #watchers = new Set<Watcher>();
  #state = CHECKING;
  /** The last session that the gateway confirmed, whatever the state is now. */
  #lastSession: Session | undefined;
  #sessionId: string | undefined;
  #lastNumber = 0;
  #countedNumber = 0;
  /** Grows whenever a response about the user that is under way may have become untrue. */
  #userChanges = 0;
  #refreshes = 0;
  #timer: number | undefined;
  #retryAfter = FIRST_RETRY;
  #logout: Promise<unknown> | undefined;
  #channel: BroadcastChannel | undefined;
  #listening: AbortController | undefined;

  constructor(readonly gateway: Gateway) {
    this.#owed = new OwedLogoutStore(gateway.url);
    addEventListener('pagehide', ({ persisted }) => {
      if (!persisted) return;
      // A message to an open channel would evict the page from the cache.
      this.#stopListening();
      this.#interrupt(CHECKING);
    });
    addEventListener('pageshow', ({ persisted }) => {
      if (!persisted) return;
      this.#interrupt(CHECKING);
      if (this.#watchers.size > 0) this.#listen();
      this.#check(true);
    });
  }

  get state(): AuthState {
    return this.#state;
  }

  /** Undefined while checking and in an outage. A logout counts from its start. */
  get known(): Session | undefined {
    const isLeaving = this.#state.status === 'signing-out' || this.owesLogout;
    return isLeaving ? { authenticated: false } : sessionOf(this.#state);
  }

  get owesLogout(): boolean {
    return this.#owed.read() !== undefined;
  }

  /** Calls `listener` now and at each change. Returns the function that stops that. */
  watch(listener: Watcher['listener']): () => void {
    if (this.#watchers.size === 0) {
      // Nothing kept the state up to date while nobody was watching.
      if (this.#state.status !== 'signing-out') this.#state = CHECKING;
      this.#listen();
      if (this.#refreshes === 0) this.refresh().catch(() => undefined);
    }
    const watcher = { listener };
    this.#watchers.add(watcher);
    this.#tell();
    return () => {
      if (this.#watchers.delete(watcher) && this.#watchers.size === 0) this.#stopListening();
    };
  }

  /** Asks the gateway. The result agrees with the state, even if the response was overtaken. */
  async refresh(slide = true): Promise<Session> {
    this.#refreshes += 1;
    try {
      for (;;) {
        await this.finishLogout();
        const number = ++this.#lastNumber;
        const response = await this.gateway.session(slide).catch(asAuthError);
        if (this.owesLogout) continue;
        if (number > this.#countedNumber) {
          this.#countedNumber = number;
          if (response instanceof Error) this.#enter({ status: 'unavailable', error: response });
          else this.#learn(response.session, response.id);
        }
        if (this.#state.status === 'unavailable') throw this.#state.error;
        const session = sessionOf(this.#state);
        if (session) return session;
      }
    } finally {
      this.#refreshes -= 1;
    }
  }

  /** The profile of whoever is signed in when the response arrives. */
  async profile(): Promise<Profile> {
    for (;;) {
      await this.finishLogout();
      const changes = this.#userChanges;
      const profile = await this.gateway.profile().catch(async (error: unknown) => {
        // With the state up to date, the click that follows opens its popup at once.
        if (hasCode(error, 'login_required')) await this.refresh();
        throw error;
      });
      if (this.known && userIdOf(this.known) !== profile.CustomerId) await this.refresh();
      if (userIdOf(this.known) === profile.CustomerId) return profile;
      if (changes === this.#userChanges) return profile;
    }
  }

  /** Ends whatever session the browser has. If that fails, the logout stays owed. */
  logout(): Promise<LogoutResult> {
    const owed = { at: Date.now(), session: this.#sessionId };
    this.#owed.write(owed);
    this.#broadcast({ isLeaving: true });
    return this.#sendLogout(owed, {});
  }

  /** Waits for a logout, and repeats one that is owed: nothing may find the old session. */
  async finishLogout(): Promise<void> {
    for (let owed; (owed = this.#owed.read());) {
      await (this.#logout ?? this.#sendLogout(owed, limitsOf(owed)));
    }
  }

  #sendLogout(owed: OwedLogout, limits: Query): Promise<LogoutResult> {
    const isLatest = (): boolean => this.#logout === logout;
    // With `keepalive`, the request outlives the page.
    const sent = this.gateway.ask('/logout', limits, { method: 'POST', keepalive: true });
    const logout: Promise<LogoutResult> = sent.then(
      (result) => {
        this.#owed.settle(owed);
        if (!isLatest()) return result;
        this.#logout = undefined;
        // Another tab may have finished this logout first, and a login may have followed.
        if (this.#state.status === 'signing-out') this.#learn({ authenticated: false });
        else this.#check();
        return result;
      },
      (thrown: unknown) => {
        const error = asAuthError(thrown);
        // A later session stands, so the one that this logout was for has ended.
        const isSettled = error.code === 'session_changed';
        if (isSettled) this.#owed.settle(owed);
        if (isLatest()) {
          this.#logout = undefined;
          if (this.owesLogout) this.#enter({ status: 'signing-out', error });
          else this.#check();
        }
        if (isSettled) return {};
        throw error;
      },
    );
    this.#logout = logout;
    this.#noteLogout();
    return logout;
  }

  /** A retry keeps the last error on show, so that the page does not flicker. */
  #noteLogout(): void {
    this.#interrupt(this.#state.status === 'signing-out' ? this.#state : { status: 'signing-out' });
  }

  /** Enters a state that no response now under way may overwrite. */
  #interrupt(state: AuthState): void {
    this.#countedNumber = ++this.#lastNumber;
    this.#userChanges += 1;
    this.#enter(state);
  }

  #learn(session: Session, id?: string): void {
    const before = this.#lastSession;
    const fingerprint = fingerprintOf(session);
    if (!before || fingerprint !== fingerprintOf(before)) {
      this.#userChanges += 1;
      // A first response is news too: this page may be the end of a redirect login.
      this.#broadcast({ fingerprint });
    } else if (before.authenticated && session.authenticated) {
      // The user and the scopes keep their identity, which React's effects depend on.
      session = { ...before, expiresAt: session.expiresAt };
    }
    this.#lastSession = session;
    this.#sessionId = id;
    this.#enter(
      session.authenticated ? { status: 'signed-in', session } : { status: 'signed-out' },
    );
  }

  #enter(state: AuthState): void {
    const delay = this.#delayOfCheck(state);
    clearTimeout(this.#timer);
    // `setTimeout` would run a longer delay at once.
    if (delay < 2 ** 31) this.#timer = setTimeout(() => this.#check(), delay);
    if (JSON.stringify(state) !== JSON.stringify(this.#state)) this.#state = state;
    this.#tell();
  }

  /** How long until the page asks the gateway by itself: after a failure, or at the expiry. */
  #delayOfCheck(state: AuthState): number {
    const error = errorIn(state);
    const left = 'session' in state ? Date.parse(state.session.expiresAt) - Date.now() : Infinity;
    // A session that has outlived its expiry means that this device's clock is fast.
    const isRetry = left <= 0 || (error && error.code !== 'forbidden_origin');
    const wait = this.#retryAfter;
    this.#retryAfter = isRetry ? Math.min(wait * 2, SLOWEST_RETRY) : FIRST_RETRY;
    // Retries are spread out, so that all open pages do not reach a restarted gateway at once.
    return isRetry ? wait * (0.5 + Math.random() / 2) : left + EXPIRY_MARGIN;
  }

  /** A listener may change the state, so each one is given the state as it is by its turn. */
  #tell(): void {
    for (const watcher of this.#watchers) {
      if (watcher.told === this.#state) continue;
      try {
        watcher.listener((watcher.told = this.#state));
      } catch (thrown) {
        reportError(thrown);
      }
    }
  }

  /**
   * Refreshes if there is a reason to. A failure shows in the state. Only a user's return to the page
   * counts as activity: otherwise two untouched tabs would keep each other's session alive.
   */
  #check(isByUser = false): void {
    if (this.#listening || this.#state.status === 'signing-out' || this.owesLogout) {
      this.refresh(isByUser).catch(() => undefined);
    }
  }

  #listen(): void {
    this.#stopListening();
    const { signal } = (this.#listening = new AbortController());
    this.#channel = new BroadcastChannel(CHANNEL);
    this.#channel.onmessage = ({ data }) => {
      const { isLeaving, fingerprint } = Object(data) as Cue;
      const session = sessionOf(this.#state);
      if (isLeaving) for (const delay of LOGOUT_CHECKS) setTimeout(() => this.#check(), delay);
      else if (!session || fingerprint !== fingerprintOf(session)) this.#check();
    };
    const onStorage = ({ key }: StorageEvent): void => {
      if (key !== this.#owed.key) return;
      if (this.owesLogout) this.#noteLogout();
      else this.#check();
    };
    addEventListener('storage', onStorage, { signal });
    // No cue comes from another origin, from the gateway's own pages, or from a revocation.
    const catchUp = ({ type }: Event): void => {
      if (!document.hidden && this.#refreshes === 0) this.#check(type !== 'online');
    };
    for (const name of ['focus', 'online', 'visibilitychange']) {
      addEventListener(name, catchUp, { signal });
    }
  }

  #stopListening(): void {
    this.#listening?.abort();
    this.#channel?.close();
    this.#listening = this.#channel = undefined;
  }

  #broadcast(cue: Cue): void {
    const channel = this.#channel ?? new BroadcastChannel(CHANNEL);
    channel.postMessage(cue);
    if (channel !== this.#channel) channel.close();
  }
}

function userIdOf(session: Session | undefined): string | undefined {
  return session?.authenticated ? session.user.id : undefined;
}
