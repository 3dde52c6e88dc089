import type { Request, Response } from 'express';
import type { Clock } from '../common/clock.js';
import type { Logger } from '../common/logger.js';
import type { Metrics } from '../common/metrics.js';
import type { Settings } from '../config/settings.js';
import type { AllowedScopes } from '../access/allowed-scopes.js';
import type { Guard } from '../access/guard.js';
import type { RateLimit } from '../http/rate-limit.js';
import type { Responder } from '../pages/replies.js';
import type { Site } from '../http/site.js';
import type { Provider } from '../providers/provider.js';
import type { BrowserSessions } from '../sessions/browser-session.js';
import type { Browsers } from '../sessions/browsers.js';
import type { Commits } from '../sessions/commit.js';
import type { SessionCookie } from '../sessions/cookie.js';
import type { Endings } from '../sessions/endings.js';
import type { SessionRecords } from '../sessions/session-records.js';
import type { Hooks } from '../events/events.js';
import type { Sessions } from '../sessions/sessions.js';
import type { PopupOutcomes } from './popup-outcomes.js';
import type { Transactions } from './transactions.js';

/** What the login flow works with. */
export interface LoginNeeds {
  readonly settings: Settings;
  readonly site: Site;
  readonly hooks: Hooks;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly metrics: Metrics;
  readonly provider: Provider;
  readonly cookie: SessionCookie;
  readonly browserSessions: BrowserSessions;
  readonly browsers: Browsers;
  readonly transactions: Transactions;
  readonly popupOutcomes: PopupOutcomes;
  readonly sessionRecords: SessionRecords;
  readonly sessions: Sessions;
  readonly commits: Commits;
  readonly endings: Endings;
  readonly guard: Guard;
  readonly allowedScopes: AllowedScopes;
  readonly rateLimit: RateLimit;
  readonly respond: Responder;
}

export type LoginHandler = (req: Request, res: Response, needs: LoginNeeds) => Promise<void>;
