import { loginRequired } from '../common/errors.js';
import type { User } from '../provider/provider.js';
import { type Session, sessionIdOf } from './grants.js';
import type { Sessions } from './sessions.js';
import type { TokenKeeper } from './token-keeper.js';

/** `req.auth`: who is signed in. It is read-only, and holds no token that printing could show. */
export interface Auth {
  readonly user: User;
  /** As granted. Amazon reports this through the browser, so it is never a permission. */
  readonly scope: readonly string[];
  /** What `sessions.revoke` takes. It is not the cookie's value. */
  readonly sessionId: string;
  /** What `onLogin` returned. */
  readonly data: unknown;
  /**
   * A live access token, for use on the server. Rejects with a `GatewayError`: 401 if the session
   * has ended, 503 in an outage.
   */
  readonly accessToken: () => Promise<string>;
}

export function authOf({ id, grant }: Session, sessions: Sessions, tokens: TokenKeeper): Auth {
  return {
    user: grant.user,
    scope: grant.scope,
    sessionId: sessionIdOf({ id, grant }),
    data: grant.data,
    // Read again: the caller may have kept `req.auth` past a renewal or a logout.
    async accessToken() {
      const session = await sessions.find(id, 'peek');
      if (!session) throw loginRequired();
      return tokens.accessToken(session);
    },
  };
}
