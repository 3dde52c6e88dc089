import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { type Duplex, type Readable, Transform } from 'node:stream';
import type { Request, Response } from 'express';
import type { Dispatcher } from 'undici';
import { MINUTE } from '../common/clock.js';
import { GatewayError, reasonOf } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import type { Metrics } from '../common/metrics.js';
import { requestIdOf } from '../http/request-id.js';
import type { OpenStreams } from './open-streams.js';
import type { RequestHeaderMap } from './request-headers.js';
import { tunnel } from './tunnel.js';
import { isUpgrading } from './upgrades.js';

const SPEAKS_TO_SHARED_CACHES = /(^|,)\s*((public|private|no-store)\s*(,|$)|s-maxage=)/i;

/** One call to an upstream. */
export interface Call {
  readonly req: Request;
  readonly res: Response;
  readonly sessionId: string | undefined;
  readonly path: string;
  readonly headers: RequestHeaderMap;
  readonly body: Readable | Buffer | undefined;
  readonly publicHeaders: (upstream: IncomingHttpHeaders) => OutgoingHttpHeaders;
  readonly fail: (error: GatewayError) => void;
}

export interface Upstream {
  readonly origin: string;
  readonly dispatcher: Dispatcher;
  /** The longest silence, except on a WebSocket or an event stream. */
  readonly timeout: number;
  readonly streams: OpenStreams;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

/** Carries one call's bytes both ways, with back-pressure. A hang-up on one side closes the other. */
export class Relay implements Dispatcher.DispatchHandler {
  readonly #upstream: Upstream;
  readonly #call: Call;
  readonly #silence: NodeJS.Timeout;
  readonly #stopTiming: () => void;
  #controller: Dispatcher.DispatchController | undefined;
  #upload: Transform | undefined;
  #isOver = false;
  #isEventStream = false;
  #resumesOnDrain = false;
  #bytesToCome = Infinity;
  #lastPiece: Buffer | undefined;
  #mayRetry: boolean;

