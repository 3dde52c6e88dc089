import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { unknownConnector } from '../config/connectors.js';
import type { ProxySettings, Region, RouteSettings } from '../config/settings.js';
import { frameRuleFor } from '../core/http/auth.js';
import type { AuthResult } from '../core/http/guard.js';
import { identityHeaders, type IdentityTokens } from '../core/http/identity-token.js';
import type { PlainRequest, Reply } from '../core/http/request.js';
import { isUnder, pathOf, type Site } from '../core/http/site.js';
import type { LoginContext } from '../core/login/context.js';
import type { SessionServices } from '../core/session/services.js';
import type { Session } from '../core/session/session-records.js';
import { ConfigError, invalidRequest } from '../core/util/errors.js';
import { message } from '../core/util/messages.js';
import { waiting } from '../telemetry/observation.js';
import type { Observer } from '../telemetry/observer.js';
import { keepPrivate, varyByCookie } from './caching.js';
import {
  type HeaderContext,
  hopsLeft,
  type RequestHeaderMap,
  requestHeadersFor,
  responseHeadersFor,
  traceRefused,
} from './headers.js';
import type { OpenStreams } from './open-streams.js';
import {
  checkAgainstMounts,
  checkPath,
  hasSlashInParameter,
  mostLenientReading,
  withoutHost,
} from './paths.js';
import { type Upstream, type UpstreamCall, type UpstreamPool, withProofs } from './upstream.js';

/** What a route with a connector sends in place of the session's own credentials. */
export interface ProxyCredentials {
  /** `rest` is what follows the route's path. */
  prepare(request: PlainRequest, session: Session, rest: string): Promise<CallCredentials>;
}

export interface CallCredentials {
  readonly region: Region;
  readonly credentials: RequestHeaderMap;
  /** The page's own headers of these names are dropped. */
  readonly reservedHeaders: readonly string[];
  /** Keeps the token out of the upstream's response. */
  readonly mask: (upstream: Upstream) => Upstream;
  /** Keeps two connections' responses apart in caches. */
  readonly keepApart: (headers: OutgoingHttpHeaders) => OutgoingHttpHeaders;
}

type Guarding = Pick<LoginContext, 'allowedScopes' | 'requirements' | 'guard' | 'responses'>;

interface Dependencies extends HeaderContext, Guarding, SessionServices {
  readonly credentials: () => Promise<((route: ProxySettings) => ProxyCredentials) | undefined>;
  readonly identityTokens: IdentityTokens;
  readonly pool: UpstreamPool;
  readonly streams: OpenStreams;
  readonly observer: Observer;
}

/** Where in the public URL space a request met its route. */
export interface Match {
  /** The route's public path, with any prefix of the base URL. */
  readonly mount: string;
  /** The rest of the path, and the query, as they were sent. */
  readonly rest: string;
  /** The pattern, for spans. Absent where the app has mounted the route, since `mount` may then hold users' text. */
  readonly route?: string;
}

interface Target {
  readonly upstream: Upstream;
  readonly path: string;
  readonly responseHeaders: ReturnType<typeof responseHeadersFor>;
}

/** Never rejects. `known` saves a store read if the request has been identified already. */
export type ProxiedRoute = (
  request: PlainRequest,
  match: Match,
  known?: AuthResult,
) => Promise<Reply | UpstreamCall>;

