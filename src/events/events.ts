import { SECOND, within } from '../common/clock.js';
import { reasonOf } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import type { Metrics } from '../common/metrics.js';
import type { User } from '../providers/provider.js';

/** The session is over already, and other requests may be waiting to be told so. */
const LOGOUT_HOOK_PATIENCE = 5 * SECOND;

/** What `onLogin` is told. `Request` is the framework's own type of request. */
export interface LoginEvent<Request> {
  readonly user: User;
  /** The provider's id. */
  readonly provider: string;
  readonly scope: readonly string[];
  readonly tokens: {
    readonly accessToken: string;
    readonly refreshToken?: string;
    /** ISO 8601. */
    readonly expiresAt?: string;
  };
  /** What `auth.login` was given. It never left the server. */
  readonly context: unknown;
  /** The ID token's claims over those of userinfo. Only with an OpenID provider. */
  readonly claims?: Readonly<Record<string, unknown>>;
  /** The callback request, with whatever the host app has put on it, such as its own session. */
  readonly req: Request;
}

export type LogoutReason = 'logout' | 'revoked' | 'provider';

/** What `onLogout` is told. */
export interface LogoutEvent {
  readonly user: User;
  readonly reason: LogoutReason;
}

export interface Hooks<Request = unknown, Data = unknown> {
  /**
   * Runs before a session is signed in. What it returns (JSON, at most 1 KB) becomes
   * `req.auth.data`. Throw an `AccessDeniedError` to refuse. After 15 seconds the login is a 503.
   */
  readonly onLogin?: ((event: LoginEvent<Request>) => Data | PromiseLike<Data>) | undefined;
  /**
   * Runs after a session is ended, but not when it expires. It is waited for up to five seconds. A
   * failure is logged and undoes nothing.
   */
  readonly onLogout?: ((event: LogoutEvent) => unknown) | undefined;
}

interface Needs {
  readonly onLogout: Hooks['onLogout'];
  readonly logger: Logger;
  readonly metrics: Metrics;
}

/** Tells the log, the metrics and the hooks what has happened. */
export class Events {
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  sessionCreated(
    session: { user: User; scope: readonly string[] },
    sessionId: string,
    requestId: string,
  ): void {
    const { logger, metrics } = this.#needs;
    const { user, scope } = session;
    metrics.count('login', 'success');
    logger.info({ event: 'login', requestId, userId: user.id, sessionId, scope }, 'Signed in');
  }

  /** Never rejects. */
  async sessionEnded(event: LogoutEvent, sessionId: string): Promise<void> {
    const { onLogout, logger, metrics } = this.#needs;
    const { user, reason } = event;
    logger.info({ event: 'logout', reason, userId: user.id, sessionId }, 'Session ended');
    metrics.count('logout', reason);
    const runHook = async (): Promise<'done'> => {
      try {
        await onLogout?.(event);
      } catch (error) {
        logger.error({ event: 'hook_failed', reason: reasonOf(error) }, 'onLogout failed');
      }
      return 'done';
    };
    if (await within(LOGOUT_HOOK_PATIENCE, runHook())) return;
    logger.warn(
      { event: 'hook_failed' },
      'onLogout is taking too long, and is no longer waited for',
    );
  }
}
