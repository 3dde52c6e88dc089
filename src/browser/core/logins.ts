import { AuthError, hasCode } from './auth-error.js';
import { Gateway, isOnThisOrigin, type Query } from './gateway.js';
import { PopupWindow } from './popup-window.js';
import { SessionWatch } from './session-watch.js';
import { covering, type LogoutResult, sessionOf, type SignedIn } from './session.js';

export interface Login {
  readonly scope: readonly string[];
  readonly interactive: 'auto' | 'always' | 'never';
  readonly provider?: string;
  /** In seconds. Only the gateway knows whether the session is that recent. */
  readonly maxAge?: number;
  readonly uiLocales?: string;
  /** JSON, as `/login` takes it. */
  readonly scopeData?: string;
  /** The absolute URL that the page will go to afterwards, so that a bad one fails first. */
  readonly returnTo?: string;
}

/** What `lwa-gateway/client` and `amazon.Login` are both made of. It runs one popup at a time. */
export class Logins {
  readonly gateway: Gateway;
  readonly watch: SessionWatch;
  /** The results of popup logins, by their options. The first is in progress. */
  #queue = new Map<string, Promise<SignedIn>>();
  #popup: PopupWindow | undefined;
  /** Cancels every login that is under way or queued. */
  #underWay = new AbortController();

  constructor(url: string) {
    this.gateway = new Gateway(url);
    this.watch = new SessionWatch(this.gateway);
  }

  /** Ends the session. No login that this page has begun outlives it. */
  logout(): Promise<LogoutResult> {
    this.#cancel('A sign-out cancelled this sign-in.');
    return this.watch.logout();
  }

  /** Sends this window to the gateway. `reply` says how the login's end is reported. */
  inThisWindow(login: Login, reply?: Query): Promise<void> {
    // The page has asked for this login, so a recent logout need not stop it at the sign-in page.
    const query = { ...queryOf(login), return_to: login.returnTo, confirmed: '1', ...reply };
    return this.leaveFor('/login', query);
  }

  /** Sends this window to a route of the gateway, unless a logout comes first. */
  async leaveFor(route: string, query: Query): Promise<void> {
    const { signal } = this.#underWay;
    await this.watch.finishLogout();
    // A page on another site would come back signed out every time. An outage has its own page.
    if (this.gateway.origin !== location.origin) {
      await this.watch.refresh().catch((error: unknown) => {
        if (hasCode(error, 'forbidden_origin')) throw error;
      });
    }
    await this.gateway.checkReturnUrl(query.return_to);
    signal.throwIfAborted();
    location.assign(this.gateway.urlOf(route, query));
  }

  /** Opens a popup, unless the session is enough. `onStart` is called when its turn comes. */
  inPopup(login: Login, onStart?: () => void): Promise<SignedIn> {
    if (this.#popup?.isLost) {
      // It needs no window, so it has no reason to give up on one that may still be open.
      if (login.interactive === 'never') return this.#run(login, this.#underWay.signal, onStart);
      this.#cancel('A later sign-in took the place of this one.');
    }
    if (login.interactive !== 'never') this.#popup?.window?.focus();
    const [queue, key, { signal }] = [this.#queue, JSON.stringify(login), this.#underWay];
    // A double click: whatever the user decides, they decide it once.
    const twin = queue.get(key);
    if (twin) return twin;

    const run = (): Promise<SignedIn> => this.#run(login, signal, onStart);
    const before = [...queue.values()].at(-1);
    const result = new Promise<SignedIn>((resolve, reject) => {
      signal.addEventListener('abort', () => reject(signal.reason as AuthError));
      (before?.then(run, run) ?? run()).then(resolve, reject);
    }).finally(() => queue.delete(key));
    queue.set(key, result);
    return result;
  }

  #cancel(reason: string): void {
    this.#underWay.abort(new AuthError('access_denied', reason));
    this.#popup?.close();
    this.#underWay = new AbortController();
    this.#queue = new Map();
    this.#popup = undefined;
  }

  /** Nothing is awaited before a window that is known to be needed opens: browsers would block it. */
  async #run(login: Login, signal: AbortSignal, onStart?: () => void): Promise<SignedIn> {
    signal.throwIfAborted();
    onStart?.();
    const { gateway, watch } = this;
    const query = queryOf(login);
    const needsNoRequest =
      !!sessionOf(watch.state) && !watch.owesLogout && isOnThisOrigin(login.returnTo);
    let popup: PopupWindow | undefined;
    if (this.#opensAtOnce(login)) {
      this.#popup = popup = new PopupWindow(gateway, query, needsNoRequest);
    }
    try {
      if (!needsNoRequest || !popup?.window) {
        await gateway.checkReturnUrl(login.returnTo);
        const session = covering(await watch.refresh(), login);
        signal.throwIfAborted();
        if (session && login.interactive !== 'always' && !login.maxAge) return session;
      }
      if (login.interactive === 'never') {
        await gateway.checkLogin(query);
        throw new AuthError('invalid_grant', 'Nobody is signed in with these scopes.');
      }
      this.#popup = popup ??= new PopupWindow(gateway, query, true);
      await popup.outcome();
    } finally {
      popup?.close();
      if (this.#popup === popup) this.#popup = undefined;
    }
    const session = await watch.refresh();
    if (session.authenticated) return session;
    throw new AuthError(
      'server_error',
      'The sign-in ended, but the browser does not send its cookie from this page. Allow cookies, and serve the page and the gateway from one site.',
    );
  }

  #opensAtOnce(login: Login): boolean {
    const { interactive, maxAge } = login;
    if (interactive !== 'auto') return interactive === 'always';
    if (maxAge) return true;
    const { known } = this.watch;
    if (known) return !covering(known, login);
    // With no click to lose, it costs nothing to wait for the gateway's first response.
    return (navigator as Partial<Navigator>).userActivation?.isActive ?? true;
  }
}

function queryOf({ provider, maxAge, scope, interactive, scopeData, uiLocales }: Login): Query {
  return {
    provider,
    max_age: maxAge?.toString(),
    scope: scope.join(' ') || undefined,
    interactive,
    scope_data: scopeData,
    ui_locales: uiLocales,
  };
}
