// Who owns a connection. An owner who is a user may be banned or erased; one that the app named may not.
import { setTimeout as sleep } from 'node:timers/promises';
import { checkedUserId } from '../../core/gateway/control.js';
import type { FeatureContext } from '../../core/gateway/features.js';
import { serverOf } from '../../core/providers/providers.js';
import { Records } from '../../core/store/records.js';
import { HOUR, MINUTE, SECOND } from '../../core/util/clock.js';
import { GatewayError } from '../../core/util/errors.js';
import { message, type Message } from '../../core/util/messages.js';
import { randomId } from '../../core/util/random.js';
import { gatheredUpsert } from '../../stores/shared/gathered.js';
import type { ConnectionIndex } from './connection-index.js';
import { isSameOwner, type Owner } from './connection-records.js';

const POLL = 50;
/** A transfer calls no provider, and others wait for it, so that of a process which died lapses soon. */
const TRANSFER_LAPSES_AFTER = 5 * SECOND;
/** `store import` adds connections without a reservation, so no count is trusted for longer. */
const RECOUNT_AFTER = 5 * MINUTE;

/** A user's last erasure. `at` is by the system clock, and rises with each. */
export type Erasure = Awaited<ReturnType<FeatureContext['erasures']['lastOf']>>;

/** The same id at another server is another person. */
export function userAsOwner({ userRecords, providers }: FeatureContext, id: string): Owner {
  const removed = userRecords.removedProviderOf(id);
  return { owner: id, ownerServer: removed?.server ?? serverOf(providers.ofUserId(id).settings) };
}

/** The owner that a caller names. No erasure would reach a connection under a mistaken user id. */
export async function namedOwner(core: FeatureContext, id: string, isUser = false): Promise<Owner> {
  return isUser ? userAsOwner(core, await checkedUserId(core, id)) : { owner: id };
}

export async function refuseIfBanned(core: FeatureContext, owner: Owner): Promise<void> {
  if (owner.ownerServer === undefined) return;
  const { banned } = await core.userRecords.statusOf(owner.owner);
  if (banned) throw new GatewayError('owner_banned', 403, message('error.ownerBanned'));
}

export async function lastErasure(core: FeatureContext, owner: Owner): Promise<Erasure> {
  return owner.ownerServer === undefined ? undefined : core.erasures.lastOf(owner.owner);
}

/** `at` is that of the last erasure that was known earlier. */
export async function isErasedSince(
  core: FeatureContext,
  owner: Owner,
  at?: number,
): Promise<boolean> {
  return (await lastErasure(core, owner))?.at !== at;
}

/** Resolves to the owner's last erasure, unless they have not signed in since. */
export async function refuseIfErased(core: FeatureContext, owner: Owner): Promise<Erasure> {
  const erasure = await lastErasure(core, owner);
  if (!erasure || erasure.hasReturned) return erasure;
  throw ownerDeleted('The user was erased, and is given nothing until they sign in again.');
}

export function ownerDeleted(text: Message | string = message('error.ownerDeleted')): GatewayError {
  return new GatewayError('owner_deleted', 409, text);
}

/** It holds no name, and is made anew from the connections if it is lost. */
interface Usage {
  /** The owner has no more than this many, apart from the reserved ones. */
  readonly count: number;
  readonly isExact: boolean;
  /** When the connections were last listed, by the system clock. */
  readonly countedAt: number;
  /** Rises with each creation and deletion, so that a listing knows whether it missed one. */
  readonly revision: number;
  /** The saves and transfers under way, oldest first. */
  readonly reserved: readonly Reserved[];
}

interface Reserved {
  readonly id: string;
  readonly at: number;
  /** For a transfer: a hash of its account. A save learns its own only from the provider. */
  readonly account?: string | undefined;
}

type Change = (usage: Usage) => Usage;

const UNCOUNTED: Usage = { count: 0, isExact: false, countedAt: 0, revision: 0, reserved: [] };

interface Reservation {
  readonly hasRoom: boolean;
  /** Never rejects: a reservation that the store does not release lapses. */
  release(mayHaveCreated: boolean): Promise<void>;
}

/**
 * Keeps each owner within `connectionsPerOwner`. A save reserves its place in one record of the
 * owner's, so racing saves cannot pass the limit, and a refusal does not list the connections.
 * A transfer also takes turns there with whatever might give the owner the same account.
 */
