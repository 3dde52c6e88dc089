// The routes under the base path, and the checks that stand before each.
import type { ErrorOptions } from '../../pages/responses.js';
import {
  type Handler,
  type HeaderMap,
  type PlainRequest,
  type Reply,
  withHeaders,
} from '../http/request.js';
import { hideUnspentCode } from '../http/security-headers.js';
import { sessionProfileRoute, sessionRoute, tokenProfileRoute } from '../http/session-routes.js';
import { isUnder } from '../http/site.js';
import { callbackRoute } from '../login/authorization.js';
import { backchannelLogoutRoute } from '../login/backchannel-logout.js';
import { startLoginByLink } from '../login/begin.js';
import type { LoginContext } from '../login/context.js';
import { deviceRoutes } from '../login/devices.js';
import { getLogoutPage, getSignedOutPage, postLogout } from '../login/logout.js';
import { getPopupOutcome } from '../login/results.js';
import { signInPurpose } from '../login/sign-in.js';
import { GatewayError } from '../util/errors.js';
import { message } from '../util/messages.js';

export interface Route {
  /**
   * What stands before the handler. `origin`: a preflight from an allowed origin gets its response,
   * and a foreign caller is refused. The others say why that is not needed.
   */
  readonly guardedBy: 'origin' | 'state' | 'signature' | 'handler' | 'nothing';
  readonly methods: Readonly<Partial<Record<string, Handler>>>;
  /** Set if ordinary requests take it, which must not pay for being followed through each call. */
  readonly isFrequent?: true;
  readonly errors?: ErrorOptions;
  /** Set on each of its responses, errors too. */
  readonly headers?: HeaderMap;
}

type MountedRoute = Route & { readonly pattern: string };

export type RouteTable = Readonly<Record<string, Route>>;

interface Handlers {
  readonly verify: Handler;
  readonly account: Record<'page' | 'form', Handler>;
  readonly files: Readonly<Record<string, Handler>>;
}

export const JSON_ERRORS = { json: true };

/** HEAD is named where it is safe: on the login and the callback it would spend a state. */
export function read(handler: Handler): Route['methods'] {
  return { GET: handler, HEAD: handler };
}

// prettier-ignore
function routeTable(ctx: LoginContext, { account, ...to }: Handlers): RouteTable {
  const devices = deviceRoutes(ctx);
  const table: Record<string, Route> = {
    '/login':        { guardedBy: 'origin',  methods: { GET: (request) => startLoginByLink(ctx, request) }, isFrequent: true },
    '/logout':       { guardedBy: 'origin',  methods: { ...read((request) => getLogoutPage(ctx, request)), POST: (request) => postLogout(ctx, request) } },
    '/signed-out':   { guardedBy: 'origin',  methods: read((request) => getSignedOutPage(ctx, request)) },
    '/account':      { guardedBy: 'origin',  methods: { ...read(account.page), POST: account.form } },
    '/session':      { guardedBy: 'origin',  methods: read(sessionRoute(ctx)), errors: JSON_ERRORS, isFrequent: true },
    '/profile':      { guardedBy: 'origin',  methods: { ...read(sessionProfileRoute(ctx)), POST: tokenProfileRoute(ctx) }, errors: { json: true, fields: { success: false } }, isFrequent: true },
    '/popup':        { guardedBy: 'origin',  methods: read((request) => getPopupOutcome(ctx, request)), errors: JSON_ERRORS },
    '/sessions':     { guardedBy: 'origin',  methods: { ...read(devices.list), DELETE: devices.revokeAll }, errors: JSON_ERRORS },
    '/sessions/:id': { guardedBy: 'origin',  methods: { DELETE: devices.revoke }, errors: JSON_ERRORS },
    // It judges the original request. A response to a preflight here would tell the proxy "let it pass".
    '/verify':       { guardedBy: 'handler', methods: { any: to.verify }, isFrequent: true },
  };
  for (const provider of ctx.providers.offered) {
    table[`/callback${provider.pathSuffix}`] = { guardedBy: 'state', methods: { GET: callbackRoute(ctx, signInPurpose(ctx, provider)) }, errors: { mayEndPopup: true }, isFrequent: true };
    table[`/backchannel-logout${provider.pathSuffix}`] = { guardedBy: 'signature', methods: { POST: backchannelLogoutRoute(ctx, provider) }, errors: JSON_ERRORS };
  }
  for (const [path, file] of Object.entries(to.files)) table[path] = { guardedBy: 'nothing', methods: read(file), isFrequent: true };
  return table;
}

