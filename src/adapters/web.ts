import type { IncomingHttpHeaders } from 'node:http';
import { Readable } from 'node:stream';
import type { Core, Result } from '../core/gateway/core.js';
import type { AuthResult, RequireOptions } from '../core/http/guard.js';
import { methodFromHeaders } from '../core/http/origin.js';
import { type Body, PlainRequest, type Reply } from '../core/http/request.js';
import { GatewayError, loginRequired } from '../core/util/errors.js';
import { type BodyCheck, unreadBodyOf, WebRelay } from '../proxy/web-output.js';
import { adopt, connect, controlOf, type GatewayControl } from './control.js';
import { coreFromOptions, type CoreOptions, type RegisteredData } from './create.js';
import type { AdoptOptions, Auth, ConnectOptions, LoginOptions } from './exports.js';

/** Each option overrides its `LWA_` variable. `Data` is what `onLogin` returns. */
export type WebGatewayOptions<Data = RegisteredData> = CoreOptions<Request, Data>;

/** What a `Request` does not say of its connection. */
export interface ConnectionInfo {
  /** The IP address of the peer. Without it, all clients share one rate limit. */
  readonly clientAddress?: string | undefined;
}

/** What `logout` takes. */
export interface LogoutOptions {
  /** Where a form goes afterwards. It is checked as any `return_to` is. Default: the signed-out page. */
  readonly returnTo?: string | undefined;
}

type ReadableHeaders = Pick<Headers, 'forEach'>;

/** A gateway for servers that speak `Request` and `Response`. */
export interface WebGateway<Data = RegisteredData> extends GatewayControl {
  /** The response for one of the gateway's own routes, proxied ones too. Undefined for any other. */
  handle(request: Request, connection?: ConnectionInfo): Promise<Response | undefined>;
  /** Who is signed in. Undefined if nobody is, if the origin is refused, and while the store is down. */
  getAuth(request: Request | ReadableHeaders): Promise<Auth<Data> | undefined>;
  /** Who is signed in, or else the response to send: the way to the login, a 401, 403 or 503. */
  require(request: Request, options?: RequireOptions): Promise<Auth<Data> | Response>;
  /** Begins a login from the app's own route. The response is a redirect, or an error. */
  login(request: Request, options?: LoginOptions, connection?: ConnectionInfo): Promise<Response>;
  /** Begins connecting an account from the app's own route. The response is a redirect, or an error. */
  connect(
    request: Request,
    options: ConnectOptions,
    connection?: ConnectionInfo,
  ): Promise<Response>;
  /**
   * Signs this browser in from a refresh token that the app holds already, once for each token. Put
   * `headers`, which set the cookie, on the response. It rejects with a `GatewayError`.
   */
  adopt(
    request: Request,
    options: AdoptOptions,
    connection?: ConnectionInfo,
  ): Promise<{ auth: Auth<Data>; headers: Headers }>;
  /** Ends this browser's session. The response is that of `POST /logout`, or an error. */
  logout(request: Request, options?: LogoutOptions): Promise<Response>;
}

export class WebRequest extends PlainRequest {
  readonly #request: Request | undefined;
  readonly peerAddress: string | undefined;
  #headers: IncomingHttpHeaders | undefined;