  constructor(upstream: Upstream, call: Call) {
    this.#upstream = upstream;
    this.#call = call;
    this.#silence = setTimeout(() => this.#onSilence(), upstream.timeout);
    this.#stopTiming = upstream.metrics.time('upstream', upstream.origin);
    this.#mayRetry = !call.body && (call.req.method === 'GET' || call.req.method === 'HEAD');
    call.res.on('close', () => this.#abandon());
  }

  send(): void {
    const { req, path, headers, body } = this.#call;
    const { dispatcher, origin } = this.#upstream;
    dispatcher.dispatch(
      {
        origin,
        path,
        method: req.method,
        headers,
        body: body === undefined || Buffer.isBuffer(body) ? body : this.#startUpload(body),
        upgrade: isUpgrading(req) ? 'websocket' : null,
      },
      this,
    );
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller;
    if (this.#isOver) controller.abort(new Error('abandoned'));
  }

  onResponseStart(
    _: Dispatcher.DispatchController,
    status: number,
    upstream: IncomingHttpHeaders,
  ): void {
    if (status < 200) return;
    const { res, sessionId, publicHeaders } = this.#call;
    this.#stopTiming();
    this.#silence.refresh();
    this.#mayRetry = false;
    this.#bytesToCome = Number(upstream['content-length'] ?? Infinity);
    const { 'set-cookie': cookies, ...headers } = publicHeaders(upstream);
    if (cookies) res.appendHeader('set-cookie', cookies);
    if (sessionId) keepFromSharedCaches(headers, res);
    // A 304 may state the length of the body that it stands for, which undici takes for a fault.
    if (status === 304 && this.#finish()) return void res.writeHead(status, headers).end();
    this.#isEventStream = /^text\/event-stream\b/i.test(upstream['content-type'] ?? '');
    if (!this.#isEventStream) return void res.writeHead(status, headers);
    res.writeHead(status, { ...headers, 'x-accel-buffering': 'no' }).flushHeaders();
    this.#whileSignedIn(res, () => {
      this.#abandon();
      res.end();
    });
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    const { res } = this.#call;
    this.#silence.refresh();
    this.#bytesToCome -= chunk.length;
    // Paused on the last piece, undici would take the upstream's hang-up for a broken answer.
    if (this.#bytesToCome === 0) return void (this.#lastPiece ??= chunk);
    const hasRoom = res.write(chunk);
    // The `compression` middleware would hold events back.
    if (this.#isEventStream) (res as { flush?: () => void }).flush?.();
    if (hasRoom) return;
    if (!this.#resumesOnDrain) res.on('drain', () => this.#onDrain());
    this.#resumesOnDrain = true;
    controller.pause();
  }

  onResponseEnd(): void {
    // Answers that leave together, at the end of the turn, wake their reader once and not each.
    if (this.#finish()) setImmediate(() => this.#call.res.end(this.#lastPiece));
  }

  onRequestUpgrade(
    _: Dispatcher.DispatchController,
    _status: number,
    headers: IncomingHttpHeaders,
    socket: Duplex,
  ): void {
    const { req, res, publicHeaders } = this.#call;
    if (!this.#finish()) return void socket.destroy();
    this.#stopTiming();
    res.detachSocket(req.socket);
    tunnel(req.socket, socket, publicHeaders(headers));
    this.#whileSignedIn(req.socket, () => req.socket.destroy());
  }

  onResponseError(
    _: Dispatcher.DispatchController | undefined,
    error: Error & { code?: string },
  ): void {
    if (this.#isOver) return;
    // The upstream may have closed a pooled connection just as it was taken.
    if (this.#mayRetry && (error.code === 'UND_ERR_SOCKET' || error.code === 'ECONNRESET')) {
      this.#mayRetry = false;
      return this.send();
    }
    this.#fail(error.code === 'UND_ERR_CONNECT_TIMEOUT' ? 504 : 502, reasonOf(error));
  }

  /** undici destroys a body that it cannot send. Were that the request, no error could be answered. */
  #startUpload(body: Readable): Readable {
    this.#upload = new Transform({
      transform: (chunk, _encoding, done) => {
        this.#silence.refresh();
        done(null, chunk);
      },
    });
    return body.pipe(this.#upload).on('error', () => undefined);
  }

  #onDrain(): void {
    if (this.#isOver) return;
    this.#silence.refresh();
    this.#controller?.resume();
  }

  #onSilence(): void {
    const { req, res, fail } = this.#call;
    // A slow reader is no fault of the upstream's.
    if (this.#isEventStream || this.#controller?.paused) return;
    const waitsForClient = this.#controller && this.#upload && !req.complete && !req.isPaused();
    if (!waitsForClient || res.headersSent) {
      return this.#fail(504, `silent for ${this.#upstream.timeout} ms`);
    }
    this.#abandon();
    const message = 'The rest of the body did not arrive.';
    fail(new GatewayError('invalid_request', 408, message, { connection: 'close' }));
  }

  #whileSignedIn(stream: NodeJS.EventEmitter, close: () => void): void {
    // Nothing else would notice a client that has vanished from a quiet stream.
    this.#call.req.socket.setKeepAlive(true, MINUTE);
    stream.once('close', this.#upstream.streams.add(this.#call.sessionId, close));
  }

  #fail(status: 502 | 504, reason: string): void {
    const { origin, logger } = this.#upstream;
    const { req, res, fail } = this.#call;
    if (!res.headersSent) this.#stopTiming();
    this.#abandon();
    logger.warn(
      { event: 'upstream_failed', requestId: requestIdOf(req), upstream: origin, reason },
      'A proxied call failed',
    );
    fail(
      status === 502
        ? new GatewayError('bad_gateway', 502, 'The service behind this address cannot be reached.')
        : new GatewayError(
            'gateway_timeout',
            504,
            'The service behind this address took too long.',
          ),
    );
  }

  #abandon(): void {
    if (this.#finish()) this.#controller?.abort(new Error('abandoned'));
  }

  /** True the first time only. */
  #finish(): boolean {
    if (this.#isOver) return false;
    this.#isOver = true;
    clearTimeout(this.#silence);
    // The upstream may answer before it has the whole body; the client reads only once it is sent.
    if (this.#upload) this.#call.req.unpipe(this.#upload).resume();
    return true;
  }
}

/**
 * A CDN would keep an answer to `Authorization` only with the upstream's leave (RFC 9111, section
 * 3.5), but it sees only a cookie.
 */
function keepFromSharedCaches(headers: OutgoingHttpHeaders, res: Response): void {
  const given = headers['cache-control'];
  if (given === undefined) {
    if (!res.hasHeader('cache-control')) headers['cache-control'] = 'private';
  } else if (!SPEAKS_TO_SHARED_CACHES.test(given)) {
    headers['cache-control'] = `private, ${given}`;
  }
}
