// What is kept of an owner apart from their connections. It is short-lived, and holds no name.
import { type Clock, HOUR } from '../common/clock.js';
import { GatewayError } from '../common/errors.js';
import { message } from '../common/messages.js';
import { randomId } from '../common/random.js';
import type { Durables } from '../store/durable/durables.js';
import { Records } from '../store/records.js';
import { type ConnectionRecord, type ConnectionRecords, TAGS } from './connection-records.js';

export type Owner = Pick<ConnectionRecord, 'owner' | 'ownerServer'>;

/** A call of `users.delete`. */
export interface Erasure {
  readonly id: string;
  readonly at: number;
}

export function isSameOwner(one: Owner, other: Owner): boolean {
  return one.owner === other.owner && one.ownerServer === other.ownerServer;
}

export class Owners {
  readonly #records: ConnectionRecords;
  readonly #limit: number;
  readonly #clock: Clock;
  /** At least as many as an owner has: a deletion takes none off. */
  readonly #counts: Records<{ readonly count: number }>;
  /** Each outlasts any consent that was begun before it. */
  readonly #erasures: Records<Erasure>;
  /** The last reservation for each owner in this process, so that a bulk import takes turns. */
  readonly #reserving = new Map<string, Promise<unknown>>();

  constructor({ store, keys }: Durables, records: ConnectionRecords, limit: number, clock: Clock) {
    this.#records = records;
    this.#limit = limit;
    this.#clock = clock;
    this.#counts = new Records(store, keys, { name: 'connection-count', ttl: () => HOUR });
    this.#erasures = new Records(store, keys, { name: 'erasure', ttl: () => 2 * HOUR });
  }

  /** Makes room for one more connection, or rejects. Only near the limit are they all counted. */
  async reserve(owner: Owner): Promise<void> {
    const key = this.#counts.keyOf(nameOf(owner));
    const attempt = (): Promise<void> => this.#reserve(key, owner);
    const mine = this.#reserving.get(key)?.then(attempt, passOutageOr(attempt)) ?? attempt();
    this.#reserving.set(key, mine);
    try {
      await mine;
    } finally {
      if (this.#reserving.get(key) === mine) this.#reserving.delete(key);
    }
  }

  async recordErasure(owner: Owner): Promise<void> {
    const key = this.#erasures.keyOf(nameOf(owner));
    await this.#erasures.upsert(key, () => ({ id: randomId(), at: this.#clock() }));
  }

  async lastErasure(owner: Owner): Promise<Erasure | undefined> {
    if (owner.ownerServer === undefined) return undefined;
    return this.#erasures.read(this.#erasures.keyOf(nameOf(owner)));
  }

  async #reserve(key: string, owner: Owner): Promise<void> {
    const next = await this.#counts.update(key, ({ count }) => ({ count: count + 1 }));
    if (next && next.count <= this.#limit) return;
    const held = new Set<string>();
    for await (const page of this.#records.pages(TAGS.owner(owner.owner))) {
      for (const [each, record] of page) if (isSameOwner(record, owner)) held.add(each);
    }
    if (held.size >= this.#limit) {
      throw new GatewayError(
        'too_many_connections',
        409,
        message('error.tooManyConnections', { limit: this.#limit }),
      );
    }
    await this.#counts.upsert(key, () => ({ count: held.size + 1 }));
  }
}

/** In an outage, those who wait would otherwise each sit out the store's deadline in turn. */
function passOutageOr(attempt: () => Promise<void>): (error: unknown) => Promise<void> {
  return (error) => {
    if (error instanceof GatewayError && error.status === 503) throw error;
    return attempt();
  };
}

function nameOf({ owner, ownerServer = '' }: Owner): string {
  return JSON.stringify([ownerServer, owner]);
}
