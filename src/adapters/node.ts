// Between the core and Node's own requests and responses, for every framework that is built on them.
import type { IncomingHttpHeaders, Server, ServerResponse } from 'node:http';
import { pipeline } from 'node:stream';
import type { Core, Result, SiteCore } from '../core/gateway/core.js';
import { type Auth, cacheRuleFor, forPublicPage, frameRuleFor } from '../core/http/auth.js';
import type { AuthResult, Rule } from '../core/http/guard.js';
import { type Body, type HeaderMap, PlainRequest, type Reply } from '../core/http/request.js';
import { GatewayError } from '../core/util/errors.js';
import { isId } from '../core/util/random.js';
import { boundEnding, cutOff, isHttp2 } from '../proxy/bounds.js';
import { NodeRelay, type ParsedMessage, wasRead } from '../proxy/node-output.js';
import {
  asksForWebSocket,
  type Claim,
  isUpgrading,
  routeUpgrades,
  takeSocket,
} from '../proxy/upgrades.js';
import { CLIENT_GONE } from '../telemetry/observation.js';
import { adopt, connect, controlOf, type NodeGateway } from './control.js';

/** A framework that strips its mount from `url` keeps the whole in `originalUrl`. */
export type NodeMessage = ParsedMessage & { readonly originalUrl?: string };

export class NodeRequest extends PlainRequest {
  readonly #req: NodeMessage;
  #headers: IncomingHttpHeaders | undefined;

  constructor(req: NodeMessage, native: unknown = req, headers?: IncomingHttpHeaders) {
    super(req.method ?? 'GET', req.originalUrl ?? req.url ?? '/', native);
    this.#headers = headers;
    this.#req = req;
    this.httpVersion = req.httpVersion;
  }

