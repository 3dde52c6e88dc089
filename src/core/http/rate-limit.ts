import { LRUCache } from 'lru-cache';
import type { IncomingMessage } from 'node:http';
import proxyAddr from 'proxy-addr';
import type { Settings } from '../../config/settings.js';
import { gatheredUpsert } from '../../stores/shared/gathered.js';
import type { Keyring } from '../store/keyring.js';
import { Records } from '../store/records.js';
import type { Store } from '../store/store.js';
import { type Clock, MINUTE, SECOND } from '../util/clock.js';
import { GatewayError } from '../util/errors.js';
import type { Logger } from '../util/logger.js';
import { message } from '../util/messages.js';
import { loadRateLimit } from '../util/on-demand.cjs';
import type { PlainRequest } from './request.js';

/** Past this, the client that was seen longest ago is forgotten. */
const MOST_CLIENTS = 100_000;
/** Longer than any IP address. A trusted proxy may pass on whatever its client wrote. */
const LONGEST_ADDRESS = 64;

/** Each has a count of its own, so that unmatched callbacks do not use up a client's logins. */
type Kind = keyof typeof TOO_MANY;

const TOO_MANY = {
  'sign-ins': 'error.tooManySignIns',
  'failed sign-ins': 'error.tooManyFailedSignIns',
  'sign-outs': 'error.tooManySignOuts',
};

interface Count {
  hits: number;
  /** By the monotonic clock, so that a clock that jumps locks nobody out. */
  endsAt: number;
}

/** Counts requests a minute for each client address. IPv6 counts by /56 prefix. */
export class RateLimit {
  readonly #limit: number;
  readonly #addresses: ClientAddresses;
  readonly #shared: SharedCounts | undefined;
  // A cache with `max` would allocate all of its room at once.
  readonly #counts = new LRUCache<string, Count>({
    maxSize: MOST_CLIENTS,
    sizeCalculation: () => 1,
  });

  /** Without `shared`, only this process's requests count. */
  constructor(limit: number, addresses: ClientAddresses, shared?: SharedCounts) {
    this.#limit = limit;
    this.#addresses = addresses;
    this.#shared = shared;
  }

  /** Rejects with a 429 once the client is over the limit. From then on it costs the store nothing. */
  async count(request: PlainRequest, kind: Kind = 'sign-ins'): Promise<void> {
    if (this.#limit === 0) return;
    const key = `${kind} ${this.clientOf(request)}`;
    const count = this.#countOf(key);
    if (++count.hits <= this.#limit) {
      // If the store cannot count, this process's own count still holds.
      const total = await this.#shared?.add(key).catch(() => undefined);
      if (!total || total.hits <= this.#limit) return;
      count.hits = total.hits;
      count.endsAt = performance.now() + total.timeLeft;
    }
    const seconds = Math.max(1, Math.ceil((count.endsAt - performance.now()) / SECOND));
    throw new GatewayError(
      'temporarily_unavailable',
      429,
      message(TOO_MANY[kind], { count: seconds }),
      { 'Retry-After': String(seconds) },
    );
  }

  close(): void {
    this.#counts.clear();
  }

  /** What a request's client is counted under. */
  clientOf(request: PlainRequest): string {
    const [client = ''] = this.#addresses.chainOf(request);
    // Azure's proxies add the client's port, which changes with each connection.
    const address = client.replace(/^\[(.+)\](:\d+)?$|^([\d.]+):\d+$/, '$1$3');
    // The copy lets go of the header, which a slice of it would keep in memory.
    const kept = Buffer.from(address.slice(0, LONGEST_ADDRESS)).toString();
    return loadRateLimit().ipKeyGenerator(kept);
  }

  #countOf(key: string): Count {
    const now = performance.now();
    const known = this.#counts.get(key);
    if (known && now < known.endsAt) return known;
    const count = { hits: 0, endsAt: now + MINUTE };
    this.#counts.set(key, count);
    return count;
  }
}

/** A count that ends further ahead than a minute and this was written by a clock that was fast. */
const CLOCK_SKEW = 10 * SECOND;

interface CountRecord {
  readonly hits: number;
  readonly endsAt: number;
}

/** Counts a minute that all replicas share. They need only the conditional writes of any store. */
export class SharedCounts {
  readonly #records: Records<CountRecord>;
  readonly #clock: Clock;
  readonly #upsert: ReturnType<typeof gatheredUpsert<CountRecord>>;

  constructor(store: Store, keyring: Keyring, clock: Clock) {
    this.#clock = clock;
    this.#records = new Records(store, keyring, {
      name: 'rate',
      ttl: ({ endsAt }) => endsAt - clock(),
    });
    this.#upsert = gatheredUpsert(this.#records);
  }

  /** Resolves to this hit's number in its minute. */
  async add(name: string): Promise<{ hits: number; timeLeft: number }> {
    let hits = 0;
    const { endsAt } = await this.#upsert(this.#records.keyOf(name), (current) => {
      const now = this.#clock();
      const stands = current && now < current.endsAt && current.endsAt <= now + MINUTE + CLOCK_SKEW;
      hits = stands ? current.hits + 1 : 1;
      return { hits, endsAt: stands ? current.endsAt : now + MINUTE };
    });
    return { hits, timeLeft: endsAt - this.#clock() };
  }
}

/** Finds a request's client by `trustProxy`, whatever the host app's own setting is. */
export class ClientAddresses {
  readonly #trusts: (address: string, hop: number) => boolean;
  readonly #logger: Logger;
  #hasWarned = false;

  constructor(trustProxy: Settings['trustProxy'], logger: Logger) {
    this.#logger = logger;
    this.#trusts =
      typeof trustProxy === 'number'
        ? (_address, hop) => hop < trustProxy
        : proxyAddr.compile([...trustProxy]);
  }

  isFromTrustedProxy({ peerAddress = 'unknown' }: PlainRequest): boolean {
    return this.#trusts(peerAddress, 0);
  }

  /** The client, then each trusted proxy on the way here. What the client claims is left out. */
  chainOf({ peerAddress, headers }: PlainRequest): string[] {
    // A peer that the framework does not name is in no trusted range, but it counts as a hop.
    const peer = peerAddress ?? 'unknown';
    if (headers['x-forwarded-for'] === undefined) return [peer];
    if (!this.#hasWarned && !this.#trusts(peer, 0)) {
      this.#hasWarned = true;
      this.#logger.warn(
        { event: 'untrusted_proxy', address: peer },
        'X-Forwarded-For from this address is ignored. If it is your proxy, add it to LWA_TRUST_PROXY, or all its clients share one rate limit.',
      );
    }
    // The library reads only these fields of a request.
    const standIn = { headers, socket: { remoteAddress: peer } } as unknown as IncomingMessage;
    return proxyAddr.all(standIn, this.#trusts).reverse();
  }
}
