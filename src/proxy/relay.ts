import type { IncomingHttpHeaders } from 'node:http';
import { type Readable, Transform } from 'node:stream';
import type { Dispatcher } from 'undici';
import { GatewayError, invalidRequest, reasonOf } from '../core/util/errors.js';
import { message } from '../core/util/messages.js';
import { untraced } from '../telemetry/app-tracer.js';
import { CLIENT_GONE, type EndCall } from '../telemetry/observation.js';
import { patienceFor } from './bounds.js';
import { hasUnknownCoding } from './headers.js';
import type { UpstreamCall } from './upstream.js';

type Controller = Dispatcher.DispatchController;

/**
 * Carries one call's bytes both ways, with back-pressure. A hang-up on one side closes the other.
 * A subclass puts the response where its framework wants it.
 */
export abstract class Relay implements Dispatcher.DispatchHandler {
  readonly began = performance.now();
  /** Whether the response is an event stream. */
  isEndless = false;
  /** The protocol that the client asks to switch to. */
  protected upgrade: string | null = null;
  readonly #silence: NodeJS.Timeout;
  readonly #stopTiming: () => void;
  readonly #endCall: EndCall | undefined;
  #unread: NodeJS.Timeout | undefined;
  #controller: Controller | undefined;
  #upload: { readonly from: Readable; readonly to: Transform } | undefined;
  #awaitsHead = true;
  #hasRetried = false;
  #isOver = false;
  #bytesToCome = Infinity;
  #lastPiece: Buffer | undefined;

  constructor(
    readonly call: UpstreamCall,
    protected readonly body: Readable | Buffer | undefined,
  ) {
    const { streams, timeout, metrics, origin } = call.upstream;
    const { observation, method } = call.request;
    // This throws in an overload, so it comes before anything that would have to be undone.
    streams.add(this);
    this.#silence = setTimeout(() => this.#onSilence(), timeout);
    this.#stopTiming = metrics.time('upstream', origin);
    this.#endCall = observation?.startCall('upstream', method, origin, call.headers);
  }

  protected abstract start(status: number, upstream: IncomingHttpHeaders): void;
  /** False pauses the upstream until `resume` is called. */
  protected abstract write(chunk: Buffer): boolean;
  protected abstract end(lastPiece?: Buffer, trailers?: IncomingHttpHeaders): void;
  /** A response that has begun must be cut off, so that it does not look whole. */
  protected abstract fail(error: GatewayError): void;

  send(): void {
    const { call, body: given, upgrade } = this;
    const { origin, dispatcher } = call.upstream;
    const { path, headers, request } = call;
    const body = !given || Buffer.isBuffer(given) ? given : this.#startUpload(given);
    const options = { origin, path, method: request.method, headers, body, upgrade };
    untraced(() => dispatcher.dispatch(options, this));
  }

