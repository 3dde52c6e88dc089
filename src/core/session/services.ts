import type { Leases } from '../store/leases.js';
import type { SessionContext } from './context.js';
import { SessionEnder } from './end-session.js';
import { LeftBehindSessions } from './left-behind.js';
import { sessionsAsTokenHolder, type SessionTokens } from './session-tokens.js';
import { Sessions } from './sessions.js';
import { TokenManager } from './token-manager.js';
import { UserStatuses } from './user-statuses.js';

/** What the rest of the gateway can do with sessions and users. */
export interface SessionServices extends SessionContext {
  readonly sessionEnder: SessionEnder;
  readonly leftBehind: LeftBehindSessions;
  readonly userStatuses: UserStatuses;
  readonly tokens: SessionTokens;
  readonly sessions: Sessions;
}

export function sessionServices(ctx: SessionContext, leases: Leases): SessionServices {
  const sessionEnder = new SessionEnder(ctx, (tag) => leftBehind.endAtUnlisted(tag));
  const leftBehind: LeftBehindSessions = new LeftBehindSessions({ ...ctx, sessionEnder });
  const userStatuses = new UserStatuses({ ...ctx, sessionEnder });
  const holder = sessionsAsTokenHolder(ctx, sessionEnder);
  const { providerTimeout } = ctx.settings;
  const tokens = new TokenManager({ ...ctx, holder, leases, providerTimeout });
  const parts = { ...ctx, sessionEnder, leftBehind, userStatuses, tokens };
  return { ...parts, sessions: new Sessions(parts) };
}