  get headers(): IncomingHttpHeaders {
    return (this.#headers ??= isHttp2(this.#req) ? asHttp1(this.#req.headers) : this.#req.headers);
  }

  get peerAddress(): string | undefined {
    return this.#req.socket.remoteAddress;
  }

  get isAbandoned(): boolean {
    return this.#req.socket.destroyed;
  }

  protected body(): Body {
    return wasRead(this.#req) ? { parsed: this.#req.body } : { chunks: bytesOf(this.#req) };
  }
}

/** Without the pseudo-headers of HTTP/2, of which `:authority` stands for `Host`. */
function asHttp1(given: IncomingHttpHeaders): IncomingHttpHeaders {
  const headers = Object.entries(given).filter(([name]) => !name.startsWith(':'));
  return { host: given[':authority']?.toString(), ...Object.fromEntries(headers) };
}

async function* bytesOf(req: NodeMessage): AsyncGenerator<Buffer> {
  try {
    // A request that is destroyed takes its socket along, and the 413 could not be sent.
    const pieces: AsyncIterable<Buffer | string> = req.iterator({ destroyOnReturn: false });
    for await (const piece of pieces) {
      // Middleware that keeps a raw body may have called `setEncoding`.
      yield Buffer.isBuffer(piece) ? piece : Buffer.from(piece, req.readableEncoding ?? 'utf8');
    }
  } finally {
    req.resume();
  }
}

export interface Identified {
  readonly authResult: AuthResult;
  readonly auth: Auth | undefined;
  /** After a logout or an adoption in this request: its headers, with the cookie that now counts. */
  readonly headers?: IncomingHttpHeaders;
}

interface Host<Req, Res, Sent> {
  readonly rawRequest: (req: Req) => NodeMessage;
  readonly rawResponse: (res: Res) => ServerResponse;
  readonly send: (res: Res, reply: Reply) => Sent;
  readonly addCookie: (res: Res, cookie: string) => unknown;
}

interface HostRequest<Res> {
  auth?: unknown;
  readonly headers: IncomingHttpHeaders;
  readonly res?: Res | undefined;
}

/** Says who sent each of a framework's requests, with one store read at most, and sets `req.auth`. */
export class RequestAuth<Req extends HostRequest<Res>, Res, Sent> {
  /** Guards go by this and never by `req.auth`, which other middleware, or another gateway, may set. */
  readonly known = new WeakMap<Req, Identified>();
  readonly #core: Core;
  readonly #host: Host<Req, Res, Sent>;

  constructor(core: Core, host: Host<Req, Res, Sent>) {
    this.#core = core;
    this.#host = host;
  }

  plainOf(req: Req): NodeRequest {
    return new NodeRequest(this.#host.rawRequest(req), req, this.known.get(req)?.headers);
  }

  async identify(req: Req, res?: Res): Promise<Identified> {
    const request = this.plainOf(req);
    const own = this.#core.at(request);
    return this.known.get(req) ?? this.#remember(req, res, own, await own.guard.identify(request));
  }

  /** Sets `req.auth` for a route that anybody may reach, and gives it a line in the access log. */
  async passOn(req: Req, res: Res, request: NodeRequest): Promise<void> {
    const [raw, own] = [this.#host.rawResponse(res), this.#core.at(request)];
    const log = own.observer.passOn(request);
    if (log) raw.once('close', () => log(raw.headersSent ? raw.statusCode : CLIENT_GONE));
    const { auth } =
      this.known.get(req) ?? this.#remember(req, res, own, await own.guard.identify(request));
    if (auth) setFrameRule(req.headers, raw);
    if (auth ?? !isFromAGateway(req.auth)) req.auth = auth;
  }

  #remember(req: Req, res: Res | undefined, own: SiteCore, authResult: AuthResult): Identified {
    const keepPrivate = (rule: HeaderMap): void => {
      if (res) setDefaults(this.#host.rawResponse(res), rule);
    };
    const auth = forPublicPage(own.authOf(authResult), req.headers, keepPrivate);
    const found = { authResult, auth };
    this.known.set(req, found);
    return found;
  }

  /** Sets `req.auth` for a protected route, or gives the reply that keeps the request from it. */
  check(req: Req, raw: ServerResponse, found: Identified, rule: Rule): Reply | undefined {
    const denied = this.#core.replyIfDenied(this.plainOf(req), found.authResult, rule);
    if (denied) return denied;
    if (req.auth !== found.auth) setFrameRule(req.headers, raw);
    setDefaults(raw, cacheRuleFor(req.headers));
    req.auth = found.auth;
    return undefined;
  }

  /** `login` and `connect` respond to errors themselves, because Express 4 would not catch them. */
  methods(): NodeGateway<Req, Res, unknown, Sent> {
    const [core, { rawResponse, send, addCookie }] = [this.#core, this.#host];
    /** A login that follows in the same request must not go on with the cookie that was replaced. */
    const replace = (req: Req, found: Identified, cookie?: string): void =>
      void this.known.set(req, { ...found, headers: { ...this.plainOf(req).headers, cookie } });
    return {
      ...controlOf(() => core),
      getAuth: async (req) => (await this.identify(req, req.res)).auth,
      login: async (req, res, options) => send(res, await core.login(this.plainOf(req), options)),
      connect: async (req, res, given) => send(res, await connect(core, this.plainOf(req), given)),
      adopt: async (req, res, options) => {
        const { cookies, cookie, ...found } = await adopt(core, this.plainOf(req), options);
        setFrameRule(req.headers, rawResponse(res));
        replace(req, found, cookie);
        for (const each of cookies) addCookie(res, each);
        return (req.auth = found.auth);
      },
      logout: async (req, res) => {
        const cookies = await core.signOut(this.plainOf(req));
        const isOurs = req.auth === this.known.get(req)?.auth;
        if (isOurs || !isFromAGateway(req.auth)) req.auth = undefined;
        replace(req, { authResult: { caller: 'trusted' }, auth: undefined });
        for (const each of cookies) addCookie(res, each);
      },
    };
  }
}

/** Takes the WebSocket handshakes of the `routes` setting, and those that `alsoOurs` claims. */
export function attach(core: Core, server: Server, alsoOurs?: Claim): void {
  routeUpgrades(server, (req) => {
    const request = new NodeRequest(req);
    const path = core.at(request).proxiedRoutes.pathFor(request.url);
    const other = alsoOurs?.(req) ?? 'no';
    if (path) return 'yes';
    return path === '' && other === 'no' ? 'maybe' : other;
  });
}

export function sendResult(req: NodeMessage, res: ServerResponse, result: Result): void {
  const isTaken = takeSocket(req);
  if (!('upstream' in result)) return isTaken ? sendReply(res, result) : undefined;
  if (!isTaken || req.socket.destroyed) return result.request.observation?.end(CLIENT_GONE);
  const fail = (error: unknown): void => sendReply(res, result.errorReply(error));
  try {
    if (asksForWebSocket(req) && !isUpgrading(req)) {
      throw new GatewayError('server_error', 501, 'To proxy WebSockets, call auth.attach(server).');
    }
    new NodeRelay(result, req, res, fail).send();
  } catch (error) {
    fail(error);
  }
}

/** A response that has begun can only be cut off. */
export function sendReply(res: ServerResponse, { status, headers, cookies, body }: Reply): void {
  if (res.headersSent) {
    if (typeof body !== 'string') body.destroy();
    return cutOff(res);
  }
  if (cookies) res.appendHeader('set-cookie', cookies);
  res.writeHead(status, headers);
  if (typeof body === 'string') res.end(body);
  else pipeline(body, res, () => undefined);
  boundReply(res, body);
}

/** Gives the client a deadline to take a reply that is being sent, and to finish its own request. */
export function boundReply(res: ServerResponse, body: Reply['body']): void {
  if (typeof body === 'string') boundEnding(res);
  else body.once('end', () => boundEnding(res));
}

/** Sets headers that the app may still replace. */
function setDefaults(res: ServerResponse, headers: HeaderMap | undefined): void {
  if (!headers || res.headersSent) return;
  for (const [name, value] of Object.entries(headers)) {
    if (!res.hasHeader(name)) res.setHeader(name, value);
  }
}

/** Keeps a signed-in user's page out of foreign frames that the origin check cannot see. */
function setFrameRule(request: IncomingHttpHeaders, res: ServerResponse): void {
  const rule = frameRuleFor(request);
  if (!rule || res.headersSent) return;
  res.appendHeader('content-security-policy', rule['content-security-policy']);
  setDefaults(res, rule);
}

/**
 * Whether a request's `auth` is another gateway's user, who must not be erased. It goes by the shape,
 * since that gateway may be of the other build.
 */
export function isFromAGateway(auth: unknown): boolean {
  const { accessToken, sessionId } = (auth ?? {}) as Partial<Auth>;
  return typeof accessToken === 'function' && isId(sessionId);
}
