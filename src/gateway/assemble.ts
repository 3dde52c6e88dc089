import { pino } from 'pino';
import { type Clock, SECOND } from '../common/clock.js';
import type { Logger } from '../common/logger.js';
import { type Metrics, NO_METRICS } from '../common/metrics.js';
import type { LogLevel, Settings } from '../config/settings.js';
import { AllowedScopes } from '../access/allowed-scopes.js';
import { ClientAddresses } from '../http/client-address.js';
import { Cors } from '../http/cors.js';
import { Guard } from '../access/guard.js';
import { RateLimit } from '../http/rate-limit.js';
import { Responder } from '../pages/replies.js';
import { securityHeaders } from '../http/security-headers.js';
import { Site } from '../http/site.js';
import { Views } from '../pages/views.js';
import { PopupOutcomes } from '../login/popup-outcomes.js';
import { Transactions } from '../login/transactions.js';
import { openProvider } from '../providers/open.js';
import { Transport } from '../providers/transport.js';
import { Connections } from '../proxy/upstream-pool.js';
import { IdentityTokens } from '../access/identity-token.js';
import { OpenStreams } from '../proxy/open-streams.js';
import type { Parts } from '../routes/parts.js';
import { BrowserSessions } from '../sessions/browser-session.js';
import { Browsers } from '../sessions/browsers.js';
import { Commits } from '../sessions/commit.js';
import { CookieRecords } from '../sessions/cookie-records.js';
import { plainCookieName, SessionCookie } from '../sessions/cookie.js';
import { Endings } from '../sessions/endings.js';
import { SessionRecords } from '../sessions/session-records.js';
import type { Hooks } from '../events/events.js';
import { Overlaps } from '../sessions/overlaps.js';
import { Profiles } from '../sessions/profiles.js';
import { ProviderLogouts } from '../sessions/provider-logouts.js';
import { Revocations } from '../sessions/revocations.js';
import { Sessions } from '../sessions/sessions.js';
import { TokenKeeper } from '../tokens/token-keeper.js';
import { Keyring } from '../store/keyring.js';
import { Leases } from '../store/leases.js';
import { openStore } from '../store/open.js';
import type { Store } from '../store/store.js';
import { borrowed, watched } from '../store/watched.js';

/** What a gateway takes besides its settings. */
export interface Surroundings {
  readonly logger: Logger;
  readonly hooks?: Hooks;
  readonly clock?: Clock | undefined;
  readonly metrics?: Metrics | undefined;
  /** In place of the one that the settings name. */
  readonly store?: Store | undefined;
  /** Whether the gateway is the whole server, not a guest in an app. */
  readonly standalone?: boolean;
}

export interface Assembly extends Parts {
  /** Rejects if the store does not answer. */
  readonly checkStore: () => Promise<void>;
  /** Ends open streams, finishes renewals, and releases all connections. */
  readonly close: () => Promise<void>;
}

/** JSON lines on standard output. */
export function defaultLogger(level: LogLevel): Logger {
  return pino(
    {
      name: 'lwa-gateway',
      level,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    // Pino's own output hangs on a full disk, and writes in batches that workers could mix up.
    process.stdout,
  );
}

/** Builds each part of a gateway once, and wires them. It waits for nothing. */
export function assemble(settings: Settings, surroundings: Surroundings): Assembly {
  const { logger, hooks = {}, clock = Date.now, metrics = NO_METRICS } = surroundings;
  const { providerTimeout } = settings;
  const shared = { settings, hooks, clock, logger, metrics };

  const site = new Site(settings);
  const transport = new Transport(providerTimeout, metrics);
  const provider = openProvider(settings, { transport, callbackUrl: site.url('/callback') });
  const views = new Views(settings.viewsDir, site, provider.name);

  const keyring = new Keyring(settings, plainCookieName(settings));
  const backEnd = surroundings.store
    ? borrowed(surroundings.store)
    : openStore(settings.store, logger);
  const store = watched(backEnd, logger, metrics);
  // A renewal makes up to four calls (metadata, tokens twice, keys), and then its write.
  const leases = new Leases(store, keyring, 4 * providerTimeout + 5 * SECOND);

  const cookie = new SessionCookie(settings, keyring);
  const sessionRecords = new SessionRecords(store, keyring, settings.session, clock);
  const browsers = new Browsers(store, keyring);
  const sessionMaxAge = settings.session.maxAge;
  const records = {
    sessionRecords,
    browsers,
    overlaps: new Overlaps(store, keyring, sessionMaxAge),
    revocations: new Revocations(store, keyring),
  };
  const endings = new Endings({ ...shared, ...records, provider });
  const tokens = new TokenKeeper({ ...shared, sessionRecords, leases, endings, provider, providerTimeout });
  const sessions = new Sessions({ ...shared, sessionRecords, tokens });
  const maxAge = settings.profileMaxAge;

  const cors = new Cors(settings.allowedOrigins);
  const headers = securityHeaders(site, surroundings.standalone ?? false);
  const respond = new Responder({ headers, cors, views, logger, metrics });
  const addresses = new ClientAddresses(settings.trustProxy, logger);
  const rateLimit = new RateLimit(settings.rateLimit, addresses);
  const connections = new Connections();
  const streams = new OpenStreams(sessions);

  const close = async (): Promise<void> => {
    streams.closeAll();
    rateLimit.close();
    await tokens.close();
    await endings.close();
    await Promise.all([transport.close(), connections.close(), store.close()]);
  };
  let closing: Promise<void> | undefined;

  return {
    ...shared,
    site,
    provider,
    views,
    cookie,
    sessionRecords,
    endings,
    tokens,
    sessions,
    cors,
    headers,
    respond,
    addresses,
    rateLimit,
    connections,
    streams,
    browsers,
    browserSessions: new BrowserSessions({
      cookie,
      cookieRecords: new CookieRecords(store, keyring),
      browsers,
      sessionRecords,
    }),
    commits: new Commits({ ...records, sessionMaxAge, sessions, endings, clock }),
    transactions: new Transactions(store, keyring, clock),
    popupOutcomes: new PopupOutcomes(store, keyring),
    providerLogouts: new ProviderLogouts(store, keyring, endings),
    profiles: new Profiles({ ...shared, maxAge, sessionRecords, sessions, tokens, provider }),
    allowedScopes: new AllowedScopes(settings, provider),
    guard: new Guard({ site, cookie, sessions, provider, respond }),
    identityTokens: new IdentityTokens(keyring, site.baseUrl, clock),
    checkStore: async () => {
      await store.get(keyring.name('probe', ''));
    },
    close: () => (closing ??= close()),
  };
}
