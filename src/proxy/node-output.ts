// Relays a call between Node's own request and response.
import type {
  IncomingHttpHeaders,
  IncomingMessage,
  OutgoingHttpHeaders,
  ServerResponse,
} from 'node:http';
import type { Duplex, Readable } from 'node:stream';
import { isForm } from '../core/http/request.js';
import { MINUTE } from '../core/util/clock.js';
import type { GatewayError } from '../core/util/errors.js';
import { isJsonObject } from '../core/util/json.js';
import { loadQs } from '../core/util/on-demand.cjs';
import { boundEnding, hasBody, isHttp2, patienceFor } from './bounds.js';
import { varyAlso } from './caching.js';
import { publicTrailers, type RequestHeaderMap } from './headers.js';
import { Relay } from './relay.js';
import { isUpgrading, tunnel } from './upgrades.js';
import type { UpstreamCall } from './upstream.js';

/** A body parser of the host app puts its result in `body`. */
export type ParsedMessage = IncomingMessage & { readonly body?: unknown };

/** Whether a body parser of the host app has read the request already. */
export function wasRead(req: IncomingMessage): boolean {
  return req.readableDidRead || req.readableEnded;
}

export class NodeRelay extends Relay {
  readonly #req: ParsedMessage;
  readonly #res: ServerResponse;
  readonly #sendError: (error: GatewayError) => void;
  #resumesOnDrain = false;

  /** `sendError` cuts off a response that has begun. */
  constructor(
    call: UpstreamCall,
    req: ParsedMessage,
    res: ServerResponse,
    sendError: (error: GatewayError) => void,
  ) {
    super(call, isUpgrading(req) ? undefined : bodyOf(req, call.headers));
    if (isUpgrading(req)) this.upgrade = 'websocket';
    this.#req = req;
    this.#res = res;
    this.#sendError = sendError;
    res.on('close', () => this.abandon());
  }

