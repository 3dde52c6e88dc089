import type { Request, Response } from 'express';
import { GatewayError } from '../common/errors.js';
import { callerOf, forbiddenOrigin } from '../http/origin.js';
import type { ErrorOptions } from '../pages/replies.js';
import { pathOf } from '../http/site.js';
import { login } from '../login/begin.js';
import { callback } from '../login/callback.js';
import { logout, signedOutPage, signOutPage } from '../login/logout.js';
import { popupOutcome } from '../login/popup.js';
import { accountPage, endSessionsByForm } from '../account/account-page.js';
import { backchannelLogout } from '../login/backchannel-logout.js';
import { endAllSessions, endOneSession, listSessions } from '../account/devices.js';
import type { Handler, Parts } from '../routes/parts.js';
import { sessionProfile, tokenProfile } from '../account/profile.js';
import {
  jwks,
  loginScript,
  pageScript,
  popupScript,
  publicFile,
  stylesheet,
} from './public-files.js';
import { sessionRoute } from '../account/session.js';
import { verify } from '../access/forward-auth.js';

interface Route {
  /**
   * What stands before the handler. `origin`: a preflight from an allowed origin is answered, and
   * a foreign caller is refused. The others say why that is not needed.
   */
  readonly guardedBy: 'origin' | 'state' | 'signature' | 'handler' | 'nothing';
  readonly methods: Readonly<Partial<Record<string, Handler>>>;
  readonly errors?: ErrorOptions;
}

const JSON_ERRORS = { json: true };

/** HEAD is named where it is safe: on the login and the callback it would spend a state. */
function read(handler: Handler): Route['methods'] {
  return { GET: handler, HEAD: handler };
}

// prettier-ignore
function routeTable(): Record<string, Route> {
  return {
    '/login':              { guardedBy: 'origin',    methods: { GET: login } },
    '/callback':           { guardedBy: 'state',     methods: { GET: callback }, errors: { mayEndPopup: true } },
    '/logout':             { guardedBy: 'origin',    methods: { ...read(signOutPage), POST: logout } },
    '/signed-out':         { guardedBy: 'origin',    methods: read(signedOutPage) },
    '/account':            { guardedBy: 'origin',    methods: { ...read(accountPage), POST: endSessionsByForm } },
    '/session':            { guardedBy: 'origin',    methods: read(sessionRoute()), errors: JSON_ERRORS },
    '/profile':            { guardedBy: 'origin',    methods: { ...read(sessionProfile), POST: tokenProfile }, errors: { json: true, fields: { success: false } } },
    '/popup':              { guardedBy: 'origin',    methods: read(popupOutcome), errors: JSON_ERRORS },
    '/sessions':           { guardedBy: 'origin',    methods: { ...read(listSessions), DELETE: endAllSessions }, errors: JSON_ERRORS },
    '/sessions/:id':       { guardedBy: 'origin',    methods: { DELETE: endOneSession }, errors: JSON_ERRORS },
    // It judges the original request. Answering a preflight here would tell the proxy "let it pass".
    '/verify':             { guardedBy: 'handler',   methods: { any: verify } },
    '/backchannel-logout': { guardedBy: 'signature', methods: { POST: backchannelLogout }, errors: JSON_ERRORS },
    '/jwks.json':          { guardedBy: 'nothing',   methods: read(publicFile(jwks)) },
    '/login1.js':          { guardedBy: 'nothing',   methods: read(publicFile(loginScript)) },
    '/page.js':            { guardedBy: 'nothing',   methods: read(publicFile(pageScript)) },
    '/popup.js':           { guardedBy: 'nothing',   methods: read(publicFile(popupScript)) },
    '/style.css':          { guardedBy: 'nothing',   methods: read(publicFile(stylesheet)) },
  };
}

/** The routes under the base path. */
export class Router {
  readonly #parts: Parts;
  readonly #routes = new Map<string, Route>();

  constructor(parts: Parts) {
    this.#parts = parts;
    for (const [path, route] of Object.entries(routeTable())) {
      // With the base URL's prefix, and as a proxy that strips it would ask.
      this.#routes.set(parts.settings.basePath + path, route);
      this.#routes.set(parts.site.prefix + parts.settings.basePath + path, route);
    }
  }

  /** Says whether the path is one of ours, in which case the request is answered. */
  handle(req: Request, res: Response, path = pathOf(req.originalUrl)): boolean {
    const route = this.#routes.get(path) ?? this.#routeWithId(path);
    if (route) void this.#run(req, res, route);
    return route !== undefined;
  }

  #routeWithId(path: string): Route | undefined {
    return path.includes('/sessions/')
      ? this.#routes.get(path.replace(/\/[^/]+$/, '/:id'))
      : undefined;
  }

  async #run(req: Request, res: Response, { guardedBy, methods, errors }: Route): Promise<void> {
    const { site, respond } = this.#parts;
    try {
      if (guardedBy === 'origin') {
        if (respond.preflight(req, res)) return;
        if (callerOf(req.method, req.headers, site) === 'foreign') throw forbiddenOrigin();
      }
      const handler = methods[req.method] ?? methods.any;
      if (!handler) {
        const allowed = Object.keys(methods).join(', ');
        throw new GatewayError('invalid_request', 405, `Use one of: ${allowed}.`, {
          Allow: allowed,
        });
      }
      await handler(req, res, this.#parts);
    } catch (error) {
      respond.error(req, res, error, errors);
    }
  }
}
