import { AsyncLocalStorage } from 'node:async_hooks';
import type { Settings } from '../config/settings.js';
import type { PlainRequest, Reply } from '../core/http/request.js';
import { type Logger, throttled } from '../core/util/logger.js';
import type { Metrics } from '../core/util/metrics.js';
import { appTracer } from './app-tracer.js';
import { Observation, STATUS } from './observation.js';
import { parseTraceparent, type Tracer } from './tracer.js';

const LONGEST_PATH = 500;
const SEGMENT_WITH_EMAIL = /\/[^/]+(?:@|%40)[^/]+/g;

/** Writes the access log, the lines of slow requests, and spans. With all three off it does nothing. */
export class Observer {
  /** The gateway's metrics. Each call that they time also counts for the request that made it. */
  readonly metrics: Metrics;
  readonly #slowAfter: number;
  readonly #logsAccess: boolean;
  readonly #logger: Logger;
  readonly #throttledLog: Logger;
  readonly #tracer: Tracer | undefined;
  readonly #current = new AsyncLocalStorage<Observation>();
  /** The frameworks' requests that are with the app, and still owed a line of the access log. */
  readonly #withApp = new WeakSet<object>();
  #followed = 0;

  constructor(settings: Settings, logger: Logger, metrics: Metrics, tracer?: Tracer) {
    this.#slowAfter = settings.slowRequest || Infinity;
    this.#logsAccess = settings.accessLog;
    this.#logger = logger;
    this.#throttledLog = throttled(logger);
    this.#tracer = tracer;
    this.metrics = {
      count: (event, outcome) => metrics.count(event, outcome),
      set: (gauge, value) => metrics.set(gauge, value),
      time: (dependency, operation, url) => {
        const stop = metrics.time(dependency, operation);
        const observation = this.#current.getStore();
        // The relay counts an upstream's time itself. Work that outlives a request is no part of it.
        if (!observation || observation.isOver || dependency === 'upstream') return stop;
        const end = observation.startCall(dependency, operation, url);
        return (outcome) => {
          stop();
          end(outcome);
        };
      },
    };
  }

  /**
   * Runs a route, and reports the request once that gives a reply. A relay reports its own.
   *
   * An ordinary request names each thing that it waits for, by `waiting`. One that `isRare`, such as
   * a logout, is followed through all its calls instead.
   */
  observe<T extends Reply | { readonly upstream: object }>(
    request: PlainRequest,
    { route, isRare = false }: { route?: string | undefined; isRare?: boolean },
    work: () => Promise<T>,
  ): Promise<T> {
    // The app has handed it back, as to `auth.proxy()`.
    if (this.#logsAccess) this.#withApp.delete(request.native as object);
    const own = this.begin(request);
    const { observation } = request;
    if (!observation) return work();
    observation.route = route ?? observation.route;
    const result = isRare || own?.trace ? this.follow(observation, work) : work();
    if (own) {
      const settle = (value: T): void => ('status' in value ? own.end(value.status) : undefined);
      result.then(settle, () => own.end());
    }
    return result;
  }

  /** Undefined if the request is being observed already, or need not be. The caller must end it. */
  begin(request: PlainRequest): Observation | undefined {
    if (request.observation?.isOver === false) return undefined;
    const tracer = appTracer() ?? this.#tracer;
    if (!tracer && !this.#logsAccess && this.#slowAfter === Infinity) return undefined;
    const trace = tracer && {
      tracer,
      span: tracer.start(request.method, 'server', parseTraceparent(request.headers.traceparent)),
    };
    return (request.observation = new Observation(trace, (observation, status) =>
      quietly(() => this.#report(request, observation, status)),
    ));
  }

  /** For a request that goes on to the app: what logs its status, if there is an access log. */
  passOn(request: PlainRequest): ((status: number) => void) | undefined {
    if (!this.#logsAccess) return undefined;
    const [native, startedAt] = [request.native as object, performance.now()];
    this.#withApp.add(native);
    return (status) => {
      if (!this.#withApp.delete(native)) return;
      const fields = fieldsOf(request, performance.now() - startedAt, status);
      quietly(() => this.#logger.info({ event: 'request', ...fields }, 'Request'));
    };
  }

  /** Counts each call that `work` makes. Meanwhile, Node 20 and 22 pay for that on every promise. */
  async follow<T>(observation: Observation, work: () => Promise<T>): Promise<T> {
    this.#followed++;
    try {
      return await this.#current.run(observation, work);
    } finally {
      if (--this.#followed === 0) this.#current.disable();
    }
  }

  #report(request: PlainRequest, observation: Observation, status?: number): void {
    const { route, trace } = observation;
    const { method } = request;
    const took = performance.now() - observation.startedAt;
    trace?.span.end({
      name: status === undefined ? 'lwa-gateway' : `${method} ${route ?? ''}`.trim(),
      attributes: {
        'http.request.method': method,
        'http.route': route,
        'lwa.request_id': request.id,
        [STATUS]: status,
      },
      hasFailed: (status ?? 0) >= 500,
    });
    const isLogged = this.#logsAccess && status !== undefined;
    if (!isLogged && took <= this.#slowAfter) return;
    const fields = fieldsOf(request, took, status);
    if (isLogged) this.#logger.info({ event: 'request', ...fields }, 'Request');
    if (took > this.#slowAfter) {
      this.#throttledLog.warn({ event: 'slow_request', ...fields }, 'A request was slow');
    }
  }
}

function fieldsOf(request: PlainRequest, took: number, status: number | undefined): object {
  const { trace, spent } = request.observation ?? {};
  return {
    requestId: request.id,
    traceId: trace?.span.context.traceId,
    method: request.method,
    path: request.path.slice(0, LONGEST_PATH).replace(SEGMENT_WITH_EMAIL, '/*'),
    status,
    userId: request.userId,
    durationMs: Math.round(took),
    storeMs: Math.round(spent?.store ?? 0),
    providerMs: Math.round(spent?.provider ?? 0),
    upstreamMs: Math.round(spent?.upstream ?? 0),
  };
}

function quietly(report: () => void): void {
  try {
    report();
  } catch {
    // The app's own logger or span processor has thrown, which must not fail the request.
  }
}
