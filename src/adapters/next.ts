import { cookies, headers } from 'next/headers.js';
import type { Core, SiteCore } from '../core/gateway/core.js';
import { insufficientRole, type RequireOptions } from '../core/http/guard.js';
import { forbiddenOrigin } from '../core/http/origin.js';
import type { Reply } from '../core/http/request.js';
import { withQuery } from '../core/http/site.js';
import { hasAnyRole } from '../core/session/session-records.js';
import { GatewayError, loginRequired, notFound } from '../core/util/errors.js';
import { parseJsonObject, textOf } from '../core/util/json.js';
import { adopt, connect, controlOf, type GatewayControl } from './control.js';
import type { RegisteredData } from './create.js';
import type { AdoptOptions, Auth, ConnectOptions, LoginOptions } from './exports.js';
import { refuseCutBody, unpacked } from './next-bodies.js';
import { sharedCore } from './next-instances.js';
import {
  type LogoutOptions,
  responseOf,
  resultAsResponse,
  type WebGateway,
  webGatewayOf,
  type WebGatewayOptions,
  WebRequest,
} from './web.js';

/** Each option overrides its `LWA_` variable. `Data` is what `onLogin` returns. */
export type NextGatewayOptions<Data = RegisteredData> = WebGatewayOptions<Data>;

/** What `require` takes in a page or a server action. */
export interface PageRequireOptions extends RequireOptions {
  /** Where the login ends. Next.js does not tell a page its own path. Default: the base URL. */
  readonly returnTo?: string | undefined;
}

const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'] as const;
type Method = (typeof METHODS)[number];
type Start = (core: Core, request: WebRequest, options?: LoginOptions) => Promise<Reply>;
/** Under the base path. A page cannot respond with a 503 or a 403, so it sends the browser to these. */
const [OUTAGE_PAGE, FORBIDDEN_PAGE] = ['/unavailable', '/forbidden'];

/**
 * A gateway for the App Router. A route handler passes its request and gets a `Response`. Pages and
 * server actions pass none, and are redirected as by `redirect()`, which throws.
 */
export interface NextGateway<Data = RegisteredData> extends GatewayControl {
  /** For the catch-all route under the base path, and for each proxied route. */
  readonly handlers: Readonly<Record<Method, (request: Request) => Promise<Response>>>;
  /** Who is signed in. Undefined if nobody is, if the origin is refused, and while the store is down. */
  getAuth(request?: Request): Promise<Auth<Data> | undefined>;
  /** Who is signed in, or else the response to send: the way to the login, a 401, 403 or 503. */
  require(request: Request, options?: RequireOptions): Promise<Auth<Data> | Response>;
  /** Who is signed in. Or else it redirects: to the login, or to a 403 or 503 page. */
  require(options?: PageRequireOptions): Promise<Auth<Data>>;
  /** Begins a login. The response is a redirect, or an error. */
  login(request: Request, options?: LoginOptions): Promise<Response>;
  /** Begins a login from a server action. It redirects, or throws a `GatewayError`. */
  login(options?: LoginOptions): Promise<never>;
  /** Begins connecting an account. The response is a redirect, or an error. */
  connect(request: Request, options: ConnectOptions): Promise<Response>;
  /** Begins connecting an account from a server action. It redirects, or throws a `GatewayError`. */
  connect(options: ConnectOptions): Promise<never>;
  /**
   * Signs this browser in from a refresh token that the app holds already, once for each token. It
   * sets the cookie, and rejects with a `GatewayError`.
   */
  adopt(request: Request, options: AdoptOptions): Promise<Auth<Data>>;
  /** The same from a server action. */
  adopt(options: AdoptOptions): Promise<Auth<Data>>;
  /** Ends this browser's session. The response is that of `POST /logout`, or an error. */
  logout(request: Request, options?: LogoutOptions): Promise<Response>;
  /** Ends this browser's session from a server action. It redirects, or throws a `GatewayError`. */
  logout(options?: LogoutOptions): Promise<never>;
}

/**
 * Makes the gateway, for the App Router of Next.js. Options override the `LWA_` variables of the
 * environment. They are read at the first request, so `next build` needs no secret and opens no store.
 */
