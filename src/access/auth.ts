import { loginRequired } from '../common/errors.js';
import type { User } from '../providers/provider.js';
import { type Session, sessionIdOf } from '../sessions/session-records.js';
import type { Sessions } from '../sessions/sessions.js';
import type { TokenKeeper } from '../tokens/token-keeper.js';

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

export function authOf({ id, record }: Session, sessions: Sessions, tokens: TokenKeeper): Auth {
  return {
    user: record.user,
    scope: record.scope,
    sessionId: sessionIdOf({ id, record }),
    data: record.data,
    // Read again: the caller may have kept `req.auth` past a renewal or a logout.
    async accessToken() {
      const session = await sessions.find(id, 'peek');
      if (!session) throw loginRequired();
      return tokens.accessToken(session);
    },
  };
}
