'use client';
// `lwa-gateway/react`
import { createContext, createElement, useContext, useMemo, useSyncExternalStore } from 'react';
import type { ReactElement, ReactNode } from 'react';
import { type AuthClient, type AuthError, createAuthClient, type User } from './client.js';
import { type AuthState, CHECKING } from './core/session.js';

export type { AuthState };

/** What `useAuth` gives. The functions keep their identity between renders. */
export interface AuthValue extends Pick<AuthClient, 'login' | 'connect' | 'logout' | 'fetch'> {
  /** The client's state. The other fields are a summary of it. */
  readonly state: AuthState;
  /** `loading` while the state is `checking`, and so always on a server. */
  readonly status: 'loading' | 'authenticated' | 'unauthenticated' | 'unavailable';
  /** While `unavailable`, this and `scope` stay as they were last known. */
  readonly user: User | undefined;
  readonly scope: readonly string[];
  /** The id of the provider that `user` signed in with. */
  readonly provider?: string | undefined;
  /** Why the status is `unavailable`. */
  readonly error?: AuthError;
}

export interface AuthProviderProps {
  /** The gateway's URL with its base path. Default: `/auth`. */
  readonly url?: string | undefined;
  /** In place of `url`: a client that code outside React uses too. */
  readonly client?: AuthClient | undefined;
  readonly children?: ReactNode;
}

const AuthContext = createContext<AuthValue | undefined>(undefined);

/** Follows the session for the components below it. */
export function AuthProvider({ url, client, children }: AuthProviderProps): ReactElement {
  const given = useMemo(() => client ?? createAuthClient({ url }), [client, url]);
  // React renders a store's change at once, and so before the back/forward cache freezes the page.
  const value = useSyncExternalStore(...useMemo(() => storeOf(given), [given]));
  return createElement(AuthContext.Provider, { value }, children);
}

/** The session, and the functions that change it. */
export function useAuth(): AuthValue {
  const value = useContext(AuthContext);
  if (!value) throw new Error('useAuth() needs an <AuthProvider> above it.');
  return value;
}

function storeOf(client: AuthClient): Parameters<typeof useSyncExternalStore<AuthValue>> {
  const { login, connect, logout, fetch } = client;
  const nobody = { login, connect, logout, fetch, user: undefined, scope: [] };
  const loading: AuthValue = { ...nobody, state: CHECKING, status: 'loading' };
  let value = loading;

  function valueIn(state: AuthState): AuthValue {
    if (state.status === 'checking') return loading;
    if (state.status === 'signed-out') return { ...nobody, state, status: 'unauthenticated' };
    if (state.status === 'signed-in') {
      const { user, scope, provider } = state.session;
      return { ...nobody, state, status: 'authenticated', user, scope, provider };
    }
    const { error } = state;
    return error ? { ...value, state, status: 'unavailable', error } : { ...value, state };
  }
  const subscribe = (onChange: () => void): (() => void) =>
    client.watch((state) => {
      if (state !== value.state) value = valueIn(state);
      onChange();
    });
  return [subscribe, () => value, () => loading];
}
