import type { IncomingHttpHeaders } from 'node:http';
import type { AccessToken } from '../providers/dpop.js';
import type { User } from '../providers/provider.js';
import type { SessionServices } from '../session/services.js';
import { rolesOf, type Session, sessionIdOf, teamsOf } from '../session/session-records.js';
import type { Teams } from '../session/teams.js';
import { loginRequired } from '../util/errors.js';
import { isRelayedPageLoad, showsPage } from './origin.js';
import type { HeaderMap } from './request.js';

/** `req.auth`: who is signed in. It is read-only, and holds no token that printing could show. */
export interface Auth<Data = unknown> {
  readonly user: User;
  /** The id of the provider that the user signed in with. */
  readonly provider: string;
  /** As granted. Amazon reports this through the browser, so it is never a permission. */
  readonly scope: readonly string[];
  /** The user's own roles, and those that the provider last gave. */
  readonly roles: readonly string[];
  /** Such as `{ acme: 'manager' }`. */
  readonly teams: Teams;
  /** What `sessions.revoke` takes. It is not the cookie's value. */
  readonly sessionId: string;
  /** What `onLogin` returned. */
  readonly data: Data;
  /**
   * A live access token, for use on the server. Rejects with a `GatewayError`: 401 if the session
   * has ended, 503 in an outage.
   */
  readonly accessToken: () => Promise<string>;
  /**
   * As the global `fetch`, with the access token, and with a proof if the token is bound by DPoP. It
   * follows no redirect, and rejects as `accessToken` does. Call only APIs that may have the token.
   */
  readonly fetch: (input: string | URL | Request, init?: RequestInit) => Promise<Response>;
}

export function authOf({ providers, sessions, tokens }: SessionServices, session: Session): Auth {
  const { user, scope, data, provider = providers.default.id } = session.record;
  // Read again: the caller may have kept `req.auth` past a refresh or a logout.
  async function liveToken(): Promise<AccessToken> {
    const current = await sessions.find(session.key, 'peek');
    if (!current) throw loginRequired();
    return tokens.accessToken(current);
  }
  const fetch: Auth['fetch'] = async (input, init) =>
    tokens.apiCalls.fetch(await liveToken(), input, init);
  const auth: Omit<Auth, 'fetch'> = {
    user,
    provider,
    scope,
    roles: rolesOf(session.record),
    teams: teamsOf(session.record),
    sessionId: sessionIdOf(session),
    data,
    accessToken: async () => (await liveToken()).accessToken,
  };
  // It is not enumerable, so that code which lists or compares the fields sees no difference.
  return Object.defineProperty(auth, 'fetch', { value: fetch }) as Auth;
}

// The headers of a page that the host app or an upstream makes for a signed-in user.

/** With anything weaker, `no-cache` included, Back shows the page after a logout. */
const NO_STORE = { 'cache-control': 'no-store' };
/** The older header still holds if the app goes on to replace the policy. */
const OWN_FRAMES_ONLY = {
  'content-security-policy': "frame-ancestors 'self'",
  'x-frame-options': 'SAMEORIGIN',
};

/** The default for a protected page, which its own `Cache-Control` overrides. */
export function cacheRuleFor(request: IncomingHttpHeaders): HeaderMap | undefined {
  return showsPage(request) ? NO_STORE : undefined;
}

/**
 * `auth` for a page that anybody may load. The app's first look at it calls `keepPrivate`, so a page
 * that may show the user is not stored, and any other keeps its caching.
 */
export function forPublicPage(
  auth: Auth | undefined,
  request: IncomingHttpHeaders,
  keepPrivate: (headers: HeaderMap) => void,
): Auth | undefined {
  if (!auth || !showsPage(request)) return auth;
  let wasRead = false;
  return new Proxy(auth, {
    get(target, key): unknown {
      // `await` looks for `then`, which says nothing of what the page shows.
      if (!wasRead && key !== 'then') {
        wasRead = true;
        keepPrivate(NO_STORE);
      }
      return Reflect.get(target, key);
    },
  });
}

/**
 * Through a service worker a foreign frame cannot be told from a link, so the browser is asked to
 * refuse it. The policy is added to the page's own.
 */
export function frameRuleFor(request: IncomingHttpHeaders): typeof OWN_FRAMES_ONLY | undefined {
  return isRelayedPageLoad(request) ? OWN_FRAMES_ONLY : undefined;
}
