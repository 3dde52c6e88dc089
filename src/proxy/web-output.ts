// Relays a call between a `Request` and a `Response`, which have no WebSockets or trailers.
import type { IncomingHttpHeaders } from 'node:http';
import { Readable } from 'node:stream';
import { GatewayError, invalidRequest } from '../core/util/errors.js';
import { message } from '../core/util/messages.js';
import { bodyTimedOut, Relay } from './relay.js';
import type { UpstreamCall } from './upstream.js';

/** `Response` refuses a body with these. */
const WITHOUT_BODY = new Set([204, 205, 304]);
const BUFFERING = new ByteLengthQueuingStrategy({ highWaterMark: 64 * 1024 });
/**
 * A server may read ahead before it sends a response's head. If the body fails meanwhile, Hono's
 * sends an error page of its own in place of the response, or in version 1 what it has as a whole.
 */
const HEAD_START = 100;

/** Throws if the framework may have cut a request's body at this length. */
export type BodyCheck = (length: number) => void;

interface Outcome {
  /** Called once the upstream's headers are here. */
  readonly resolve: (response: Response) => void;
  readonly reject: (error: GatewayError) => void;
}

export class WebRelay extends Relay {
  readonly #signal: AbortSignal;
  readonly #outcome: Outcome;
  #stream: ReadableStream<Uint8Array> | undefined;
  #download: ReadableStreamDefaultController<Uint8Array> | undefined;
  #failure: GatewayError | undefined;

  constructor(call: UpstreamCall, request: Request, outcome: Outcome, checkBody?: BodyCheck) {
    const body = bodyOf(request, call, checkBody);
    super(call, body);
    this.#signal = request.signal;
    this.#outcome = outcome;
    body?.on('error', (error) => {
      const isOurs = error instanceof GatewayError;
      this.stop(isOurs ? error : invalidRequest(message('error.bodyCutShort')));
    });
    this.#signal.addEventListener('abort', () => this.stop(bodyTimedOut()), { once: true });
  }

  override send(): void {
    if (this.#signal.aborted) this.stop(bodyTimedOut());
    else super.send();
  }

  protected start(status: number, upstream: IncomingHttpHeaders): void {
    const source = {
      start: (download: ReadableStreamDefaultController) => void (this.#download = download),
      pull: () => (this.#failure ? this.#failOnceRead() : this.resume()),
      cancel: () => void this.abandon(),
    };
    const headers = new Headers();
    for (const [name, values = []] of Object.entries(this.call.publicHeaders(upstream, false))) {
      for (const value of [values].flat()) headers.append(name, String(value));
    }
    const hasBody = this.call.request.method !== 'HEAD' && !WITHOUT_BODY.has(status);
    if (hasBody) this.#stream = new ReadableStream<Uint8Array>(source, BUFFERING);
    this.#outcome.resolve(new Response(this.#stream, { status, headers }));
  }

  protected write(chunk: Buffer): boolean {
    this.#download?.enqueue(chunk);
    return (this.#download?.desiredSize ?? 1) > 0;
  }

  protected end(lastPiece?: Buffer): void {
    if (lastPiece) this.#download?.enqueue(lastPiece);
    this.#download?.close();
  }

  protected fail(error: GatewayError): void {
    this.#failure = error;
    if (this.#signal.aborted) this.#download?.close();
    else this.#failOnceRead();
    this.#outcome.reject(error);
  }

  /** The app's middleware may hold a response for any time before the server begins to read it. */
  #failOnceRead(): void {
    if (this.#stream?.locked) setTimeout(() => this.#download?.error(this.#failure), HEAD_START);
  }
}

export function unreadBodyOf(request: Request): ReadableStream<Uint8Array> | null {
  if (request.bodyUsed) throw new Error('The request body has been read. Call auth.handle first.');
  return request.body;
}

function bodyOf(
  request: Request,
  { headers }: UpstreamCall,
  check?: BodyCheck,
): Readable | undefined {
  const body = unreadBodyOf(request);
  // A framework drops the body of a GET, and the upstream must not wait for it.
  if (!body) headers['content-length'] = undefined;
  if (!body || headers['content-length'] === '0') return undefined;
  if (headers['content-length']) check?.(Number(headers['content-length']));
  return Readable.from(checked(body, check), { objectMode: false });
}

async function* checked(
  body: ReadableStream<Uint8Array>,
  check?: BodyCheck,
): AsyncGenerator<Uint8Array> {
  let length = 0;
  // The rest of the body is not cancelled: a framework would hang up before the error is sent.
  for await (const chunk of body.values({ preventCancel: true })) {
    length += chunk.length;
    yield chunk;
  }
  // The upstream must see a chunked body break off, and never its proper end.
  check?.(length);
}
