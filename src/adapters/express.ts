import type { Request } from 'express';
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Http2SecureServer, Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import { Server as NetServer } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import type { ProxyOptions } from '../config/options.js';
import type { Core } from '../core/gateway/core.js';
import type { Auth as AuthWith } from '../core/http/auth.js';
import type { RequireOptions } from '../core/http/guard.js';
import { pathOf, type Site } from '../core/http/site.js';
import type { LoginOptions } from '../core/login/begin.js';
import type { LoginEvent as LoginEventWith } from '../core/session/events.js';
import { ConfigError, notFound } from '../core/util/errors.js';
import type { AdoptOptions } from '../features/adopt/index.js';
import type { ConnectOptions } from '../features/connections/arguments.js';
import { meetsMounted } from '../proxy/paths.js';
import type { Match } from '../proxy/proxied-route.js';
import { connect, controlOf, type GatewayControl } from './control.js';
import { coreFromOptions, type CoreOptions, type RegisteredData } from './create.js';
import {
  attach,
  type Identified,
  type NodeMessage,
  type NodeRequest,
  RequestAuth,
  sendReply,
  sendResult,
} from './node.js';

/** `req.auth`: who is signed in. It is read-only, and holds no token that printing could show. */
export type Auth<Data = RegisteredData> = AuthWith<Data>;

/** What `onLogin` is told. */
export type LoginEvent = LoginEventWith<Request>;

/** Each option overrides its `LWA_` variable. `Data` is what `onLogin` returns. */
export type GatewayOptions<Data = RegisteredData> = CoreOptions<Request, Data>;

declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- the way Express's types are extended
  namespace Express {
    interface Request {
      /** Who is signed in. Undefined when nobody is; always set behind `auth.require()`. */
      auth?: Auth | undefined;
    }
  }
}

/**
 * A request of Express, `node:http` or `node:http2`. Express's own types would tie the app to one version of
 * them, and stop it from inferring `req.params` behind our middleware.
 */
type AppRequest = (IncomingMessage | Http2ServerRequest) & { readonly originalUrl?: string };
type AppResponse = ServerResponse | Http2ServerResponse;
type Next = (error?: unknown) => void;
type Middleware = (req: AppRequest, res: AppResponse, next: Next) => void;

/** Middleware that serves the routes under the base path, and sets `req.auth` on other requests. */
export interface Gateway<Data = RegisteredData> extends GatewayControl {
  /** As a `node:http` listener it has no `next`, and any other request is a 404. */
  (req: AppRequest, res: AppResponse, next?: Next): void;
  /** Who is signed in at this gateway, whatever other middleware has made of `req.auth`. */
  getAuth(req: AppRequest): Promise<Auth<Data> | undefined>;
  /** Middleware that lets only signed-in requests pass. Page navigations are sent to the login. */
  require(options?: RequireOptions): Middleware;
  /** Middleware that sends signed-in requests on to `target`. */
  proxy(options: ProxyOptions): Middleware;
  /** Runs the server's WebSocket handshakes through the app, so that `proxy()` can carry them. */
  attach(server: Server | Http2SecureServer): void;
  /** Begins a login from the app's own route. It sends the response: a redirect, or an error. */
  login(req: AppRequest, res: AppResponse, options?: LoginOptions): Promise<void>;
  /** Begins connecting an account from the app's own route. It sends the response: a redirect, or an error. */
  connect(req: AppRequest, res: AppResponse, options: ConnectOptions): Promise<void>;
  /**
   * Signs this browser in from a refresh token that the app holds already, once for each token. It
   * sets the cookie and `req.auth`, sends no response, and rejects with a `GatewayError`.
   */
  adopt(req: AppRequest, res: AppResponse, options: AdoptOptions): Promise<Auth<Data>>;
  /**
   * Ends this browser's session. It sends no response, and rejects with a
   * `GatewayError` if the origin is refused or the store is down.
   */
  logout(req: AppRequest, res: AppResponse): Promise<void>;
}

type HostRequest = NodeMessage & {
  auth?: unknown;
  readonly baseUrl?: string;
  readonly res?: ServerResponse | undefined;
};
type HostMiddleware = (req: HostRequest, res: ServerResponse, next: Next) => void;

/**
 * Makes the gateway, as middleware for Express or `node:http`. Options override the `LWA_` variables
 * of the environment. Bad settings throw a `ConfigError` at once, with every problem listed.
 */
