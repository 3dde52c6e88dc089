// Amazon's 429s, and the token bucket behind them.
import { LRUCache } from 'lru-cache';
import { inspect } from 'node:util';
import { adsError, type EarlyReply, type Reply, sellersError } from './replies.js';

/** How often one account may call one operation of the APIs. */
export interface RateLimit {
  /** Calls a second. */
  readonly rate: number;
  /** How many calls may come at once. Default: 1. */
  readonly burst?: number;
}

const SELLERS_API = / \/(sellers|tokens|notifications|reports)\//;

/** The Selling Partner API's 429 says nothing of how long to wait. The Ads API's does. */
export function tooManyRequests(operation: string, waitSeconds = 1): EarlyReply {
  return SELLERS_API.test(operation)
    ? sellersError(429, 'You exceeded your quota for the requested resource.')
    : adsError(429, 'Too Many Requests', { 'Retry-After': String(Math.ceil(waitSeconds)) });
}

export class Throttle {
  /** When each bucket will be full again. */
  readonly #fullAt = new LRUCache<string, number>({ max: 10_000 });
  #limit: RateLimit | undefined;

  constructor(
    readonly clock: () => number,
    limit?: RateLimit,
  ) {
    this.set(limit);
  }

  set(limit: RateLimit | undefined): void {
    const { rate, burst = 1 } = limit ?? { rate: 1 };
    if (!(Number.isFinite(rate) && rate > 0 && Number.isInteger(burst) && burst > 0)) {
      throw new Error(
        `A rate limit is such as { rate: 0.5, burst: 10 }: calls a second, and calls at once. It is not ${inspect(limit)}.`,
      );
    }
    this.#limit = limit;
    this.#fullAt.clear();
  }

  /** Takes one call from an account's bucket, or throws a 429. */
  take(account: string, operation: string): void {
    if (!this.#limit) return;
    const { rate, burst = 1 } = this.#limit;
    // A report's id is no part of the operation.
    const key = `${account} ${operation.replace(/[\da-f-]{36}$/, '')}`;
    const [now, interval] = [this.clock(), 1000 / rate];
    const fullAt = Math.max(this.#fullAt.get(key) ?? now, now);
    const wait = fullAt - now - (burst - 1) * interval;
    if (wait >= 1) throw tooManyRequests(operation, wait / 1000);
    this.#fullAt.set(key, fullAt + interval);
  }

  /** The Selling Partner API states its rate on a call that it lets through, and not on a 429. */
  withRate(reply: Reply, operation: string): Reply {
    const isLetThrough = [200, 202, 400, 404].includes(reply.status);
    if (!this.#limit || !isLetThrough || !SELLERS_API.test(operation)) return reply;
    const headers = { ...reply.headers, 'x-amzn-RateLimit-Limit': String(this.#limit.rate) };
    return { ...reply, headers };
  }
}