export function createNextGateway<Data = RegisteredData>(
  options: NextGatewayOptions<Data> = {},
): NextGateway<Data> {
  const shared = sharedCore(options);
  const web = (): WebGateway => webGatewayOf(shared.get());

  async function handle(request: Request): Promise<Response> {
    const plain = new WebRequest(request);
    const core = shared.get().at(plain);
    plain.path = withoutSlash(plain.path);
    if (addsSlashes()) plain.url = withoutSlash(plain.url);
    // This spares most upstreams the packing that `unpacked` would undo.
    plain.headers['accept-encoding'] = 'identity';
    const result =
      (await (refusalPage(core, plain) ?? core.handle(plain))) ??
      core.responses.error(plain, notFound());
    return resultAsResponse(request, result, refuseCutBody)
      .then(withoutDirectives)
      .then(unpacked)
      .catch((error: unknown) => responseOf(core.responses.error(plain, error)));
  }

  /** As with `redirect()` and `<Link>`, a path is below the app's `basePath`. */
  function located<Options extends LogoutOptions>(
    request: WebRequest,
    given?: Options,
  ): Options | undefined {
    const path: unknown = given?.returnTo;
    if (!given || typeof path !== 'string' || !/^\/(?!\/)/.test(path)) return given;
    return { ...given, returnTo: shared.get().at(request).site.prefix + path };
  }

  /** A route handler gets the redirect as a `Response`, and a server action follows it. */
  const starter =
    (name: string, start: Start) =>
    async (first?: Request | LoginOptions, second?: LoginOptions): Promise<Response> => {
      const [request, given] = await argumentsOf(name, first, second);
      const reply = await start(shared.get(), request, located(request, given));
      if (isRequest(first)) return responseOf(reply);
      if (reply.headers.location === undefined) throw errorOf(reply);
      await setCookies(reply.cookies ?? []);
      return redirect(reply.headers.location);
    };

  // While Next.js prerenders, `headers()` does not return, so it always comes before `shared.get()`.
  const gateway = {
    handlers: Object.fromEntries(METHODS.map((method) => [method, handle])),
    async getAuth(request?: Request) {
      const source = request ?? (await headers());
      return web().getAuth(source);
    },
    async require(first?: Request | PageRequireOptions, second?: RequireOptions) {
      if (isRequest(first)) return web().require(first, second);
      const request = new WebRequest(await headers());
      return requireInPage(shared.get().at(request), request, located(request, first));
    },
    login: starter('login', (core, request, given) => core.login(request, given)),
    connect: starter('connect', connect),
    async adopt(first: Request | AdoptOptions, second: AdoptOptions) {
      const [request, given] = await argumentsOf('adopt', first, second);
      const { auth, cookies } = await adopt(shared.get(), request, given);
      await setCookies(cookies);
      return auth;
    },
    async logout(first?: Request | LogoutOptions, second?: LogoutOptions) {
      const [request, given] = await argumentsOf('logout', first, second);
      const [core, returnTo] = [shared.get().at(request), located(request, given)?.returnTo];
      if (isRequest(first)) return responseOf(await core.logout(request, returnTo));
      await setCookies(await core.signOut(request));
      return redirect(returnTo ? core.site.returnUrl(returnTo) : core.site.url('/signed-out'));
    },
    ...controlOf(() => shared.get()),
    close: () => shared.close(),
  } satisfies Record<keyof NextGateway, unknown>;
  return gateway as unknown as NextGateway<Data>;
}

/** By its shape, since Next.js hands out proxies and has classes of its own. */
function isRequest(value: unknown): value is Request {
  return typeof (value as Partial<Request> | undefined)?.headers?.get === 'function';
}

async function requireInPage(
  core: SiteCore,
  request: WebRequest,
  options: PageRequireOptions = {},
): Promise<Auth> {
  // Anything but an object goes to `rule` as it is, which refuses it.
  const { returnTo, ...rest } = options;
  const rule = core.rule(typeof options === 'object' ? rest : options);
  const authResult = await core.guard.identifyUnframed(request);
  const [denied, auth] = [core.guard.errorFor(authResult, rule), core.authOf(authResult)];
  if (!denied && auth) return auth;
  const error = denied ?? loginRequired();
  const back = core.site.returnUrl(returnTo);
  const loginUrl = core.guard.loginUrlFor(error, rule, back);
  if (loginUrl) return redirect(loginUrl);
  // A page that streams redirects by script, so a way back would let a foreign frame in as our own.
  if (authResult.caller === 'foreign') return redirect(core.site.url(FORBIDDEN_PAGE));
  const [page, roles] = authResult.outage ? [OUTAGE_PAGE] : [FORBIDDEN_PAGE, rule.roles?.join()];
  const query = { roles, return_to: core.site.asReturnParameter(back) };
  return redirect(withQuery(core.site.url(page), query));
}

