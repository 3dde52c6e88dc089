import type { Context, MiddlewareHandler } from 'hono';
import type { IncomingMessage } from 'node:http';
import { cacheRuleFor, forPublicPage, frameRuleFor } from '../core/http/auth.js';
import type { AuthResult, RequireOptions } from '../core/http/guard.js';
import type { HeaderMap } from '../core/http/request.js';
import { adopt, connect, controlOf, type GatewayControl } from './control.js';
import { coreFromOptions, type CoreOptions, type RegisteredData } from './create.js';
import type { AdoptOptions, Auth, ConnectOptions, LoginOptions } from './exports.js';
import { isFromAGateway } from './node.js';
import { type LogoutOptions, responseOf, resultAsResponse, WebRequest } from './web.js';

/** Each option overrides its `LWA_` variable. `Data` is what `onLogin` returns. */
export type HonoGatewayOptions<Data = RegisteredData> = CoreOptions<Context, Data>;

type SetsAuth<Value> = MiddlewareHandler<{ Variables: { auth: Value } }>;

/** Middleware that serves the gateway's routes, and sets `c.var.auth` on other requests. */
export interface HonoGateway<Data = RegisteredData>
  extends SetsAuth<Auth<Data> | undefined>, GatewayControl {
  /** Who is signed in at this gateway, whatever other middleware has made of `c.var.auth`. */
  getAuth(c: Context): Promise<Auth<Data> | undefined>;
  /** Middleware that lets only signed-in requests pass. Page navigations are sent to the login. */
  require(options?: RequireOptions): SetsAuth<Auth<Data>>;
  /** Begins a login from the app's own route. Return the response: a redirect, or an error. */
  login(c: Context, options?: LoginOptions): Promise<Response>;
  /** Begins connecting an account from the app's own route. Return the response: a redirect, or an error. */
  connect(c: Context, options: ConnectOptions): Promise<Response>;
  /**
   * Signs this browser in from a refresh token that the app holds already, once for each token. It
   * sets the cookie and `c.var.auth`, and rejects with a `GatewayError`.
   */
  adopt(c: Context, options: AdoptOptions): Promise<Auth<Data>>;
  /** Ends this browser's session. Return the response, which is that of `POST /logout`. */
  logout(c: Context, options?: LogoutOptions): Promise<Response>;
}

type Next = () => Promise<void>;
type AuthContext = Context<{ Variables: { auth: unknown } }>;

interface Identified {
  readonly request: WebRequest;
  readonly authResult: AuthResult;
  readonly auth: Auth | undefined;
  /** Set once the app has looked at the user. */
  cacheRule?: HeaderMap;
}

/**
 * Makes the gateway, as middleware for Hono on Node. Options override the `LWA_` variables of the
 * environment. Bad settings throw a `ConfigError` at once.
 */
