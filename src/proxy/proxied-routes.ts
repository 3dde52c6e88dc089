import type { Request, Response } from 'express';
import { invalidRequest } from '../common/errors.js';
import type { RouteSettings } from '../config/settings.js';
import { isUnder, pathOf } from '../http/site.js';
import { hasSlashInParameter, mostLenientReading } from './paths.js';
import { ProxiedRoute, type ProxyParts } from './proxied-route.js';

interface Entry {
  readonly path: string;
  readonly lenientPath: string;
  readonly mount: string;
  readonly route: ProxiedRoute;
}

/** The `routes` setting. The longest path that matches by whole segments wins. */
export class RouteTable {
  readonly #entries: readonly Entry[];
  readonly #parts: ProxyParts;

  constructor(routes: readonly RouteSettings[], parts: ProxyParts) {
    this.#parts = parts;
    this.#entries = routes
      .map((route) => ({
        path: route.path,
        lenientPath: mostLenientReading(route.path),
        mount: parts.site.prefix + route.path,
        route: new ProxiedRoute(route, parts),
      }))
      .sort((a, b) => b.path.length - a.path.length);
  }

  /** Says whether the request belongs to a route, which then answers it. */
  handle(req: Request, res: Response): boolean {
    const url = this.#parts.site.localOf(req.originalUrl);
    const entry = this.#entries.find(({ path }) => isUnder(url, path));
    if (!entry) return false;
    try {
      this.#checkUnambiguous(url, entry);
      void entry.route.handle(req, res, { mount: entry.mount, rest: url.slice(entry.path.length) });
    } catch (error) {
      this.#parts.respond.error(req, res, error);
    }
    return true;
  }

  /** `/api/%61dmin` must not reach the upstream's `/admin` past the guard of `/api/admin`. */
  #checkUnambiguous(url: string, matched: Entry): void {
    if (matched === this.#entries[0]) return;
    const lenient = mostLenientReading(pathOf(url));
    const meant = this.#entries.find(({ lenientPath }) => isUnder(lenient, lenientPath));
    if (meant && meant.lenientPath !== matched.lenientPath) {
      throw invalidRequest(`Spell the start of the path exactly as ${meant.mount}.`);
    }
    const isNested = (entry: Entry): boolean =>
      entry !== matched && isUnder(entry.lenientPath, matched.lenientPath);
    if (this.#entries.some(isNested) && hasSlashInParameter(pathOf(url))) {
      throw invalidRequest('A path parameter may not hold an encoded slash or a backslash.');
    }
  }
}
