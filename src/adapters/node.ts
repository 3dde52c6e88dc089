// Between the core and Node's own requests and responses, for every framework that is built on them.
import type { IncomingHttpHeaders, Server, ServerResponse } from 'node:http';
import { pipeline } from 'node:stream';
import type { Core, Result } from '../core/gateway/core.js';
import { type Auth, cacheRuleFor, forPublicPage, frameRuleFor } from '../core/http/auth.js';
import type { AuthResult, Rule } from '../core/http/guard.js';
import { type Body, type HeaderMap, PlainRequest, type Reply } from '../core/http/request.js';
import { GatewayError } from '../core/util/errors.js';
import { isId } from '../core/util/random.js';
import type { AdoptOptions } from '../features/adopt/index.js';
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
import { adopt } from './control.js';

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

/** Says who sent each of a framework's requests, with one store read at most, and sets `req.auth`. */
export class RequestAuth<Req extends { auth?: unknown; readonly headers: IncomingHttpHeaders }> {
  /** Guards go by this and never by `req.auth`, which other middleware, or another gateway, may set. */
  readonly #known = new WeakMap<Req, Identified>();
  readonly #core: Core;
  readonly plainOf: (req: Req) => NodeRequest;

  constructor(core: Core, rawOf: (req: Req) => NodeMessage) {
    this.#core = core;
    this.plainOf = (req) => new NodeRequest(rawOf(req), req, this.known(req)?.headers);
  }

  known(req: Req): Identified | undefined {
    return this.#known.get(req);
  }

  async identify(req: Req, res?: ServerResponse, plain?: NodeRequest): Promise<Identified> {
    const known = this.known(req);
    if (known) return known;
    const request = plain ?? this.plainOf(req);
    const own = this.#core.at(request);
    const authResult = await own.guard.identify(request);
    const keepPrivate = (rule: HeaderMap): void => res && setDefaults(res, rule);
    const auth = forPublicPage(own.authOf(authResult), req.headers, keepPrivate);
    const found = { authResult, auth };
    this.#known.set(req, found);
    return found;
  }

  /** Gives a request that goes on to the app its line in the access log. */
  logAtClose(request: NodeRequest, res: ServerResponse): void {
    const log = this.#core.observer.passOn(request);
    if (log) res.once('close', () => log(res.headersSent ? res.statusCode : CLIENT_GONE));
  }

  /** Sets `req.auth` for a route that anybody may reach. */
  expose(req: Req, res: ServerResponse, { auth }: Identified): void {
    if (auth) setFrameRule(req.headers, res);
    if (auth ?? !isFromAGateway(req.auth)) req.auth = auth;
  }

  /** Sets `req.auth` for a protected route, or gives the reply that keeps the request from it. */
  check(req: Req, res: ServerResponse, found: Identified, rule: Rule): Reply | undefined {
    const denied = this.#core.replyIfDenied(this.plainOf(req), found.authResult, rule);
    if (denied) return denied;
    if (req.auth !== found.auth) setFrameRule(req.headers, res);
    setDefaults(res, cacheRuleFor(req.headers));
    req.auth = found.auth;
    return undefined;
  }

  /** Resolves to the cookies to set. */
  async logout(req: Req): Promise<readonly string[]> {
    const cookies = await this.#core.signOut(this.plainOf(req));
    if (req.auth === this.known(req)?.auth || !isFromAGateway(req.auth)) req.auth = undefined;
    this.#replace(req, { caller: 'trusted' }, undefined);
    return cookies;
  }

  /** Sets `req.auth`. Resolves to the cookies to set. */
  async adopt(req: Req, res: ServerResponse, options: AdoptOptions): Promise<readonly string[]> {
    const { authResult, cookies, cookie } = await adopt(this.#core, this.plainOf(req), options);
    setFrameRule(req.headers, res);
    req.auth = this.#replace(req, authResult, cookie);
    return cookies;
  }

  /** A login that follows in the same request must not go on with the cookie that was replaced. */
  #replace(req: Req, authResult: AuthResult, cookie: string | undefined): Auth | undefined {
    const auth = this.#core.at(this.plainOf(req)).authOf(authResult);
    this.#known.set(req, { authResult, auth, headers: { ...this.plainOf(req).headers, cookie } });
    return auth;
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
