import type { Request, Response } from 'express';
import { GatewayError, invalidRequest } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import type { Metrics } from '../common/metrics.js';
import type { ProxySettings } from '../config/settings.js';
import type { AllowedScopes } from '../access/allowed-scopes.js';
import type { ClientAddresses } from '../http/client-address.js';
import type { Cors } from '../http/cors.js';
import type { Guard, Visit } from '../access/guard.js';
import type { Responder } from '../pages/replies.js';
import { keepFrameRule, protectSignedInPage } from '../access/signed-in-page.js';
import type { Site } from '../http/site.js';
import type { SessionCookie } from '../sessions/cookie.js';
import type { Session } from '../sessions/session-records.js';
import type { TokenKeeper } from '../tokens/token-keeper.js';
import type { Connections } from './upstream-pool.js';
import { identityHeaders } from './identity-headers.js';
import type { IdentityTokens } from '../access/identity-token.js';
import type { OpenStreams } from './open-streams.js';
import { checkPath } from './paths.js';
import { Relay, type Upstream } from './node-relay.js';
import { bodyOf } from './request-body.js';
import { type RequestHeaderMap, RequestHeaders } from './request-headers.js';
import { ResponseHeaders } from './response-headers.js';
import { asksForWebSocket, isUpgrading } from './upgrades.js';

export interface ProxyParts {
  readonly site: Site;
  readonly cookie: SessionCookie;
  readonly cors: Cors;
  readonly addresses: ClientAddresses;
  readonly allowedScopes: AllowedScopes;
  readonly guard: Guard;
  readonly respond: Responder;
  readonly tokens: TokenKeeper;
  readonly identityTokens: IdentityTokens;
  readonly connections: Connections;
  readonly streams: OpenStreams;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

/** Where in the public address space a request met its route. */
export interface Match {
  /** The route's public path, with any prefix of the base URL. */
  readonly mount: string;
  /** The rest of the path, and the query, as they were sent. */
  readonly rest: string;
}

/** Guards one route, and sends what passes to its target. */
export class ProxiedRoute {
  readonly #route: ProxySettings;
  readonly #parts: ProxyParts;
  readonly #upstream: Upstream;
  readonly #targetPath: string;
  readonly #requestHeaders: RequestHeaders;
  readonly #responseHeaders: ResponseHeaders;

  constructor(route: ProxySettings, parts: ProxyParts) {
    const { connections, streams, logger, metrics } = parts;
    const target = new URL(route.target);
    parts.allowedScopes.addForRoute(route.scope);
    this.#route = route;
    this.#parts = parts;
    this.#targetPath = target.pathname.replace(/\/$/, '');
    this.#requestHeaders = new RequestHeaders(route, parts);
    this.#responseHeaders = new ResponseHeaders(route, parts);
    const dispatcher = connections.dispatcherFor(target);
    this.#upstream = {
      origin: target.origin,
      dispatcher,
      timeout: route.timeout,
      streams,
      logger,
      metrics,
    };
  }

  /** Never rejects. `known` is the visit, if the request has been identified already. */
  async handle(req: Request, res: Response, { mount, rest }: Match, known?: Visit): Promise<void> {
    const { guard, respond } = this.#parts;
    const fail = (error: unknown): void => guard.refuse(req, res, error, this.#route);
    try {
      if (respond.preflight(req, res)) return;
      checkRequest(req, rest);
      const visit = known ?? (await guard.identify(req));
      const refusal = guard.refusalOf(visit, this.#route);
      if (refusal) return fail(refusal);
      const credentials = visit.session && (await this.#credentialsOf(visit.session));
      if (req.socket.destroyed) return;
      const headers = this.#requestHeaders.build(req, mount, credentials);
      const path = this.#targetPath + rest;
      if (visit.session && !known) protectSignedInPage(req.headers, res);
      new Relay(this.#upstream, {
        req,
        res,
        sessionId: visit.session?.key,
        path: path.startsWith('/') ? path : `/${path}`,
        headers,
        body: isUpgrading(req) ? undefined : bodyOf(req, headers),
        publicHeaders: (upstream) => {
          const built = this.#responseHeaders.build(req, mount, upstream);
          if (visit.session) keepFrameRule(req.headers, built);
          return built;
        },
        fail,
      }).send();
    } catch (error) {
      fail(error);
    }
  }

  async #credentialsOf(session: Session): Promise<RequestHeaderMap | undefined> {
    const { forward, tokenHeader, audience } = this.#route;
    if (forward === 'none') return undefined;
    if (forward === 'token') {
      const token = await this.#parts.tokens.accessToken(session);
      return tokenHeader ? { [tokenHeader]: token } : { authorization: `Bearer ${token}` };
    }
    const headers = identityHeaders(session.record.user);
    headers.authorization = `Bearer ${await this.#parts.identityTokens.tokenFor(session.record, audience)}`;
    return headers;
  }
}

function checkRequest(req: Request, rest: string): void {
  // The upstream would echo the credentials to the page.
  if (req.method === 'TRACE') throw invalidRequest('TRACE is not forwarded.', 405);
  if (asksForWebSocket(req) && !isUpgrading(req)) {
    throw new GatewayError('server_error', 501, 'To proxy WebSockets, call auth.attach(server).');
  }
  checkPath(rest);
}
