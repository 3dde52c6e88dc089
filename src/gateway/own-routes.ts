import type { RequestHandler } from 'express';
import { RouteTable } from '../proxy/proxied-routes.js';
import type { Parts } from '../routes/parts.js';
import type { Router } from './routes.js';
import { staticFiles } from '../proxy/static-files.js';

/** All that the settings make the gateway answer, the same in `serve` as in a host app. */
export function ownRoutes(parts: Parts, router: Router): RequestHandler {
  const { routes, staticDir } = parts.settings;
  const proxied = new RouteTable(routes, parts);
  const files = staticDir ? staticFiles(staticDir, parts) : undefined;
  return (req, res, next) => {
    if (router.handle(req, res) || proxied.handle(req, res)) return;
    if (files) void files(req, res, next);
    else next();
  };
}
