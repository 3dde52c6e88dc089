import type { AuthError } from './auth-error.js';
import type { Session, SignedIn } from './session.js';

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

export function stateOf(session: Session): AuthState {
  return session.authenticated ? { status: 'signed-in', session } : { status: 'signed-out' };
}

/** The session, in the two states that the gateway has confirmed. */
export function sessionOf(state: AuthState): Session | undefined {
  if (state.status === 'signed-in') return state.session;
  return state.status === 'signed-out' ? { authenticated: false } : undefined;
}

export function errorIn(state: AuthState): AuthError | undefined {
  return 'error' in state ? state.error : undefined;
}