export class OwnerLimit {
  readonly #index: ConnectionIndex;
  readonly #limit: number;
  readonly #lapseAfter: number;
  readonly #usages: Records<Usage>;
  readonly #upsert: ReturnType<typeof gatheredUpsert<Usage>>;
  readonly #listings = new Map<string, Promise<Usage>>();

  constructor({ durables, settings, leases }: FeatureContext, index: ConnectionIndex) {
    this.#index = index;
    this.#limit = settings.connectionsPerOwner;
    this.#lapseAfter = leases.duration;
    this.#usages = new Records(durables.store, durables.keys, { name: 'usage', ttl: () => HOUR });
    this.#upsert = gatheredUpsert(this.#usages);
  }

  /** For the last places, it waits to see whether the saves that came first will take them. */
  async reserve(owner: Owner, account?: string): Promise<Reservation> {
    const [key, id] = [this.#keyOf(owner), randomId()];
    const join: Change = ({ reserved, ...usage }) => {
      const own = { id, at: Date.now(), account };
      const place = reserved.findIndex((one) => one.id === id);
      return { ...usage, reserved: place < 0 ? [...reserved, own] : reserved.with(place, own) };
    };
    const mayCollide = (other: Reserved): boolean =>
      account && other.account ? account === other.account : account !== other.account;
    const release = async (mayHaveCreated: boolean): Promise<void> => {
      await this.#change(key, (usage) => ({
        ...(mayHaveCreated ? changed(usage, 1) : usage),
        reserved: usage.reserved.filter((one) => one.id !== id),
      })).catch(() => undefined);
    };
    try {
      for (;;) {
        const usage = await this.#change(key, join);
        const ahead = usage.reserved.findIndex((one) => one.id === id);
        if (usage.reserved.slice(0, ahead).some(mayCollide)) {
          await sleep(POLL);
          continue;
        }
        const isRecent = Math.abs(Date.now() - usage.countedAt) < RECOUNT_AFTER;
        if (isRecent && usage.count + ahead < this.#limit) return { hasRoom: true, release };
        if (!isRecent || !usage.isExact) await this.#recount(key, owner, usage);
        else if (usage.count >= this.#limit) return { hasRoom: false, release };
        else await sleep(POLL);
      }
    } catch (error) {
      void release(false);
      throw error;
    }
  }

  /** Never rejects, since a store that is full must still delete. */
  async noteDeletion(owner: Owner): Promise<void> {
    await this.#change(this.#keyOf(owner), (usage) => changed(usage, 0)).catch(() => undefined);
  }

  error(): GatewayError {
    const said = message('error.tooManyConnections', { limit: this.#limit });
    return new GatewayError('too_many_connections', 409, said);
  }

  #keyOf({ owner, ownerServer = '' }: Owner): string {
    return this.#usages.keyOf(JSON.stringify([ownerServer, owner]));
  }

  /** Saves that need a count at the same time share one listing. */
  #recount(key: string, owner: Owner, before: Usage): Promise<Usage> {
    const list = async (): Promise<Usage> => {
      let count = 0;
      for await (const record of this.#index.all(owner.owner)) {
        if (isSameOwner(record, owner)) count++;
      }
      return this.#change(key, (usage) => {
        const missed = Math.abs(usage.revision - before.revision);
        return { ...usage, count: count + missed, isExact: !missed, countedAt: Date.now() };
      });
    };
    const listing = this.#listings.get(key) ?? list().finally(() => this.#listings.delete(key));
    this.#listings.set(key, listing);
    return listing;
  }

  #change(key: string, change: Change): Promise<Usage> {
    return this.#upsert(key, (usage = UNCOUNTED) => change(this.#withoutLapsed(usage)));
  }

  /** A process that died with a reservation may have made its connection first. */
  #withoutLapsed(usage: Usage): Usage {
    const now = Date.now();
    const reserved = usage.reserved.filter(
      ({ at, account }) =>
        Math.abs(now - at) < (account ? TRANSFER_LAPSES_AFTER : this.#lapseAfter),
    );
    const lapsed = usage.reserved.length - reserved.length;
    return lapsed === 0 ? usage : { ...changed(usage, lapsed), reserved };
  }
}

function changed(usage: Usage, created: number): Usage {
  const revision = usage.revision + Math.max(created, 1);
  return { ...usage, count: usage.count + created, isExact: false, revision };
}