/** Guards one route, and says what its target is sent. */
export function proxiedRouteOf(given: ProxySettings, deps: Dependencies): ProxiedRoute {
  const { settings, guard, responses, tokens, pool, streams, logger, metrics } = deps;
  const { connector, forward, tokenHeader, timeout } = given;
  const name = `The route to ${given.target}`;
  if (connector !== undefined && !settings.connectors?.some(({ id }) => id === connector)) {
    throw new ConfigError([`${name}: ${unknownConnector(settings.connectors)}`]);
  }
  const sendsToken = forward === 'token' && connector === undefined;
  const route = deps.requirements.resolve(given, name, sendsToken);
  deps.allowedScopes.addForRoute(route);
  const requestHeaders = requestHeadersFor(route, deps);
  const [usualTarget, regions] = [targetAt(route.target), Object.entries(route.targets ?? {})];
  /** Only a route with a connector can have several. */
  const targets = new Map(regions.map(([region, url]) => [region, targetAt(url)]));
  let connections: ProxyCredentials | undefined;

  function targetAt(target: string): Target {
    const url = new URL(target);
    const dispatcher = pool.dispatcherFor(url, route.keepAlive);
    return {
      upstream: { origin: url.origin, dispatcher, timeout, streams, logger, metrics },
      path: url.pathname.replace(/\/$/, ''),
      responseHeaders: responseHeadersFor({ ...route, target }, deps),
    };
  }

  async function connectionFor(
    ...call: Parameters<ProxyCredentials['prepare']>
  ): Promise<CallCredentials> {
    connections ??= (await deps.credentials())?.(route);
    if (!connections) throw new Error('No feature serves the connector of this route.');
    return connections.prepare(...call);
  }

  async function prepare(
    request: PlainRequest,
    { mount, rest }: Match,
    known?: AuthResult,
  ): Promise<Reply | UpstreamCall> {
    const errorReply = (error: unknown): Reply => {
      const reply = guard.refuse(request, error, route);
      request.observation?.end(reply.status);
      return reply;
    };
    try {
      const preflight = responses.preflight(request);
      if (preflight) return preflight;
      if (request.method === 'TRACE') throw traceRefused();
      checkPath(rest);
      checkAgainstMounts(request.native, rest);
      const authResult = known ?? (await guard.identify(request));
      const denied = guard.errorFor(authResult, route);
      if (denied) return errorReply(denied);
      if (hopsLeft(request) === 0) return responses.empty(request, 200);

      const { session } = authResult;
      let target = usualTarget;
      let { upstream } = target;
      let credentials: RequestHeaderMap | undefined;
      let connection: CallCredentials | undefined;
      if (session && connector !== undefined) {
        connection = await waiting(request, 'store', () => connectionFor(request, session, rest));
        target = targets.get(connection.region) ?? target;
        upstream = connection.mask(target.upstream);
        credentials = connection.credentials;
      } else if (session && sendsToken) {
        const token = await waiting(request, 'provider', () => tokens.accessToken(session));
        const { accessToken, dpopKey } = token;
        const prover = dpopKey && tokens.apiCalls.proverFor(dpopKey, upstream.origin);
        if (prover) upstream = withProofs(upstream, prover, accessToken);
        credentials = tokenHeader
          ? { [tokenHeader]: accessToken }
          : { authorization: `${prover ? 'DPoP' : 'Bearer'} ${accessToken}` };
      } else if (session && forward !== 'none') {
        credentials = identityHeaders(session.record);
        credentials.authorization = `Bearer ${deps.identityTokens.tokenFor(session, route.audience)}`;
      }

      const path = target.path + rest;
      return {
        upstream,
        request,
        sessionKey: session?.key,
        roles: route.roles,
        path: path.startsWith('/') ? path : `/${path}`,
        headers: requestHeaders(request, mount, credentials, connection?.reservedHeaders),
        publicHeaders(received, hasCacheRule) {
          const headers = target.responseHeaders(request, mount, received);
          if (session) {
            keepPrivate(request.headers, headers, hasCacheRule);
            addFrameRule(request.headers, headers);
          }
          // A signed-out visitor's response must not be reused after a login either.
          if (forward !== 'none') {
            varyByCookie(request.headers, headers, tokenHeader, !!settings.apps);
          }
          return connection?.keepApart(headers) ?? headers;
        },
        errorReply,
      };
    } catch (error) {
      return errorReply(error);
    }
  }

  return (request, match, known) => {
    request.userId = known?.session?.record.user.id;
    return deps.observer.observe(request, match, () => prepare(request, match, known));
  };
}

/** Keeps a signed-in user's page out of foreign frames. */
function addFrameRule(request: IncomingHttpHeaders, headers: OutgoingHttpHeaders): void {
  const frameRule = frameRuleFor(request);
  if (!frameRule) return;
  const policies = [headers['content-security-policy'] ?? [], frameRule['content-security-policy']];
  headers['content-security-policy'] = policies.flat().join(', ');
  headers['x-frame-options'] ??= frameRule['x-frame-options'];
}

interface Entry {
  readonly path: string;
  readonly lenientPath: string;
  readonly pattern: string;
  readonly mount: string;
  readonly handle: ProxiedRoute;
}

/** The `routes` setting. The longest path that matches by whole segments wins. */
export class ProxiedRoutes {
  readonly #entries: readonly Entry[];
  readonly #site: Site;

  constructor(
    routes: readonly RouteSettings[],
    site: Site,
    proxy: (route: ProxySettings) => ProxiedRoute,
  ) {
    this.#site = site;
    this.#entries = routes
      .map((route) => ({
        path: route.path,
        lenientPath: mostLenientReading(route.path),
        mount: site.prefix + route.path,
        pattern: `${site.prefix}${route.path}/*`,
        handle: proxy(route),
      }))
      .sort((a, b) => b.path.length - a.path.length);
  }

  /** The path of the route that a URL is for. That of a route at the root is empty. */
  pathFor(url: string): string | undefined {
    return this.#entryFor(this.#site.localOf(url))?.path;
  }

  #entryFor(url: string): Entry | undefined {
    return this.#entries.find(({ path }) => isUnder(url, path));
  }

  /** Undefined if no route has this path. Throws if the path could be read as another route's. */
  handle(request: PlainRequest): Promise<Reply | UpstreamCall> | undefined {
    const url = this.#site.localOf(request.url);
    const entry = this.#entryFor(url);
    if (!entry) return undefined;
    this.#checkUnambiguous(url, entry);
    const { mount, pattern, path } = entry;
    return entry.handle(request, { mount, route: pattern, rest: url.slice(path.length) });
  }

  /** `/api/%61dmin` must not reach the upstream's `/admin` past the guard of `/api/admin`. */
  #checkUnambiguous(url: string, matched: Entry): void {
    if (matched === this.#entries[0]) return;
    const path = pathOf(url);
    const resolved = matched.path + withoutHost(path.slice(matched.path.length));
    for (const reading of resolved === path ? [path] : [path, resolved]) {
      const lenient = mostLenientReading(reading);
      const meant = this.#entries.find(({ lenientPath }) => isUnder(lenient, lenientPath));
      if (meant && meant.lenientPath !== matched.lenientPath) {
        throw invalidRequest(message('error.misspeltPath', { path: meant.mount }));
      }
    }
    const isNested = (entry: Entry): boolean =>
      entry !== matched && isUnder(entry.lenientPath, matched.lenientPath);
    if (this.#entries.some(isNested) && hasSlashInParameter(path)) {
      throw invalidRequest(message('error.badPathParameter'));
    }
  }
}