export function createHonoGateway<Data = RegisteredData>(
  options: HonoGatewayOptions<Data> = {},
): HonoGateway<Data> {
  const core = coreFromOptions(options);
  const identified = contextSlot<Identified>();

  /** After an adoption it is the request with the new cookie. */
  const requestOf = (c: Context): WebRequest => identified.get(c)?.request ?? plainOf(c);

  async function identify(c: Context, request = requestOf(c)): Promise<Identified> {
    return (
      identified.get(c) ?? remember(c, request, await core.at(request).guard.identify(request))
    );
  }

  function remember(c: Context, request: WebRequest, authResult: AuthResult): Identified {
    const keepPrivate = (rule: HeaderMap): void => void (found.cacheRule = rule);
    const auth = forPublicPage(core.at(request).authOf(authResult), request.headers, keepPrivate);
    const found: Identified = { request, authResult, auth };
    identified.set(c, found);
    return found;
  }

  async function lwaGateway(c: AuthContext, next: Next): Promise<Response | undefined> {
    const source = c.req.raw.bodyUsed ? await withCachedBody(c) : c.req.raw;
    const request = plainOf(c, source);
    const result = await core.handle(request);
    if (result) return merged(c, await resultAsResponse(source, result));
    const log = core.observer.passOn(request);
    const found = await identify(c, request);
    if (found.auth ?? !isFromAGateway(c.get('auth'))) c.set('auth', found.auth);
    await next();
    log?.(c.res.status);
    // The app may have adopted a session since.
    const latest = identified.get(c) ?? found;
    setDefaults(c, found.cacheRule ?? latest.cacheRule);
    if (latest.auth) setFrameRule(c, request);
    return undefined;
  }

  const methods = {
    ...controlOf(() => core),
    getAuth: async (c: Context) => (await identify(c)).auth,
    require(options?: unknown) {
      const rule = core.rule(options);
      return async (c: AuthContext, next: Next): Promise<Response | undefined> => {
        const known = identified.get(c);
        const { request, authResult, auth } = known ?? (await identify(c));
        const denied = core.replyIfDenied(request, authResult, rule);
        if (denied) return merged(c, responseOf(denied));
        c.set('auth', auth);
        await next();
        setDefaults(c, cacheRuleFor(request.headers));
        if (!known) setFrameRule(c, request);
        return undefined;
      };
    },
    login: async (c: Context, options?: LoginOptions) =>
      merged(c, responseOf(await core.login(requestOf(c), options))),
    connect: async (c: Context, options: ConnectOptions) =>
      merged(c, responseOf(await connect(core, requestOf(c), options))),
    async adopt(c: AuthContext, options: AdoptOptions) {
      const request = requestOf(c);
      const { authResult, cookies, cookie } = await adopt(core, request, options);
      // Unlike `c.header`, this also reaches a `Response` that the handler makes by itself.
      for (const line of cookies) c.res.headers.append('set-cookie', line);
      request.headers.cookie = cookie;
      const { auth } = remember(c, request, authResult);
      c.set('auth', auth);
      return auth;
    },
    async logout(c: AuthContext, { returnTo }: LogoutOptions = {}) {
      const reply = await core.logout(requestOf(c), returnTo);
      if (reply.status < 400 && c.get('auth') === identified.get(c)?.auth) c.set('auth', undefined);
      identified.set(c, undefined);
      return merged(c, responseOf(reply));
    },
  };
  return Object.assign(lwaGateway, methods) as unknown as HonoGateway<Data>;
}

/**
 * A variable of the context that only its maker can name. A WeakMap would keep each request alive
 * until a full collection. The value is inside a function, since an app may log `c.var`.
 */
function contextSlot<Value>(): {
  get(c: Context): Value | undefined;
  set(c: Context, value: Value | undefined): void;
} {
  const key = Symbol('lwa-gateway');
  type Slotted = Context<{ Variables: { [key]?: () => Value | undefined } }>;
  return {
    get: (c: Slotted) => c.get(key)?.(),
    set: (c: Slotted, value) => c.set(key, () => value),
  };
}

/** `@hono/node-server` passes Node's own request along, which knows the peer's IP address. */
function plainOf(c: Context, source = c.req.raw): WebRequest {
  const { incoming } = Object(c.env) as { incoming?: IncomingMessage };
  return new WebRequest(source, { clientAddress: incoming?.socket.remoteAddress }, c);
}

/**
 * The request with the body that earlier middleware has read, which Hono keeps. If those may not be
 * the bytes that were sent, it is the spent request, which the gateway's routes refuse.
 */
async function withCachedBody({ req }: Context): Promise<Request> {
  const { url, method, headers, signal } = req.raw;
  const [form] = Object.keys(req.bodyCache);
  if (form !== 'arrayBuffer' && form !== 'text') return req.raw;
  const body = Buffer.from(await req.arrayBuffer());
  // Decoding drops a byte order mark, and replaces what is not UTF-8.
  const isChanged =
    body.length !== Number(headers.get('content-length') ?? body.length) ||
    (form === 'text' && body.includes('\uFFFD'));
  return isChanged ? req.raw : new Request(url, { method, headers, signal, body });
}

/**
 * Makes this the context's response. Hono lets the headers that the app has set earlier replace a
 * response's own, so ours are written again: the session cookie and `no-store` must not be lost.
 */
function merged(c: Context, response: Response): Response {
  const own = new Headers(response.headers);
  c.res = c.newResponse(response.body, response);
  const sent = c.res.headers.getSetCookie();
  for (const [name, value] of own) {
    if (name !== 'set-cookie') c.header(name, value);
    else if (!sent.includes(value)) c.header(name, value, { append: true });
  }
  return c.res;
}

function setDefaults(c: Context, headers: HeaderMap = {}): void {
  for (const [name, value] of Object.entries(headers)) {
    if (!c.res.headers.has(name)) c.header(name, value);
  }
}

function setFrameRule(c: Context, { headers }: WebRequest): void {
  const rule = frameRuleFor(headers);
  if (!rule) return;
  c.header('content-security-policy', rule['content-security-policy'], { append: true });
  setDefaults(c, rule);
}