  /** With headers alone, the method is inferred from them. */
  constructor(
    source: Request | ReadableHeaders,
    connection: ConnectionInfo = {},
    native: unknown = source,
  ) {
    // Next.js's `headers()` has a `headers` field of its own, so that field does not mark a request.
    const request = 'forEach' in source ? undefined : source;
    const headers = 'forEach' in source ? headersOf(source) : undefined;
    const url = request ? request.url.replace(/^\w+:\/\/[^/]*|#.*/g, '') : '/';
    super(request?.method ?? methodFromHeaders(headers ?? {}), url, native);
    this.#request = request;
    this.#headers = headers;
    this.peerAddress = connection.clientAddress;
  }

  /** Copied at first use, since most requests that `handle` is offered are the app's own. */
  get headers(): IncomingHttpHeaders {
    return (this.#headers ??= headersOf(this.#request?.headers));
  }

  /** A `Request` that no server has parsed may name its host only in its URL. */
  override get host(): string | undefined {
    return super.host ?? URL.parse(this.#request?.url ?? '')?.host;
  }

  get isAbandoned(): boolean {
    return this.#request?.signal.aborted ?? false;
  }

  protected body(): Body {
    const stream = this.#request && unreadBodyOf(this.#request);
    // A body that is cancelled may take its connection along, and the 413 could not be sent.
    return stream ? { chunks: stream.values({ preventCancel: true }) } : { parsed: '' };
  }
}

function headersOf(source: ReadableHeaders | undefined): IncomingHttpHeaders {
  const headers: IncomingHttpHeaders = {};
  source?.forEach((value, name) => (headers[name] = value));
  return headers;
}

/**
 * Makes the gateway, for a server that speaks `Request` and `Response` on Node. Options override the
 * `LWA_` variables of the environment. Bad settings throw a `ConfigError` at once.
 */
export function createWebGateway<Data = RegisteredData>(
  options: WebGatewayOptions<Data> = {},
): WebGateway<Data> {
  return webGatewayOf(coreFromOptions(options)) as WebGateway<Data>;
}

export function webGatewayOf(core: Core): WebGateway {
  // Not remembered for each request: a logout earlier in the same request must count.
  const identify = (request: WebRequest): Promise<AuthResult> =>
    core.at(request).guard.identifyUnframed(request);
  return {
    ...controlOf(() => core),
    async handle(source, connection) {
      const result = await core.handle(new WebRequest(source, connection));
      return result && resultAsResponse(source, result);
    },
    async getAuth(source) {
      const request = new WebRequest(source);
      return core.at(request).authOf(await identify(request));
    },
    async require(source, options) {
      const [request, rule] = [new WebRequest(source), core.rule(options)];
      const authResult = await identify(request);
      const own = core.at(request);
      const denied = own.replyIfDenied(request, authResult, rule);
      const auth = denied ? undefined : own.authOf(authResult);
      return auth ?? responseOf(denied ?? own.responses.error(request, loginRequired()));
    },
    login: async (source, options, connection) =>
      responseOf(await core.login(new WebRequest(source, connection), options)),
    connect: async (source, options, connection) =>
      responseOf(await connect(core, new WebRequest(source, connection), options)),
    async adopt(source, options, connection) {
      const { auth, cookies } = await adopt(core, new WebRequest(source, connection), options);
      const headers = new Headers({ 'cache-control': 'no-store' });
      for (const cookie of cookies) headers.append('set-cookie', cookie);
      return { auth, headers };
    },
    logout: async (source, { returnTo } = {}) =>
      responseOf(await core.logout(new WebRequest(source), returnTo)),
  };
}

export async function resultAsResponse(
  source: Request,
  result: Result,
  checkBody?: BodyCheck,
): Promise<Response> {
  if (!('upstream' in result)) return responseOf(result);
  try {
    if (source.headers.get('upgrade')?.toLowerCase() === 'websocket') {
      const message =
        'A Response cannot carry a WebSocket. Use the Express or Fastify adapter, or serve.';
      throw new GatewayError('server_error', 501, message);
    }
    return await new Promise((resolve, reject) =>
      new WebRelay(result, source, { resolve, reject }, checkBody).send(),
    );
  } catch (error) {
    return responseOf(result.errorReply(error));
  }
}

export function responseOf({ status, headers: given, cookies = [], body }: Reply): Response {
  const headers = new Headers(given);
  for (const cookie of cookies) headers.append('set-cookie', cookie);
  if (body === '' || status === 304) return new Response(null, { status, headers });
  return new Response(typeof body === 'string' ? body : Readable.toWeb(body), { status, headers });
}
