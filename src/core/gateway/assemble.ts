// Builds the parts of one base URL's site, from the store upwards. Each takes what it names from those
// before it. What is `shared` is built for the first site, and serves them all.
import { type ProxySettings, type Settings, settingsBySite } from '../../config/settings.js';
import { accountRoutes } from '../../pages/account-page.js';
import { Responses } from '../../pages/responses.js';
import { Views } from '../../pages/views.js';
import { verifyRoute } from '../../proxy/forward-auth.js';
import { OpenStreams } from '../../proxy/open-streams.js';
import { type ProxiedRoute, proxiedRouteOf, ProxiedRoutes } from '../../proxy/proxied-route.js';
import { UpstreamPool } from '../../proxy/upstream.js';
import { openStore, storeAnnouncer } from '../../stores/open.js';
import { Observer } from '../../telemetry/observer.js';
import type { Tracer } from '../../telemetry/tracer.js';
import { Guard } from '../http/guard.js';
import { IdentityTokens } from '../http/identity-token.js';
import { Cors } from '../http/origin.js';
import { ClientAddresses, RateLimit, SharedCounts } from '../http/rate-limit.js';
import { AllowedScopes, Requirements } from '../http/requirements.js';
import { securityHeaders } from '../http/security-headers.js';
import { Site } from '../http/site.js';
import { BrowserSessions } from '../login/browser-session.js';
import type { AuthorizationRequest } from '../login/context.js';
import { clientsOf, Providers } from '../providers/providers.js';
import { Transport } from '../providers/transport.js';
import { Browsers } from '../session/browsers.js';
import { peersOf, type Shared } from '../session/context.js';
import { plainCookieName, SessionCookie } from '../session/cookie.js';
import { Events, type Hooks } from '../session/events.js';
import { type SessionServices, sessionServices } from '../session/services.js';
import { SessionRecords } from '../session/session-records.js';
import { usersLeftBehind } from '../session/user-bindings.js';
import { Erasures, UserRecords } from '../session/user-records.js';
import { Durables } from '../store/durable/durables.js';
import { Keyring } from '../store/keyring.js';
import { Leases } from '../store/leases.js';
import { Records } from '../store/records.js';
import type { Store } from '../store/store.js';
import { borrowed, watched } from '../store/watched.js';
import { type Clock, HOUR, MINUTE, SECOND } from '../util/clock.js';
import { Limiter, shedding } from '../util/limiter.js';
import { type Logger, throttled } from '../util/logger.js';
import { type Metrics, NO_METRICS } from '../util/metrics.js';
import { sessionControl, storeControl, userControl } from './control.js';
import { type FeatureSource, memberOf } from './feature.js';
import { publicFiles } from './public-files.js';
import { AuthRoutes } from './routes.js';

/** What a gateway takes besides its settings. */
export interface AssemblyOptions {
  readonly logger: Logger;
  /** A guest in an app, the whole server, or a command that only works on a service's store. */
  readonly mode: 'middleware' | 'standalone' | 'command';
  readonly hooks?: Hooks;
  readonly clock?: Clock | undefined;
  readonly metrics?: Metrics | undefined;
  /** Used unless the process has registered an OpenTelemetry SDK. */
  readonly tracer?: Tracer | undefined;
  /** In place of the one that the settings name. */
  readonly store?: Store | undefined;
}

const LOGIN_QUEUE = { mostWaiting: 2000, longestWait: 2 * MINUTE };

export type Parts = ReturnType<typeof assemble>;

