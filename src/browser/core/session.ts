import type { AuthError } from './auth-error.js';

/** Each field but the id is there only if its scope was granted. */
export interface User {
  readonly id: string;
  readonly name?: string;
  readonly email?: string;
  readonly postalCode?: string;
}

export interface SignedIn {
  readonly authenticated: true;
  readonly user: User;
  /** The id of the provider that the user signed in with. */
  readonly provider?: string;
  readonly scope: readonly string[];
  /** For what a page shows. Only the server can enforce them. */
  readonly roles: readonly string[];
  readonly teams: Readonly<Record<string, 'member' | 'manager'>>;
  /** ISO 8601. Use of the session moves it. */
  readonly expiresAt: string;
}

/** What `/session` responds with. */
export type Session = SignedIn | { readonly authenticated: false };

/** The user in the names of Amazon's script, with only the granted fields. */
export interface Profile {
  readonly CustomerId: string;
  readonly Name?: string;
  readonly PrimaryEmail?: string;
  readonly PostalCode?: string;
}

export interface LogoutResult {
  /** The OpenID provider's end-session URL, if it has one. */
  readonly logoutUrl?: string;
}

/** Every session has these, whether or not its provider lists them. */
const IMPLIED_SCOPES = ['profile:user_id', 'openid', 'offline_access'];

/** The session, if it has all of these scopes and is this provider's. No provider means any. */
export function covering(
  session: Session,
  { scope, provider }: { scope: readonly string[]; provider?: string | undefined },
): SignedIn | undefined {
  if (!session.authenticated || (provider && provider !== (session.provider ?? provider))) {
    return undefined;
  }
  const granted = [...session.scope, ...IMPLIED_SCOPES];
  return scope.every((name) => granted.includes(name)) ? session : undefined;
}

export function splitScope(scope: string | readonly string[]): string[] {
  const names = [scope].flat().join(' ');
  return [...new Set(names.match(/[^\s,]+/g))];
}

/** All of a session but its expiry, which moves with use. */
export function fingerprintOf(session: Session): string {
  return JSON.stringify(
    session.authenticated && [session.user, session.scope, session.roles, session.teams],
  );
}

/** What a page may say about the user. Only `signed-in` may show anything personal. */
export type AuthState =
  /** Before the gateway's first response, and after a restore from the back/forward cache. */
  | { readonly status: 'checking' }
  | { readonly status: 'signed-in'; readonly session: SignedIn }
  | { readonly status: 'signed-out' }
  /** The gateway has not confirmed a logout yet. With `error` it failed, and will be retried. */
  | { readonly status: 'signing-out'; readonly error?: AuthError }
  /** The gateway cannot say who is signed in. This is not a sign-out. */
  | { readonly status: 'unavailable'; readonly error: AuthError };

export const CHECKING: AuthState = { status: 'checking' };

/** The session, in the two states that the gateway has confirmed. */
export function sessionOf(state: AuthState): Session | undefined {
  if (state.status === 'signed-in') return state.session;
  return state.status === 'signed-out' ? { authenticated: false } : undefined;
}

export function errorIn(state: AuthState): AuthError | undefined {
  return 'error' in state ? state.error : undefined;
}