/** An error for as long as its cause lasts. After that, a reload leads back to the app's page. */
function refusalPage(
  { guard, responses, settings, site }: SiteCore,
  request: WebRequest,
): Promise<Reply> | undefined {
  const isAt = (page: string): boolean => site.localOf(request.path) === settings.basePath + page;
  if (!isAt(OUTAGE_PAGE) && !isAt(FORBIDDEN_PAGE)) return undefined;
  const roles = request.query.get('roles')?.split(',');
  return guard
    .sessionOf(request)
    .then((session) => {
      if (isAt(FORBIDDEN_PAGE) && !roles) throw forbiddenOrigin();
      if (session && roles && !hasAnyRole(session.record, roles)) throw insufficientRole();
      return responses.redirect(request, 303, site.returnUrl(request.query.get('return_to')));
    })
    .catch((error: unknown) => responses.error(request, error));
}

/** Whether Next.js redirects every call to a path that ends in a slash. The bundler writes the values in. */
function addsSlashes(): boolean {
  return !!process.env.__NEXT_TRAILING_SLASH && !process.env.__NEXT_MANUAL_TRAILING_SLASH;
}

function withoutSlash(url: string): string {
  return url.replace(/^([^?]+)\/(?=\?|$)/, '$1');
}

/** An upstream that is itself a Next.js app sends these, and Next.js would take them for the route's own. */
function withoutDirectives(response: Response): Response {
  for (const name of [...response.headers.keys()]) {
    if (name.startsWith('x-middleware-')) response.headers.delete(name);
  }
  return response;
}

/**
 * Turbopack finds the server's form of this module only under the name without `.js`, and Node's own
 * `import` only with it. Importing it late lets this entry load in both.
 */
async function redirect(url: string): Promise<never> {
  return (await import('next/navigation')).redirect(url);
}

/** A route handler passes its request before the options, and a server action passes none. */
async function argumentsOf<Options>(
  name: string,
  first: Request | Options,
  second: Options,
): Promise<[WebRequest, Options]> {
  if (isRequest(first)) return [new WebRequest(first), second];
  const request = new WebRequest(await headers());
  // A page is also rendered for a prefetch, and for a link from another site.
  if (request.method === 'POST') return [request, first];
  throw new Error(
    `auth.${name}() works in a server action, not in a page. In a route handler, pass the request.`,
  );
}

/** A form that was posted before the page's script had loaded is refused with a page, not JSON. */
function errorOf({ status, body }: Reply): GatewayError {
  const fields = typeof body === 'string' ? parseJsonObject(body) : undefined;
  const message = textOf(fields?.error_description) ?? 'The sign-in could not begin.';
  const code = status === 503 ? 'temporarily_unavailable' : 'invalid_request';
  return new GatewayError(textOf(fields?.error) ?? code, status, message);
}

/** An action cannot set headers, so the gateway's `Set-Cookie` values go through `cookies()`. */
async function setCookies(lines: readonly string[]): Promise<void> {
  const jar = await cookies();
  for (const line of lines) {
    const [, name = '', value = ''] = /^([^=]*)=([^;]*)/.exec(line) ?? [];
    const attribute = (key: string): string | undefined =>
      new RegExp(`; ${key}(?:=([^;]*)|;|$)`, 'i').exec(line)?.slice(1).join('');
    const [expires, maxAge] = [attribute('Expires'), attribute('Max-Age')];
    jar.set(name, decodeURIComponent(value), {
      path: attribute('Path'),
      domain: attribute('Domain'),
      // Next.js drops `Max-Age=0` as it copies cookies, so a removal needs the date too.
      expires: maxAge === '0' ? new Date(0) : expires === undefined ? undefined : new Date(expires),
      maxAge: maxAge === undefined ? undefined : Number(maxAge),
      secure: attribute('Secure') !== undefined,
      httpOnly: true,
      sameSite: 'lax',
    });
  }
}
