import { MINUTE, SECOND } from '../../common/clock.js';
import type { Logger } from '../../common/logger.js';
import { randomId } from '../../common/random.js';
import { Records } from '../records.js';
import type { Store } from '../store.js';
import type { DurableRecords } from './durables.js';
import type { DurableKeys } from './keys.js';

const HEARTBEAT_EVERY = 20 * SECOND;
const LIVE_FOR = MINUTE;

export const NAMESPACE_KIND = 'namespace';

export interface Tenant {
  /** A gateway's base URL and base path. */
  readonly url: string;
  /** Absent if only a command has used the namespace. */
  readonly service?: ServiceTraits | undefined;
}

/** What a command must have in common with the service, for its change to hold there. */
export interface ServiceTraits {
  /** A digest of the settings that session records are bound to. */
  readonly sessions: string;
  /** The binding of each further provider, by its id. */
  readonly providers: Readonly<Record<string, string>>;
  readonly hasWebhook: boolean;
}

/** A process that uses a namespace. */
export interface Claimant {
  readonly traits: ServiceTraits;
  /** A command may have been given the wrong settings, so it takes no namespace over. */
  readonly isCommand: boolean;
}

interface Needs {
  readonly url: string;
  readonly claimant: Claimant | undefined;
  readonly store: Store;
  readonly keys: DurableKeys;
  readonly owners: DurableRecords<Tenant>;
  readonly logger: Logger;
}

/**
 * Says which gateway a namespace belongs to. A change to a user reaches only the sessions of the
 * gateway that made it, so two gateways must not use one namespace. Nothing is written, and no
 * timer runs, until the namespace holds a record.
 */
export class Tenancy {
  readonly #needs: Needs;
  readonly #ownerKey: string;
  readonly #heartbeats: Records<Tenant>;
  readonly #heartbeatKey: string;
  readonly #heartbeatTag: string;
  #claim: Promise<void> | undefined;
  #beat: Promise<unknown> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #lookedAt = 0;
  #isClosed = false;

  constructor(needs: Needs) {
    const { store, keys, owners } = needs;
    this.#needs = needs;
    this.#ownerKey = owners.keyOf();
    this.#heartbeatTag = keys.name('heartbeats', '');
    this.#heartbeats = new Records(store, keys, {
      name: 'heartbeat',
      ttl: () => LIVE_FOR,
      tags: () => [this.#heartbeatTag],
    });
    this.#heartbeatKey = this.#heartbeats.keyOf(randomId());
  }

  /** Undefined while the namespace holds no record. Rejects if its records do not open. */
  owner(): Promise<Tenant | undefined> {
    return this.#needs.owners.read(this.#ownerKey);
  }

  /** What this process would write as the owner. */
  get self(): Tenant {
    return { url: this.#needs.url, service: this.#needs.claimant?.traits };
  }

  /** The URLs of the other gateways that have used this namespace in the last minute. */
  async otherLiveUrls(): Promise<string[]> {
    const urls = new Set<string>();
    for await (const page of this.#heartbeats.pages(this.#heartbeatTag)) {
      for (const [, { url }] of page) if (url !== this.#needs.url) urls.add(url);
    }
    return [...urls];
  }

  /** Claims the namespace if it holds a record. It looks once a minute at most, and never rejects. */
  async claimIfUsed(): Promise<void> {
    if (this.#claim || Date.now() - this.#lookedAt < MINUTE) return;
    this.#lookedAt = Date.now();
    if (await this.owner().catch(() => undefined)) await this.claim();
  }

  /** Does its work once. It never rejects: after a failure, the next call tries again. */
  claim(): Promise<void> {
    if (this.#isClosed) return Promise.resolve();
    return (this.#claim ??= this.#takeOver().catch(() => (this.#claim = undefined)));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#claim;
    if (!this.#timer) return;
    clearInterval(this.#timer);
    await this.#beat;
    await this.#heartbeats.remove(this.#heartbeatKey).catch(() => undefined);
  }

  async #takeOver(): Promise<void> {
    const { url, claimant, keys, owners, logger } = this.#needs;
    if (!claimant || claimant.isCommand) {
      await owners.create(this.#ownerKey, { url });
      return;
    }
    let previousUrl: string | undefined;
    await owners.upsert(this.#ownerKey, (owner) => {
      previousUrl = owner?.url;
      return this.self;
    });
    if (previousUrl !== undefined && previousUrl !== url) {
      logger.warn(
        { event: 'namespace_takeover', namespace: keys.namespace, previousUrl, url },
        `This gateway has taken over the namespace "${keys.namespace}" from ${previousUrl}. That is right after a move. If both are in use, give each its own LWA_NAMESPACE.`,
      );
    }
    const beat = (): Promise<unknown> =>
      (this.#beat = this.#heartbeats
        .upsert(this.#heartbeatKey, () => ({ url }))
        .catch(() => undefined));
    this.#timer = setInterval(() => void beat(), HEARTBEAT_EVERY).unref();
    await beat();
  }
}
