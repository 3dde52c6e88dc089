import type { IncomingHttpHeaders } from 'node:http';
import { untraced } from '../../telemetry/app-tracer.js';
import { call, retryAfterOf } from '../util/call.js';
import { type Clock, HOUR, SECOND } from '../util/clock.js';
import { reasonOf } from '../util/errors.js';
import { type Logger, SILENT } from '../util/logger.js';
import type { Metrics } from '../util/metrics.js';
import { Agents } from '../util/network.js';
import { ClientSecrets } from './client-secrets.js';
import { errorCodeOf, ProviderError } from './provider.js';

const MOST_BYTES = 1024 * 1024;
const COMPRESSION = /\b(gzip|deflate|br|zstd|compress)\b/i;
const UTF8 = new TextDecoder();

interface FetchOptions {
  readonly method?: string;
  /** By their names in lower case. */
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: URLSearchParams | undefined;
}

/** How every call reaches the provider: with a deadline, a size limit, and no redirect followed. */
export class Transport {
  readonly secrets: ClientSecrets;
  readonly #agents = new Agents();
  readonly #timeout: number;
  readonly #metrics: Metrics;

  constructor(timeout: number, metrics: Metrics, logger: Logger = SILENT) {
    this.secrets = new ClientSecrets(logger);
    this.#timeout = timeout;
    this.#metrics = metrics;
  }

  /** In the shape of `fetch`. It resolves once the whole body is here, and rejects on a 5xx or a 429. */
  readonly fetch = async (address: string, options: FetchOptions = {}): Promise<WholeResponse> => {
    const url = new URL(address);
    // This loads undici, which takes time that must not count against the provider.
    const dispatcher = this.#agents.proxied;
    // The query may hold a token.
    const place = url.origin + url.pathname;
    const request = {
      method: options.method ?? 'GET',
      headers: { accept: 'application/json', ...options.headers },
      body: options.body?.toString() ?? null,
      timeout: this.#timeout,
      mostBytes: MOST_BYTES,
    };
    const failed = (reason: unknown): ProviderError =>
      new ProviderError('unavailable', `The call to ${place} failed: ${reasonOf(reason)}`);

    const stop = this.#metrics.time('provider', request.method, place);
    const { status, headers, body } = await untraced(() => call(dispatcher, url, request)).catch(
      (error: unknown) => {
        stop('failed');
        throw failed(error);
      },
    );
    stop(status);
    if (!Buffer.isBuffer(body)) throw failed(body);
    const response = new WholeResponse(status, headers, UTF8.decode(body));
    if (status >= 500 || status === 429) {
      const details = { ...response.details(), retryAfterMs: retryAfterOf(headers) };
      throw new ProviderError('unavailable', `${place} answered ${status}.`, details);
    }
    // Of a page or an error, the status is of use even if the body is not.
    const coding = COMPRESSION.exec(String(headers['content-encoding']))?.[0];
    if (coding && status < 300 && String(headers['content-type']).includes('json')) {
      throw failed(`its JSON is compressed with ${coding}, though no compression was asked for`);
    }
    return response;
  };

  async close(): Promise<void> {
    await this.#agents.close();
  }
}

/**
 * As much of a `Response` as openid-client reads. It takes that of any implementation of
 * `fetch`, by its tag. Node's own, with its web stream, costs more than the call that it describes.
 */
export class WholeResponse {
  readonly headers: Pick<Headers, 'get'>;

  constructor(
    readonly status: number,
    headers: IncomingHttpHeaders,
    readonly content: string,
  ) {
    this.headers = { get: (name) => headers[name.toLowerCase()]?.toString() ?? null };
  }

  // eslint-disable-next-line @typescript-eslint/class-literal-property-style -- read on the prototype
  get [Symbol.toStringTag](): string {
    return 'Response';
  }

  text(): Promise<string> {
    return Promise.resolve(this.content);
  }

  async json(): Promise<unknown> {
    return JSON.parse(await this.text());
  }

  clone(): this {
    return this;
  }

  /** What the log may say of a refusal. `error_description` is left out: some quote the token in it. */
  details(code?: unknown): ProviderError['details'] {
    const providerRequestId = /^[\w-]{1,64}$/.exec(this.headers.get('x-amzn-requestid') ?? '')?.[0];
    return { status: this.status, providerError: errorCodeOf(code), providerRequestId };
  }
}

const WITHOUT_ADVICE = 5 * SECOND;
/** One mistaken header must not stop a provider's refreshes for days. */
const LONGEST = HOUR;

/** The time for which a provider has asked, with a 429, to be left alone. */
export class Pause {
  readonly #clock: Clock;
  #until = { byClock: 0, monotonic: 0 };

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** The monotonic clock ends a pause that began while the other was ahead. */
  get left(): number {
    const { byClock, monotonic } = this.#until;
    return Math.max(0, Math.min(byClock - this.#clock(), monotonic - performance.now()));
  }

  /** Returns whether the error was a 429. */
  heed({ details: { status, retryAfterMs = WITHOUT_ADVICE } }: ProviderError): boolean {
    if (status !== 429) return false;
    const wait = Math.max(Math.min(retryAfterMs, LONGEST), SECOND, this.left);
    this.#until = { byClock: this.#clock() + wait, monotonic: performance.now() + wait };
    return true;
  }
}
