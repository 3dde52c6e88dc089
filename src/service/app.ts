import { createServer, IncomingMessage, type Server, ServerResponse } from 'node:http';
import express, {
  type ErrorRequestHandler,
  type Express,
  type Request,
  type Response,
} from 'express';
import { GatewayError } from '../common/errors.js';
import type { Assembly } from '../gateway/assemble.js';
import { ownRoutes } from '../gateway/own-routes.js';
import { pathOf } from '../http/site.js';
import { routeUpgrades } from '../proxy/upgrades.js';
import { Router } from '../gateway/routes.js';

/** Longer than the idle timeout of common load balancers, which must be the side that hangs up. */
const KEEP_ALIVE = 75_000;

/** The standalone server: the middleware's own routes, with health checks and a home page. */
export function serverOf(parts: Assembly): Server {
  const { settings, site, respond } = parts;
  const router = new Router(parts);
  const own = ownRoutes(parts, router);
  const app = express().disable('x-powered-by');

  const fail = (req: Request, res: Response, error: unknown): void =>
    respond.error(req, res, error, { json: true });
  app.use((req, res, next) => {
    const path = pathOf(site.localOf(req.url));
    if (path === '/healthz') respond.json(req, res, { status: 'ok' });
    else if (path !== '/readyz') void own(req, res, next);
    else {
      parts.checkStore().then(
        () => respond.json(req, res, { status: 'ok' }),
        (error: unknown) => fail(req, res, error),
      );
    }
  });
  app.use((req, res) => {
    const path = pathOf(site.localOf(req.url));
    if (path === '/' || path === '') router.handle(req, res, `${settings.basePath}/account`);
    else {
      respond.error(
        req,
        res,
        new GatewayError('not_found', 404, 'Nothing is served at this address.'),
      );
    }
  });
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- Express counts the parameters
  app.use(((error, req, res, _next) =>
    respond.error(req, res, error)) satisfies ErrorRequestHandler);

  // Proxied bodies have no size limit, so no time limit either; each route times out on silence.
  const server = createServer(
    {
      ...messageClassesOf(app),
      requestTimeout: 0,
      headersTimeout: 60_000,
      keepAliveTimeout: KEEP_ALIVE,
    },
    app,
  );
  routeUpgrades(server);
  return server;
}

/**
 * Express swaps the prototype of each request and response, which is most of what it costs. These
 * classes have the right prototypes from the start.
 */
function messageClassesOf(app: Express): {
  IncomingMessage: typeof IncomingMessage;
  ServerResponse: typeof ServerResponse;
} {
  class AppRequest extends IncomingMessage {}
  class AppResponse extends ServerResponse {}
  app.request = Object.setPrototypeOf(AppRequest.prototype, app.request) as Express['request'];
  app.response = Object.setPrototypeOf(AppResponse.prototype, app.response) as Express['response'];
  return { IncomingMessage: AppRequest, ServerResponse: AppResponse as typeof ServerResponse };
}
