import type { Request } from 'express';
import type { User } from '../providers/provider.js';

/** What `onLogin` is told. */
export interface LoginEvent {
  readonly user: User;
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
  /** The callback request, with the host app's own `req.session`. */
  readonly req: Request;
}

export type LogoutReason = 'logout' | 'revoked' | 'provider';

/** What `onLogout` is told. */
export interface LogoutEvent {
  readonly user: User;
  readonly reason: LogoutReason;
}

export interface Hooks {
  /**
   * Runs before a session is signed in. What it returns (JSON, at most 1 KB) becomes
   * `req.auth.data`. Throw an `AccessDeniedError` to refuse. After 15 seconds the login is a 503.
   */
  readonly onLogin?: ((event: LoginEvent) => unknown) | undefined;
  /**
   * Runs after a session is ended, but not when it expires. It is waited for up to five seconds. A
   * failure is logged and undoes nothing.
   */
  readonly onLogout?: ((event: LogoutEvent) => unknown) | undefined;
}
