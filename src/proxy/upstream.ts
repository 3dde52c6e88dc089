import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { Agent, Dispatcher } from 'undici';
import type { PlainRequest, Reply } from '../core/http/request.js';
import type { Prover } from '../core/providers/dpop.js';
import type { Logger } from '../core/util/logger.js';
import type { Metrics } from '../core/util/metrics.js';
import { Agents } from '../core/util/network.js';
import { LARGEST_HEADERS } from './bounds.js';
import type { RequestHeaderMap } from './headers.js';
import type { OpenStreams } from './open-streams.js';

/** One route's target. */
export interface Upstream {
  readonly origin: string;
  readonly dispatcher: Pick<Dispatcher, 'dispatch'>;
  /** The longest silence, except on a WebSocket or an event stream. */
  readonly timeout: number;
  readonly streams: OpenStreams;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

/** A request that has passed its route's guard, with every rule applied. A relay carries its bytes. */
export interface UpstreamCall {
  readonly upstream: Upstream;
  readonly request: PlainRequest;
  readonly sessionKey: string | undefined;
  /** The route requires one of these. */
  readonly roles: readonly string[] | undefined;
  readonly path: string;
  readonly headers: RequestHeaderMap;
  /** The headers that the client gets. `hasCacheRule` says that the host app has set one already. */
  readonly publicHeaders: (
    upstream: IncomingHttpHeaders,
    hasCacheRule: boolean,
  ) => OutgoingHttpHeaders;
  readonly errorReply: (error: unknown) => Reply;
}

/** Each call keeps its own time, since an event stream may be silent for as long as it likes. */
const OPTIONS = { headersTimeout: 0, bodyTimeout: 0, maxHeaderSize: LARGEST_HEADERS };

/** Pooled connections to upstreams. */
export class UpstreamPool {
  readonly #byKeepAlive = new Map<number | undefined, Agents>();

  /** An https target may be on the internet, so it honours `HTTPS_PROXY`. */
  dispatcherFor({ protocol }: URL, keepAlive: number | undefined): Dispatcher {
    const agents = this.#byKeepAlive.get(keepAlive) ?? new Agents(optionsFor(keepAlive));
    this.#byKeepAlive.set(keepAlive, agents);
    return protocol === 'https:' ? agents.proxied : agents.direct;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#byKeepAlive.values()].map((agents) => agents.close()));
  }
}

function optionsFor(keepAlive: number | undefined): Agent.Options {
  if (keepAlive === undefined) return OPTIONS;
  // This is how undici is told to use each connection once.
  if (keepAlive === 0) return { ...OPTIONS, pipelining: 0 };
  return { ...OPTIONS, keepAliveTimeout: keepAlive, keepAliveMaxTimeout: keepAlive };
}

type Handler = Dispatcher.DispatchHandler;

/** A body of a stated length up to this is held, so that it can be sent again with a nonce. */
const LARGEST_HELD_BODY = 256 * 1024;

/** An upstream whose every request carries a new DPoP proof (RFC 9449 sections 7 and 9). */
export function withProofs(upstream: Upstream, prover: Prover, accessToken: string): Upstream {
  function send(options: Dispatcher.DispatchOptions, relay: Handler, isFirstTry = true): boolean {
    prove(options)
      .then((sent) => {
        const mayRepeat = isFirstTry && !(sent.body instanceof Readable);
        const repeat = mayRepeat ? () => void send(sent, relay, false) : undefined;
        upstream.dispatcher.dispatch(sent, watchForNonce(relay, prover, repeat));
      })
      // undici too has no controller to give when a call fails before it is sent.
      .catch((error: unknown) => relay.onResponseError?.(undefined as never, error as Error));
    return true;
  }

  async function prove(options: Dispatcher.DispatchOptions): Promise<Dispatcher.DispatchOptions> {
    const { method, path, body: given = null } = options;
    const headers = options.headers as RequestHeaderMap;
    const isSmall = Number(headers['content-length']) <= LARGEST_HELD_BODY;
    const body = given instanceof Readable && isSmall ? await buffer(given) : given;
    const dpop = await prover.proof(method, new URL(upstream.origin + path), accessToken);
    return { ...options, body, headers: { ...headers, dpop } };
  }

  return { ...upstream, dispatcher: { dispatch: send } };
}

/** Passes a response on to the relay, unless it demands a nonce and the request can be repeated. */
function watchForNonce(relay: Handler, prover: Prover, repeat?: () => void): Handler {
  let listener: Handler | undefined = relay;
  return {
    onRequestStart: (...event) => listener?.onRequestStart?.(...event),
    onRequestUpgrade: (...event) => listener?.onRequestUpgrade?.(...event),
    onResponseData: (...event) => listener?.onResponseData?.(...event),
    onResponseEnd: (...event) => listener?.onResponseEnd?.(...event),
    onResponseError: (...event) => listener?.onResponseError?.(...event),
    onResponseStart(controller, status, given) {
      const wantsNonce = prover.takeNonce(status, (name) => given[name]);
      if (wantsNonce && repeat) {
        listener = undefined;
        controller.abort(new Error('repeated with a nonce'));
        return repeat();
      }
      const headers: IncomingHttpHeaders = { ...given };
      delete headers['dpop-nonce'];
      if (!wantsNonce) return relay.onResponseStart?.(controller, status, headers);
      // A page would take the 401 for a sign-out, though its next try will have the nonce.
      delete headers['www-authenticate'];
      relay.onResponseStart?.(controller, 503, { ...headers, 'retry-after': '1' });
    },
  };
}