export function createGateway<Data = RegisteredData>(
  options: GatewayOptions<NoInfer<Data>> = {},
): Gateway<Data> {
  return middlewareOf(coreFromOptions(options)) as Gateway<Data>;
}

function middlewareOf(core: Core): Gateway {
  const requests = new RequestAuth<HostRequest>(core, (req) => req);
  const { plainOf } = requests;
  const proxies = new WeakSet<object>();
  let hasProxy = false;

  function passOn(req: HostRequest, res: ServerResponse, request: NodeRequest, next: Next): void {
    requests.logAtClose(request, res);
    requests
      .identify(req, res, request)
      .then((identified) => {
        requests.expose(req, res, identified);
        next();
      })
      .catch(next);
  }

  function lwaGateway(req: HostRequest, res: ServerResponse, next?: Next): void {
    const request = plainOf(req);
    const onward =
      next ??
      ((error): void =>
        sendReply(res, core.at(request).responses.error(request, error ?? notFound())));
    const handling = core.handle(request);
    if (!handling) return passOn(req, res, request, onward);
    handling
      .then((result) => (result ? sendResult(req, res, result) : passOn(req, res, request, onward)))
      .catch(onward);
  }

  const methods = {
    ...controlOf(() => core),
    getAuth: async (req: HostRequest) => (await requests.identify(req, req.res)).auth,
    require(options?: unknown): HostMiddleware {
      const rule = core.rule(options);
      return function lwaRequire(req, res, next) {
        const decide = (identified: Identified): void => {
          const denied = requests.check(req, res, identified, rule);
          if (denied) sendReply(res, denied);
          else next();
        };
        const known = requests.known(req);
        if (known) decide(known);
        else requests.identify(req, res).then(decide).catch(next);
      };
    },
    proxy(options: unknown): HostMiddleware {
      const routeAt = core.proxy(options);
      const lwaProxy: HostMiddleware = (req, res, next) => {
        const request = plainOf(req);
        const own = core.at(request);
        routeAt(own)(request, mountOf(req, own.site), requests.known(req)?.authResult)
          .then((result) => sendResult(req, res, result))
          .catch(next);
      };
      proxies.add(lwaProxy);
      hasProxy = true;
      return lwaProxy;
    },
    attach(server: Server): void {
      checkServer(server);
      attach(core, server, ({ url = '/' }) => {
        if (!hasProxy) return 'no';
        // A proxy in a sub-app, or one that the app calls by hand, cannot be found.
        const apps = server.listeners('request');
        return apps.some((app) => meetsMounted(app, pathOf(url), proxies)) ? 'yes' : 'maybe';
      });
    },
    // It responds to errors itself, because Express 4 would not catch them.
    async login(req: HostRequest, res: ServerResponse, options?: LoginOptions): Promise<void> {
      sendReply(res, await core.login(plainOf(req), options));
    },
    async connect(req: HostRequest, res: ServerResponse, options: ConnectOptions): Promise<void> {
      sendReply(res, await connect(core, plainOf(req), options));
    },
    async adopt(req: HostRequest, res: ServerResponse, options: AdoptOptions): Promise<unknown> {
      res.appendHeader('set-cookie', await requests.adopt(req, res, options));
      return req.auth;
    },
    async logout(req: HostRequest, res: ServerResponse): Promise<void> {
      const cookies = await requests.logout(req);
      if (cookies.length > 0) res.appendHeader('set-cookie', cookies);
    },
  } satisfies Record<keyof Gateway, unknown>;
  return Object.assign(lwaGateway, methods) as Gateway;
}

function checkServer(server: unknown): void {
  if (!(server instanceof NetServer)) {
    throw new ConfigError(['auth.attach: pass the server that app.listen() returns, not the app.']);
  }
  if ('updateSettings' in server && !(server instanceof TlsServer)) {
    throw new ConfigError([
      'auth.attach: an HTTP/2 server without TLS carries no WebSocket. Use createSecureServer with allowHTTP1, or leave auth.attach out.',
    ]);
  }
}

/** Where `auth.proxy()` was mounted, and what follows, as Express has split them. */
function mountOf({ url = '/', originalUrl = url, baseUrl = '' }: HostRequest, site: Site): Match {
  // Express adds a slash when none follows the mount, and Express 4 drops one of two. Any other
  // difference is a rewrite by the host app, which stands.
  const asSent = [url.slice(1), `/${url}`].find((rest) => originalUrl === baseUrl + rest);
  return { mount: site.prefix + site.localOf(baseUrl), rest: asSent ?? url };
}
