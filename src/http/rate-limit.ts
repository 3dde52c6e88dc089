import type { MemoryStore, Options } from 'express-rate-limit';
import { MINUTE, SECOND } from '../common/clock.js';
import { GatewayError } from '../common/errors.js';
import { loadRateLimit } from '../common/on-demand.cjs';
import type { ClientAddresses } from './client-address.js';
import type { PlainRequest } from './request.js';

/** Counts requests a minute for each client address, in this process. IPv6 counts by /56 prefix. */
export class RateLimit {
  readonly #limit: number;
  readonly #addresses: ClientAddresses;
  #counts: MemoryStore | undefined;

  constructor(limit: number, addresses: ClientAddresses) {
    this.#limit = limit;
    this.#addresses = addresses;
  }

  /** Rejects with a 429 once the client is over the limit. */
  async count(request: PlainRequest): Promise<void> {
    if (this.#limit === 0) return;
    const [client = ''] = this.#addresses.chainOf(request);
    // Azure's proxies add the client's port, which changes with each connection.
    const address = client.replace(/^\[(.+)\](:\d+)?$|^([\d.]+):\d+$/, '$1$3');
    const key = loadRateLimit().ipKeyGenerator(address);
    const { totalHits, resetTime } = await (this.#counts ??= newCounter()).increment(key);
    if (totalHits <= this.#limit) return;
    const seconds = Math.max(1, Math.ceil((Number(resetTime) - Date.now()) / SECOND));
    throw new GatewayError(
      'temporarily_unavailable',
      429,
      `Too many sign-ins came from your address. Try again in ${seconds} s.`,
      { 'Retry-After': String(seconds) },
    );
  }

  close(): void {
    this.#counts?.shutdown();
  }
}

/** The counter alone: the library's middleware would overwrite the host's `req.rateLimit`. */
function newCounter(): MemoryStore {
  const counts = new (loadRateLimit().MemoryStore)();
  counts.init({ windowMs: MINUTE } as Options);
  return counts;
}
