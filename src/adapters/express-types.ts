import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Logger } from '../common/logger.js';
import type { ProxyOptions, SettingsOptions } from '../config/options.js';
import type { LoginOptions } from '../login/begin.js';
import type { Auth } from '../access/auth.js';
import type { Hooks } from '../events/events.js';
import type { SessionInfo } from '../sessions/sessions.js';
import type { Store } from '../store/store.js';

declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- the way Express's types are extended
  namespace Express {
    interface Request {
      /** Who is signed in. Undefined when nobody is; always set behind `auth.require()`. */
      auth?: Auth | undefined;
    }
  }
}

/**
 * A request in an Express app. Express's own types would tie the app to one version of them, and
 * stop it from inferring `req.params` behind our middleware.
 */
type AppRequest = IncomingMessage & { readonly originalUrl: string };
type Middleware = (req: AppRequest, res: ServerResponse, next: (error?: unknown) => void) => void;

/** Each option overrides its `LWA_` variable. */
export interface GatewayOptions extends Omit<SettingsOptions, 'store'>, Hooks {
  /** A folder, `memory:`, a Redis or PostgreSQL URL, or a store of your own. */
  readonly store?: string | Store | undefined;
  /** In place of JSON lines on standard output. */
  readonly logger?: Logger | undefined;
  /** In place of `Date.now`, so that tests of expiry need not wait. */
  readonly clock?: (() => number) | undefined;
}

export interface RequireOptions {
  /** Scopes that the session must have. A page navigation asks the customer for missing ones. */
  readonly scope?: string | readonly string[] | undefined;
}

/** Control over sessions, on every replica. Each call rejects with a 503 `GatewayError` in an outage. */
export interface SessionControl {
  /** Most recently used first. */
  list(userId: string): Promise<SessionInfo[]>;
  /** Resolves to whether there was such a session. */
  revoke(sessionId: string): Promise<boolean>;
  /** Resolves to how many sessions the user had. */
  revokeAll(userId: string): Promise<number>;
}

/** Middleware that serves the routes under the base path, and sets `req.auth` on other requests. */
export interface Gateway extends Middleware {
  /** Middleware that lets only signed-in requests pass. Page navigations are sent to the login. */
  require(options?: RequireOptions): Middleware;
  /** Middleware that sends signed-in requests on to `target`. */
  proxy(options: ProxyOptions): Middleware;
  /** Runs the server's WebSocket handshakes through the app, so that `proxy()` can carry them. */
  attach(server: Server): void;
  /** Begins a login from the app's own route. It sends the response: a redirect, or an error. */
  login(req: AppRequest, res: ServerResponse, options?: LoginOptions): Promise<void>;
  /**
   * Ends this session and clears the cookie. It sends no response, and rejects with a
   * `GatewayError` if the origin is refused or the store is down.
   */
  logout(req: AppRequest, res: ServerResponse): Promise<void>;
  readonly sessions: SessionControl;
  /** Resolves if the store answers, and rejects if it does not. Requests need not wait for it. */
  ready(): Promise<void>;
  /** Ends open streams, finishes renewals that are under way, and closes the store. */
  close(): Promise<void>;
}