  /** To be called once the client's side has room again. */
  resume(): void {
    if (this.#isOver || !this.#controller?.paused) return;
    clearTimeout(this.#unread);
    this.#unread = undefined;
    this.#silence.refresh();
    this.#controller.resume();
  }

  /** Hangs up on the upstream, for a client that has gone. True unless the call was over already. */
  abandon(status = CLIENT_GONE): boolean {
    if (!this.finish()) return false;
    this.report(status, 'failed');
    this.#controller?.abort(new Error('abandoned'));
    return true;
  }

  /** Hangs up on the upstream. With `error` the client's response fails, and without it ends. */
  stop(error?: GatewayError): void {
    if (!this.abandon(error?.status)) return;
    if (error) this.fail(error);
    else this.end();
  }

  /** For the end of the session. An event stream has no whole, so it just ends. */
  close(error?: GatewayError): void {
    this.stop(this.isEndless ? undefined : error);
  }

  onRequestStart(controller: Controller): void {
    this.#controller = controller;
    if (this.#isOver) controller.abort(new Error('abandoned'));
  }

  onResponseStart(_: Controller, status: number, upstream: IncomingHttpHeaders): void {
    if (status < 200 || this.#isOver) return;
    // No `Response` and no HTTP/2 server can carry one (RFC 9110, section 15).
    if (status > 599) return this.#upstreamFailed(502, `invalid status ${status}`);
    if (hasUnknownCoding(upstream)) return this.#upstreamFailed(502, 'unknown transfer coding');
    this.report(status);
    this.#silence.refresh();
    this.#bytesToCome = Number(upstream['content-length'] ?? Infinity);
    this.isEndless = /^text\/event-stream\b/i.test(upstream['content-type'] ?? '');
    if (this.isEndless) {
      upstream['x-accel-buffering'] = 'no';
      this.call.upstream.streams.add(this);
    }
    this.start(status, upstream);
    // These have no body, but may state a length, which undici takes for a fault.
    if ((status === 204 || status === 304) && this.finish()) this.end();
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    if (this.#isOver) return;
    this.#bytesToCome -= chunk.length;
    // Paused on the last piece, undici would take the upstream's hang-up for a broken response.
    if (this.#bytesToCome === 0) return void (this.#lastPiece ??= chunk);
    this.#silence.refresh();
    if (this.write(chunk)) return;
    this.#unread ??= setTimeout(
      () => this.stop(invalidRequest(message('error.responseNotRead'), 408)),
      patienceFor(this.call.upstream.timeout),
    ).unref();
    controller.pause();
  }

  onResponseEnd(_: Controller, trailers: IncomingHttpHeaders): void {
    if (this.finish()) this.end(this.#lastPiece, trailers);
  }

  onResponseError(_: Controller | undefined, error: Error & { code?: string }): void {
    if (this.#isOver) return;
    const { method } = this.call.request;
    const isRepeatable = (method === 'GET' || method === 'HEAD') && !this.body;
    // The upstream may have closed a pooled connection just as it was taken.
    const isStale = error.code === 'UND_ERR_SOCKET' || error.code === 'ECONNRESET';
    if (isStale && isRepeatable && this.#awaitsHead && !this.#hasRetried) {
      this.#hasRetried = true;
      return this.send();
    }
    this.#upstreamFailed(error.code === 'UND_ERR_CONNECT_TIMEOUT' ? 504 : 502, reasonOf(error));
  }

  /** undici destroys a body that it cannot send. Were that the request, no error could be sent. */
  #startUpload(from: Readable): Readable {
    const to = new Transform({
      transform: (chunk, _encoding, done) => {
        this.#silence.refresh();
        done(null, chunk);
      },
    });
    this.#upload = { from, to };
    return from.pipe(to).on('error', () => undefined);
  }

  #onSilence(): void {
    // An event stream may be quiet, and a slow reader is no fault of the upstream's.
    if (this.isEndless || this.#controller?.paused) return;
    const body = this.#upload?.from;
    const waitsForClient = body && !body.readableEnded && !body.isPaused();
    if (waitsForClient && this.#controller && this.#awaitsHead) this.stop(bodyTimedOut());
    else this.#upstreamFailed(504, `silent for ${this.call.upstream.timeout} ms`);
  }

  /** The reason goes to the log alone. */
  #upstreamFailed(status: 502 | 504, reason: string): void {
    const { upstream, request } = this.call;
    const fields = { ...request.failureFields(reason), upstream: upstream.origin, reason };
    upstream.logger.warn({ event: 'upstream_failed', ...fields }, 'A proxied call failed');
    this.stop(
      status === 502
        ? new GatewayError('bad_gateway', 502, message('error.upstreamDown'))
        : new GatewayError('gateway_timeout', 504, message('error.upstreamTooSlow')),
    );
  }

  /** Only the first report counts. */
  protected report(status: number, outcome: number | 'failed' = status): void {
    if (!this.#awaitsHead) return;
    this.#awaitsHead = false;
    this.#stopTiming();
    this.#endCall?.(outcome);
    this.call.request.observation?.end(status);
  }

  /** True the first time only. */
  protected finish(): boolean {
    if (this.#isOver) return false;
    this.#isOver = true;
    clearTimeout(this.#silence);
    clearTimeout(this.#unread);
    this.call.upstream.streams.delete(this);
    this.#upload?.from.unpipe(this.#upload.to);
    return true;
  }
}

export function bodyTimedOut(): GatewayError {
  const headers = { connection: 'close' };
  return new GatewayError('invalid_request', 408, message('error.bodyMissing'), headers);
}
