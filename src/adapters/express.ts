import type { Request } from 'express';
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Http2SecureServer, Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import { Server as NetServer } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import type { ProxyOptions } from '../config/options.js';
import type { Result } from '../core/gateway/core.js';
import { pathOf, type Site } from '../core/http/site.js';
import type { LoginEvent as LoginEventWith } from '../core/session/events.js';
import { ConfigError, notFound } from '../core/util/errors.js';
import { meetsMounted } from '../proxy/paths.js';
import type { Match } from '../proxy/proxied-route.js';
import type { NodeGateway } from './control.js';
import { coreFromOptions, type CoreOptions, type RegisteredData } from './create.js';
import type { Auth as AuthWith, RequireOptions } from './exports.js';
import {
  attach,
  type Identified,
  type NodeMessage,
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
export interface Gateway<Data = RegisteredData> extends NodeGateway<
  AppRequest,
  AppResponse,
  Data,
  void
> {
  /** As a `node:http` listener it has no `next`, and any other request is a 404. */
  (req: AppRequest, res: AppResponse, next?: Next): void;
  /** Middleware that lets only signed-in requests pass. Page navigations are sent to the login. */
  require(options?: RequireOptions): Middleware;
  /** Middleware that sends signed-in requests on to `target`. */
  proxy(options: ProxyOptions): Middleware;
  /** Runs the server's WebSocket handshakes through the app, so that `proxy()` can carry them. */
  attach(server: Server | Http2SecureServer): void;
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
  const core = coreFromOptions(options);
  const requests = new RequestAuth<HostRequest, ServerResponse, void>(core, {
    rawRequest: (req) => req,
    rawResponse: (res) => res,
    send: sendReply,
    addCookie: (res, cookie) => res.appendHeader('set-cookie', cookie),
  });
  const proxies = new WeakSet<object>();
  let hasProxy = false;

  function lwaGateway(req: HostRequest, res: ServerResponse, next?: Next): void {
    const request = requests.plainOf(req);
    const onward: Next =
      next ??
      ((error) => sendReply(res, core.at(request).responses.error(request, error ?? notFound())));
    const passOn = (): Promise<void> => requests.passOn(req, res, request).then(onward);
    const respond = (result?: Result): unknown =>
      result ? sendResult(req, res, result) : passOn();
    (core.handle(request)?.then(respond) ?? passOn()).catch(onward);
  }

  const methods = {
    ...requests.methods(),
    require(options?: unknown): HostMiddleware {
      const rule = core.rule(options);
      return function lwaRequire(req, res, next) {
        const decide = (identified: Identified): void => {
          const denied = requests.check(req, res, identified, rule);
          if (denied) sendReply(res, denied);
          else next();
        };
        const known = requests.known.get(req);
        if (known) decide(known);
        else requests.identify(req, res).then(decide).catch(next);
      };
    },
    proxy(options: unknown): HostMiddleware {
      const routeAt = core.proxy(options);
      const lwaProxy: HostMiddleware = (req, res, next) => {
        const request = requests.plainOf(req);
        const own = core.at(request);
        routeAt(own)(request, mountOf(req, own.site), requests.known.get(req)?.authResult)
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
  } satisfies Record<keyof Gateway, unknown>;
  return Object.assign(lwaGateway, methods) as Gateway<Data>;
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
