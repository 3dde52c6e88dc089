import { loginRequired } from '../common/errors.js';
import type { User } from '../providers/provider.js';
import { type Session, sessionIdOf } from '../sessions/session-records.js';
import type { SessionTokens } from '../sessions/session-tokens.js';
import type { Sessions } from '../sessions/sessions.js';

/** `req.auth`: who is signed in. It is read-only, and holds no token that printing could show. */
export interface Auth<Data = unknown> {
  readonly user: User;
  /** As granted. Amazon reports this through the browser, so it is never a permission. */
  readonly scope: readonly string[];
  /** What `sessions.revoke` takes. It is not the cookie's value. */
  readonly sessionId: string;
  /** What `onLogin` returned. */
  readonly data: Data;
  /**
   * A live access token, for use on the server. Rejects with a `GatewayError`: 401 if the session
   * has ended, 503 in an outage.
   */
  readonly accessToken: () => Promise<string>;
}

export function authOf(session: Session, sessions: Sessions, tokens: SessionTokens): Auth {
  const { user, scope, data } = session.record;
  return {
    user,
    scope,
    sessionId: sessionIdOf(session),
    data,
    // Read again: the caller may have kept `req.auth` past a refresh or a logout.
    async accessToken() {
      const current = await sessions.find(session.key, 'peek');
      if (!current) throw loginRequired();
      return tokens.accessToken(current);
    },
  };
}