export class AuthRoutes {
  readonly #routes = new Map<string, MountedRoute>();
  /** The base path, with the base URL's prefix and as a proxy that strips the prefix would ask. */
  readonly #mounts: readonly string[];
  readonly #verifyPaths: readonly string[];
  readonly #ctx: LoginContext;

  constructor(ctx: LoginContext, handlers: Handlers) {
    const { settings, site } = (this.#ctx = ctx);
    this.#mounts = [settings.basePath, site.prefix + settings.basePath];
    this.#verifyPaths = this.#mounts.map((mount) => `${mount}/verify`);
    this.add(routeTable(ctx, handlers));
  }

  add(table: RouteTable, mounts = this.#mounts): void {
    for (const [path, route] of Object.entries(table)) {
      for (const mount of mounts) {
        this.#routes.set(mount + path, { ...route, pattern: mount + path });
      }
    }
  }

  /** Undefined if the path is none of these routes. Never rejects. */
  handle(request: PlainRequest, asked = request.path): Promise<Reply> | undefined {
    // A host may add a slash to every URL. In a DELETE it could be an empty id, which must not mean "all".
    const path = asked.endsWith('/') && request.method !== 'DELETE' ? asked.slice(0, -1) : asked;
    const route = this.#routes.get(path) ?? this.#verifyAbove(path) ?? this.#routeWithId(path);
    if (!route) return undefined;
    request.path = path;
    const { pattern, guardedBy, isFrequent, headers: added } = route;
    const reply = this.#ctx.observer.observe(request, { route: pattern, isRare: !isFrequent }, () =>
      this.#run(request, route),
    );
    const safe =
      guardedBy === 'state' ? reply.then((made) => hideUnspentCode(request, made)) : reply;
    return added ? safe.then((made) => withHeaders(made, added)) : safe;
  }

  /** Envoy appends the visitor's path, and would take any other route's 200 for "let it pass". */
  #verifyAbove(path: string): MountedRoute | undefined {
    const verify = this.#verifyPaths.find((parent) => isUnder(path, parent));
    return verify === undefined ? undefined : this.#routes.get(verify);
  }

  #routeWithId(path: string): MountedRoute | undefined {
    return this.#mounts.some((mount) => path.startsWith(mount))
      ? this.#routes.get(path.replace(/\/[^/]+$/, '/:id'))
      : undefined;
  }

  async #run(request: PlainRequest, { guardedBy, methods, errors }: Route): Promise<Reply> {
    try {
      if (guardedBy === 'origin') {
        const preflight = this.#ctx.responses.preflight(request);
        if (preflight) return preflight;
        this.#ctx.guard.checkOrigin(request);
      }
      const handler =
        (Object.hasOwn(methods, request.method) ? methods[request.method] : undefined) ??
        methods.any;
      if (handler) return await handler(request);
      const allowed = Object.keys(methods).join(', ');
      throw new GatewayError(
        'invalid_request',
        405,
        message('error.methodNotAllowed', { methods: allowed }),
        { Allow: allowed },
      );
    } catch (error) {
      // Each form here posts to the URL of its own page, and the empty URL loads that.
      return this.#ctx.responses.error(request, error, { retryUrl: '', ...errors });
    }
  }
}
