import type { Dispatcher } from 'undici';
import { Agents } from '../common/agents.js';
import { reasonOf } from '../common/errors.js';
import type { Metrics } from '../common/metrics.js';
import { loadUndici } from '../common/on-demand.cjs';
import { retryAfterOf } from './pause.js';
import { ProviderError } from './provider-error.js';

const MOST_BYTES = 1024 * 1024;

interface Call {
  readonly method: string;
  readonly headers: Record<string, string> | Headers;
  readonly body?: unknown;
}

/** How every call reaches the provider: with a deadline, a size limit, and no redirect followed. */
export class Transport {
  readonly #agents = new Agents();
  readonly #timeout: number;
  readonly #metrics: Metrics;

  constructor(timeout: number, metrics: Metrics) {
    this.#timeout = timeout;
    this.#metrics = metrics;
  }

  /** In the shape of `fetch`. It resolves once the whole body is here, and rejects on a 5xx. */
  readonly fetch = async (address: string, call: Call): Promise<Response> => {
    const url = new URL(address);
    // Loading takes time, which must not count against the provider.
    const { request } = loadUndici();
    const signal = AbortSignal.timeout(this.#timeout);
    const stop = this.#metrics.time('provider', call.method);
    // The query may hold a token.
    const place = url.origin + url.pathname;
    try {
      const result = await request(url, {
        method: call.method,
        // Some firewalls refuse a request that names no client.
        headers: { 'user-agent': 'lwa-gateway', ...Object.fromEntries(new Headers(call.headers)) },
        body: call.body instanceof URLSearchParams ? call.body.toString() : null,
        dispatcher: this.#agents.proxied,
        signal,
      });
      return await toResponse(result, place);
    } catch (error) {
      if (error instanceof ProviderError) throw error;
      const reason = signal.aborted ? `no answer in ${this.#timeout} ms` : reasonOf(error);
      throw new ProviderError('unavailable', `The call to ${place} failed: ${reason}`);
    } finally {
      stop();
    }
  };

  async close(): Promise<void> {
    await this.#agents.close();
  }
}

async function toResponse(result: Dispatcher.ResponseData, place: string): Promise<Response> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of result.body as AsyncIterable<Buffer>) {
    bytes += chunk.length;
    if (bytes > MOST_BYTES) throw new ProviderError('unavailable', `${place} sent more than 1 MB.`);
    chunks.push(chunk);
  }
  const status = result.statusCode;
  const headers = new Headers(
    Object.entries(result.headers).map(([name, value]): [string, string] => [name, String(value)]),
  );
  if (status >= 500 || status === 429) {
    const details = {
      status,
      retryAfterMs: retryAfterOf(headers),
      providerRequestId: requestIdOf(headers),
    };
    throw new ProviderError('unavailable', `${place} answered ${status}.`, details);
  }
  return new Response(bytes > 0 ? Buffer.concat(chunks) : null, { status, headers });
}

export function requestIdOf(headers: Headers): string | undefined {
  return /^[\w-]{1,64}$/.exec(headers.get('x-amzn-requestid') ?? '')?.[0];
}