  onRequestUpgrade(_: unknown, status: number, given: IncomingHttpHeaders, upstream: Duplex): void {
    if (!this.finish()) return void upstream.destroy();
    this.report(status);
    const { call, began } = this;
    const { streams, timeout } = call.upstream;
    const { socket } = this.#req;
    this.#res.detachSocket(socket);
    tunnel(socket, upstream, call.publicHeaders(given, true), patienceFor(timeout));
    probeClient(this.#req);
    const stream = { call, began, isEndless: true, close: () => socket.destroy() };
    streams.add(stream);
    socket.once('close', () => streams.delete(stream));
  }

  protected start(status: number, upstream: IncomingHttpHeaders): void {
    const [req, res] = [this.#req, this.#res];
    const headers = this.call.publicHeaders(upstream, res.hasHeader('cache-control'));
    if (headers['set-cookie']) {
      res.appendHeader('set-cookie', headers['set-cookie']);
      delete headers['set-cookie'];
    }
    const hostVary = res.getHeader('vary');
    if (hostVary && headers.vary) headers.vary = varyAlso(hostVary, headers.vary);
    // Node throws if `Trailer` is on a response that it will not send in chunks.
    if (upstream.trailer && isChunked(req, status, headers)) headers.trailer = upstream.trailer;
    res.writeHead(status, isHttp2(req) ? withRepeatsJoined(headers) : headers);
    if (!this.isEndless) return;
    res.flushHeaders();
    probeClient(req);
  }

  protected write(chunk: Buffer): boolean {
    const hasRoom = this.#res.write(chunk);
    // The `compression` middleware would hold events back.
    if (this.isEndless) (this.#res as { flush?: () => void }).flush?.();
    if (!hasRoom && !this.#resumesOnDrain) this.#res.on('drain', () => this.resume());
    this.#resumesOnDrain ||= !hasRoom;
    return hasRoom;
  }

  protected end(lastPiece?: Buffer, trailers: IncomingHttpHeaders = {}): void {
    const res = this.#res;
    // The upstream may respond before it has the whole body; the client reads only once it is sent.
    if (this.body === this.#req) this.#req.resume();
    if (Object.keys(trailers).length > 0) res.addTrailers(publicTrailers(trailers));
    const finish = (): void => {
      if (res.writableEnded) return;
      res.end(lastPiece);
      boundEnding(res, patienceFor(this.call.upstream.timeout));
    };
    // A shutdown ends the streams, and in the same turn closes the connections that are idle.
    if (this.isEndless) return finish();
    // Responses that leave together, at the end of the turn, wake their reader once and not each.
    setImmediate(finish);
  }

  protected fail(error: GatewayError): void {
    if (this.body === this.#req) this.#req.resume();
    this.#sendError(error);
  }
}

/** Over HTTP/2, Node throws if a header such as `X-Content-Type-Options` is there twice. */
function withRepeatsJoined(headers: OutgoingHttpHeaders): OutgoingHttpHeaders {
  return Object.fromEntries(
    Object.entries(headers).map(([name, value]) => [name, [value].flat().join(', ')]),
  );
}

/** Nothing else would notice a client that has vanished from a quiet stream. */
function probeClient({ socket }: IncomingMessage): void {
  socket.setKeepAlive(true, MINUTE);
}

function isChunked(req: IncomingMessage, status: number, headers: OutgoingHttpHeaders): boolean {
  const hasContent = req.method !== 'HEAD' && status !== 204 && status !== 304;
  return hasContent && req.httpVersion === '1.1' && headers['content-length'] === undefined;
}

/**
 * What to send upstream: the request itself, to be streamed, or what a body parser of the host app
 * made of it, written out again. In the second case `headers` are changed to match.
 */
function bodyOf(req: ParsedMessage, headers: RequestHeaderMap): Readable | Buffer | undefined {
  if (!hasBody(req)) return undefined;
  if (!wasRead(req)) return req;
  headers['content-length'] = headers['content-encoding'] = undefined;
  if (!req.readableDidRead) return undefined;
  const parsed: unknown = req.body;
  if (Buffer.isBuffer(parsed)) return parsed;
  const type = req.headers['content-type'];
  headers['content-type'] = type?.replace(/charset="?[\w-]+"?/i, 'charset=utf-8');
  return Buffer.from(serialize(req, parsed));
}

function serialize(req: ParsedMessage, parsed: unknown): string {
  const isJson = /\bjson\b/i.test(req.headers['content-type'] ?? '');
  if (typeof parsed === 'string' && (!isJson || isUnparsed(req, parsed))) return parsed;
  if (isJson && parsed !== undefined) return JSON.stringify(parsed, refuseRounded);
  if (isJsonObject(parsed) && isForm(req.headers)) {
    const isFlat = Object.values(parsed).every(
      (value) => typeof value === 'string' || isRepeated(value),
    );
    return loadQs().stringify(parsed, {
      arrayFormat: isFlat ? 'repeat' : 'indices',
      format: 'RFC1738',
    });
  }
  throw new Error('Other middleware has consumed the request body. Mount auth.proxy() before it.');
}

/** Past 2^53 the parser may have changed a number, and an id would then name something else. */
function refuseRounded(_key: string, value: unknown): unknown {
  if (typeof value !== 'number' || Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
  throw new Error(
    'A JSON body parser may have rounded a large number. Mount auth.proxy() before it.',
  );
}

/** A string is all of a JSON body if `express.text()` read it, and its value if `express.json()` did. */
function isUnparsed({ headers }: ParsedMessage, text: string): boolean {
  const length = headers['content-encoding'] ? undefined : headers['content-length'];
  return length ? Buffer.byteLength(text) === Number(length) : /^\s*[[{]/.test(text);
}

function isRepeated(value: unknown): boolean {
  return (
    Array.isArray(value) && value.length > 1 && value.every((item) => typeof item === 'string')
  );
}