// prettier-ignore
// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- It would only repeat the constructors' names.
export function assemble(settings: Settings, options: AssemblyOptions, features: FeatureSource, shared: Shared) {
  const { logger, mode, hooks = {}, clock = Date.now } = options;
  const observer = shared('observer', () => new Observer(settings, logger, options.metrics ?? NO_METRICS, options.tracer));
  const { metrics } = observer;
  const site = new Site(settings);
  const transport = shared('transport', () => new Transport(settings.providerTimeout, metrics, logger));
  const providers = new Providers(settings.providers, { transport, logger, callbackUrl: site.url('/callback') });
  const views = new Views(settings, site, providers.default.name);
  const cors = new Cors(settings.allowedOrigins);
  const headers = securityHeaders(site, mode === 'standalone', settings.logo);
  const responses = new Responses({ site, headers, cors, views, logger, metrics });

  const store = shared('store', () => {
    // `serve` logs where the store is by itself, once for all its workers.
    const announceStore = mode === 'middleware' && !options.store ? storeAnnouncer(settings.store, logger) : undefined;
    const opened = watched(options.store ? borrowed(options.store) : openStore(settings.store, logger), logger, metrics);
    announceStore?.();
    return opened;
  });

  const keyring = new Keyring(settings, plainCookieName(settings));
  const isCommand = mode === 'command';
  const base = { settings, hooks, clock, logger, metrics, observer, isCommand, site, transport, providers, views, cors, headers, responses, store, keyring, shared,
    providerTimeout: settings.providerTimeout };

  // Sessions and users.
  const durables: Durables = shared('durables', () => new Durables(store, {
    ...base,
    traits: { sessions: settingsBySite(settings).map((each) => new Keyring(each, plainCookieName(each)).name('traits', '')).join(' '),
      providers: providers.bindings, hasWebhook: !!settings.webhookUrl, webhookBacklog: settings.webhookBacklog },
    clients: clientsOf(providers, settings.connectors),
    endSessionsAt: (url) => services.leftBehind.endAt(url),
    async *leftBehind(changes) {
      yield* usersLeftBehind(services, changes);
      for (const feature of await features.withRecords()) yield* feature.leftBehind?.(changes) ?? [];
    },
  }));
  // A refresh makes up to four calls (metadata, tokens twice, keys), and then its write.
  const leases = new Leases(store, keyring, 4 * settings.providerTimeout + 5 * SECOND);
  const sessionRecords = new SessionRecords(store, keyring, settings, clock);
  const services: SessionServices = sessionServices({ ...base, durables, sessionRecords,
    allSessionRecords: peersOf(shared, 'session records', sessionRecords),
    userRecords: shared('users', () => new UserRecords(durables, providers)),
    erasures: shared('erasures', () => new Erasures(durables, providers)),
    browsers: new Browsers(store, keyring, clock),
    events: shared('events', () => new Events({ ...base, publisher: () => memberOf(features, 'publisher') })),
  }, leases);
  const { sessions } = services;

  // Access, and the proxy.
  const cookie = new SessionCookie(settings, keyring);
  const addresses = shared('addresses', () => new ClientAddresses(settings.trustProxy, logger));
  const requirements = new Requirements(providers, clock);
  const http = { ...base, ...services, leases, namespace: durables.namespace, cookie, addresses, requirements,
    guard: new Guard({ ...base, cookie, sessions, requirements,
      appToken: settings.apps && (async (header) => (await memberOf(features, 'appToken'))?.(header)) }),
    allowedScopes: shared('scopes', () => new AllowedScopes(settings, providers)),
    identityTokens: shared('identity', () => new IdentityTokens(keyring, site.baseUrl, providers.default.id, clock)),
    rateLimit: shared('rate limit', () => new RateLimit(settings.rateLimit, addresses, settings.sharedRateLimit ? new SharedCounts(store, keyring, clock) : undefined)),
    pool: shared('pool', () => new UpstreamPool()),
    streams: new OpenStreams(sessions, shedding('proxy', logger, metrics), shared('proxied calls', () => ({ count: 0 }))) };
  const proxiedRoute = (route: ProxySettings): ProxiedRoute =>
    proxiedRouteOf(route, { ...http, logger: throttled(logger), credentials: () => memberOf(features, 'proxyCredentials') });

  // Logins, and the routes.
  const login = { ...http,
    browserSessions: new BrowserSessions(services, cookie),
    authorizationRequests: new Records<AuthorizationRequest>(store, keyring, { name: 'authorization', ttl: () => HOUR }),
    loginLimiter: shared('logins', () => new Limiter({ ...LOGIN_QUEUE, atOnce: 32 }, shedding('logins', logger, metrics))),
    callbackLimiter: shared('callbacks', () => new Limiter({ ...LOGIN_QUEUE, atOnce: 256 }, shedding('callbacks', logger, metrics))),
    loginHook: () => memberOf(features, 'loginHook') };
  const authRoutes = new AuthRoutes(login, {
    account: accountRoutes(login, () => memberOf(features, 'accountConnections')),
    verify: verifyRoute({ ...http, verifyKey: settings.verifyKey }),
    files: publicFiles(login, views, http.identityTokens.jwks),
  });

  return { ...login, authRoutes, proxiedRoute,
    proxiedRoutes: new ProxiedRoutes(settings.routes, site, proxiedRoute),
    sessionControl: sessionControl(services),
    userControl: userControl(services, features),
    storeControl: storeControl(services) };
}
