import type { NextFunction, Request, RequestHandler, Response } from 'express';
import { ConfigError } from '../common/errors.js';
import { isJsonObject } from '../common/json.js';
import { isId } from '../common/random.js';
import { parseProxyOptions } from '../config/load.js';
import { isScopeName, splitScope } from '../config/scope.js';
import type { Rule, Visit } from '../access/guard.js';
import { protectSignedInPage } from '../access/signed-in-page.js';
import { loginFromApp, type LoginOptions } from '../login/begin.js';
import { endSession } from '../login/logout.js';
import { ProxiedRoute } from '../proxy/proxied-route.js';
import { routeUpgrades } from '../proxy/upgrades.js';
import { Router } from '../gateway/routes.js';
import { type Auth, authOf } from '../access/auth.js';
import { infoOf } from '../sessions/sessions.js';
import type { Gateway, SessionControl } from './express-types.js';
import type { Assembly } from '../gateway/assemble.js';
import { mountOf, prepareForNewFields } from '../gateway/host-request.js';
import { ownRoutes } from '../gateway/own-routes.js';

interface Identified {
  readonly visit: Visit;
  readonly auth: Auth | undefined;
}

/** The gateway as a host app sees it. */
export function middlewareOf(parts: Assembly): Gateway {
  const { guard, respond, sessions, tokens, allowedScopes } = parts;
  // Guards go by this and never by `req.auth`, which other middleware, or another gateway, may set.
  const IDENTIFIED = Symbol('identified');
  type Marked = Request & { [IDENTIFIED]?: Identified | undefined };
  const warn = (warning: string): void => parts.logger.warn({ event: 'settings' }, warning);
  const own = ownRoutes(parts, new Router(parts));

  /** Sets `req.auth`, and goes on. The store is asked once a request. */
  function identify(req: Marked, fail: NextFunction, then: (visit: Visit) => void): void {
    const proceed = ({ visit, auth }: Identified): void => {
      req.auth = auth;
      then(visit);
    };
    const known = req[IDENTIFIED];
    if (known) return proceed(known);
    prepareForNewFields(req);
    guard
      .identify(req)
      .then((visit) => {
        const auth = visit.session && authOf(visit.session, sessions, tokens);
        if (auth && req.res) protectSignedInPage(req.headers, req.res);
        proceed((req[IDENTIFIED] = { visit, auth }));
      })
      .catch(fail);
  }

  const lwaGateway: RequestHandler = (req, res, next) =>
    own(req, res, (error?: unknown) => (error ? next(error) : identify(req, next, () => next())));

  const methods = {
    require(options?: unknown): RequestHandler {
      const rule: Rule = { kind: 'page', optional: false, scope: requiredScope(options) };
      allowedScopes.addForRoute(rule.scope);
      return function lwaRequire(req, res, next) {
        if (respond.preflight(req, res)) return;
        identify(req, next, (visit) => {
          const refusal = guard.refusalOf(visit, rule);
          if (refusal) guard.refuse(req, res, refusal, rule);
          else next();
        });
      };
    },
    proxy(options: unknown): RequestHandler {
      const route = new ProxiedRoute(parseProxyOptions(options, warn), parts);
      return function lwaProxy(req: Marked, res) {
        void route.handle(req, res, mountOf(req, parts.site), req[IDENTIFIED]?.visit);
      };
    },
    attach: routeUpgrades,
    login: (req: Request, res: Response, options: LoginOptions = {}) =>
      loginFromApp(req, res, parts, options),
    async logout(req: Marked, res: Response): Promise<void> {
      await endSession(req, res, parts);
      req.auth = req[IDENTIFIED] = undefined;
    },
    sessions: sessionControl(parts),
    ready: parts.checkStore,
    close: parts.close,
  } satisfies Record<keyof Gateway, unknown>;
  return Object.assign(lwaGateway, methods) as Gateway;
}

function sessionControl({ sessions, endings }: Assembly): SessionControl {
  return {
    list: async (userId) => (await sessions.list(checkedUserId(userId))).map(infoOf),
    revoke: async (sessionId) => isId(sessionId) && endings.revoke(sessionId),
    revokeAll: async (userId) => endings.revokeAll(['user', checkedUserId(userId)]),
  };
}

/** "No sessions" for a mistaken argument would leave a locked-out user signed in. */
function checkedUserId(userId: unknown): string {
  if (typeof userId === 'string' && userId !== '') return userId;
  throw new TypeError("The user id must be the provider's, as in req.auth.user.id.");
}

/** A misspelt option must not leave a route less guarded than it reads. */
function requiredScope(options: unknown = {}): string[] {
  const { scope = [], ...others } = isJsonObject(options) ? options : { scope: null };
  const parts: unknown[] = [scope].flat();
  if (Object.keys(others).length === 0 && parts.every((part) => typeof part === 'string')) {
    const names = splitScope(parts);
    if (names.every(isScopeName)) return names;
  }
  throw new ConfigError([
    "auth.require: call it as auth.require() or auth.require({ scope: 'postal_code' }).",
  ]);
}
