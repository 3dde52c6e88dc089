// `lwa-gateway/client`
import { AuthError, hasCode } from './core/auth-error.js';
import { absolute } from './core/gateway.js';
import { type Login, Logins } from './core/logins.js';
import { CHECKING, errorIn, fingerprintOf, sessionOf, splitScope } from './core/session.js';
import type { AuthState, LogoutResult, Profile, Session, SignedIn } from './core/session.js';

export type { User } from './core/session.js';
export { AuthError };
export type { AuthState, LogoutResult, Profile, Session, SignedIn };

export interface AuthClientOptions {
  /** The gateway's URL with its base path. Default: `/auth`. */
  readonly url?: string | undefined;
}

export interface LoginOptions {
  /** The provider's id. Without it, a gateway with several lets the user choose. */
  readonly provider?: string | undefined;
  /** In seconds: the user must have authenticated this recently. Amazon cannot prove that. */
  readonly maxAge?: number | undefined;
  /** Default: the gateway's `scope` setting. Scopes that the session has are kept. */
  readonly scope?: string | readonly string[] | undefined;
  /** Sign in in a popup, and stay on this page. Call `login` straight from a click. */
  readonly popup?: boolean | undefined;
  /** With `always`, go to the provider even if the session would do. Default: `auto`. */
  readonly interactive?: 'auto' | 'always' | undefined;
  /** Where this window goes afterwards. With it, a blocked popup becomes a redirect login. */
  readonly returnTo?: string | undefined;
  /** The language of the gateway's pages during this login, such as `de`. It wins over the browser's. */
  readonly uiLocales?: string | undefined;
}

export interface ConnectOptions {
  /** The connector's id. */
  readonly connector: string;
  /** A team that the user manages, which then owns the connection. */
  readonly team?: string | undefined;
  /** Where the account is. Default: the marketplace's region, or the connector's. */
  readonly region?: 'na' | 'eu' | 'fe' | undefined;
  /** For sellers and vendors: a country code, such as `DE`. */
  readonly marketplace?: string | undefined;
  /** The id of a connection to renew. It supplies the region. */
  readonly reconnect?: string | undefined;
  /** Where this window goes afterwards, with `connection=<id>`. Default: this page. */
  readonly returnTo?: string | undefined;
}

/** Each function works apart from the object, and rejects with an `AuthError`. */
export interface AuthClient {
  /** Resolves after a popup login. In a redirect login the page is left, and it stays pending. */
  readonly login: (options?: LoginOptions) => Promise<SignedIn>;
  /** Connects an account for the user, who signs in first if need be. The page is left, so it stays pending. */
  readonly connect: (options: ConnectOptions) => Promise<never>;
  /** Ends the session, even if the page is left on the next line. A failure is retried. */
  readonly logout: () => Promise<LogoutResult>;
  /** Asks the gateway. In an outage it rejects, and never says "signed out". */
  readonly getSession: () => Promise<Session>;
  /** Rejects with `login_required` when nobody is signed in. */
  readonly getProfile: () => Promise<Profile>;
  /** Calls `listener` at once with the state, and at each change. Returns the function that stops. */
  readonly watch: (listener: (state: AuthState) => void) => () => void;
  /** The current state, which is kept up to date while anything watches or subscribes. */
  readonly getState: () => AuthState;
  /**
   * Calls `listener` with the session, and again when it changes, in any tab. `onError` hears of an
   * outage, and `listener` of its end. Returns the function that unsubscribes.
   */
  readonly subscribe: (
    listener: (session: Session) => void,
    onError?: (error: AuthError) => void,
  ) => () => void;
  /**
   * `fetch` with the cookie. It rejects as `fetch` does, and sends nothing while a logout keeps
   * failing. After a 401 it checks the session.
   */
  readonly fetch: (input: RequestInfo | URL, init?: RequestInit) => Promise<Response>;
}

/** Makes a client. It does nothing until it is used, so it may be made during server rendering. */
export function createAuthClient({ url = '/auth' }: AuthClientOptions = {}): AuthClient {
  let logins: Logins | undefined;
  function connected(): Logins {
    if (typeof document !== 'undefined') return (logins ??= new Logins(url));
    throw new AuthError(
      'invalid_request',
      'This client works only in a browser. On a server, use req.auth, or pass the Cookie header to /auth/session.',
    );
  }

  return {
    async login({ provider, maxAge, scope = [], popup, interactive, returnTo, uiLocales } = {}) {
      const logins = connected();
      const login: Login = {
        provider,
        maxAge,
        uiLocales,
        scope: splitScope(scope),
        interactive: interactive === 'always' ? 'always' : 'auto',
        returnTo: returnTo === undefined ? undefined : absolute(returnTo),
      };
      if (popup) {
        try {
          const session = await logins.inPopup(login);
          if (login.returnTo) location.assign(login.returnTo);
          return session;
        } catch (error) {
          if (!login.returnTo || !hasCode(error, 'popup_blocked')) throw error;
        }
      }
      await logins.inThisWindow({ ...login, returnTo: login.returnTo ?? absolute(location.href) });
      return new Promise(() => undefined);
    },
    async connect(options) {
      const logins = connected();
      // A page in plain JavaScript may pass nothing, a string or a click's event.
      const { connector, team, region, marketplace, reconnect, returnTo } = { ...options };
      if (typeof connector !== 'string' || !/^[a-z0-9-]+$/.test(connector)) {
        const message = "Name a connector, as in connect({ connector: 'ads' }).";
        throw new AuthError('invalid_request', message);
      }
      const return_to = absolute(returnTo ?? location.href);
      const query = { team, region, marketplace, reconnect, return_to };
      await logins.leaveFor(`/connect/${connector}`, query);
      return new Promise(() => undefined);
    },
    logout: async () => connected().logout(),
    getSession: async () => connected().watch.refresh(),
    getProfile: async () => connected().watch.profile(),
    watch: (listener) => connected().watch.watch(listener),
    getState: () => logins?.watch.state ?? CHECKING,
    subscribe(onSession, onError) {
      const { watch } = connected();
      let isActive = false;
      let told: string | undefined;
      function tell(): void {
        const [error, session] = [errorIn(watch.state), sessionOf(watch.state)];
        const news = error?.code ?? (session && fingerprintOf(session));
        if (!isActive || news === undefined || news === told) return;
        told = news;
        if (error) onError?.(error);
        else if (session) onSession(session);
      }
      const stop = watch.watch(tell);
      // A listener is never called before `subscribe` has returned.
      isActive = true;
      queueMicrotask(tell);
      return () => {
        isActive = false;
        stop();
      };
    },
    async fetch(input, init) {
      const { watch } = connected();
      // The request must not carry the cookie of a user who has asked to sign out.
      if (watch.owesLogout) await watch.finishLogout();
      const response = await fetch(input, { ...init, credentials: init?.credentials ?? 'include' });
      // The 401 may be an upstream's own, so only the gateway's word signs the page out.
      if (response.status === 401) await watch.refresh().catch(() => undefined);
      return response;
    },
  };
}
