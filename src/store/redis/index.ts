import { reasonOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { Health } from '../shared/health.js';
import { GatheredReads } from '../shared/reads.js';
import { Watchdog, type Call } from '../shared/watchdog.js';
import type { Store, StoreEntry, StorePage, StoreRecord } from '../store.js';
import { ClusterRouter } from './cluster.js';
import {
  keyOfMember,
  memberOf,
  newVersion,
  packRecord,
  recordKey,
  tagsOf,
  unpackRecord,
} from './layout.js';
import { DELETE, OVERTAKEN, WRITE, WRITTEN } from './scripts.js';
import { SentinelRouter } from './sentinel.js';
import { Server, type KeyRouter, type ConnectionNeeds } from './server.js';
import { TagIndex } from './tags.js';
import { parseRedisUrl, type RedisLocation } from './url.js';

/** Out of memory, a failed save, too few replicas, or an access rule. */
const REFUSAL = /\b(OOM|MISCONF|NOREPLICAS|NOPERM)\b/;

/**
 * Redis or Valkey: one server, Sentinel or Cluster. A record and its index entries are in different
 * slots, so they are written in an order that is safe to cut short: list first, unlist last.
 */
export class RedisStore implements Store {
  readonly #watchdog = new Watchdog();
  readonly #router: KeyRouter;
  readonly #tags: TagIndex;
  readonly #writes: Health;
  /** Absent in a cluster, where one command can read from only one slot. */
  readonly #reads: GatheredReads | undefined;

  constructor(url: string, logger: Logger) {
    const location = parseRedisUrl(url);
    this.#router = routerFor(location, { watchdog: this.#watchdog, logger });
    this.#tags = new TagIndex(this.#router);
    this.#writes = new Health('writes', 'Redis', logger);
    if (location.kind !== 'cluster') {
      this.#reads = new GatheredReads((keys) =>
        this.#watchdog.run((call) => this.#readMany(call, keys)),
      );
    }
  }

  get(key: string): Promise<StoreRecord | undefined> {
    return this.#reads?.get(key) ?? this.#watchdog.run((call) => this.#read(call, key));
  }

  create(key: string, entry: StoreEntry): Promise<boolean> {
    return this.#watchdog.run((call) => this.#write(call, key, '', entry));
  }

  update(key: string, version: string, entry: StoreEntry): Promise<boolean> {
    // To the script, the empty version means "absent".
    if (version === '') return Promise.resolve(false);
    return this.#watchdog.run((call) => this.#write(call, key, version, entry));
  }

  delete(key: string, version: string): Promise<boolean> {
    return this.#watchdog.run(async (call) => {
      const name = recordKey(key);
      const deleted = await this.#router.send(call, name, ['EVAL', DELETE, '1', name, version]);
      if (deleted === null) return false;
      this.#unlist(tagsOf(deleted as Buffer), memberOf(key, version));
      return true;
    });
  }

  list(tag: string, cursor?: string): Promise<StorePage> {
    return this.#watchdog.run(async (call) => {
      const page = await this.#tags.page(call, tag, cursor);
      const found = await Promise.all(
        page.members.map(async (member) => {
          const key = keyOfMember(member);
          const record = await this.#read(call, key);
          return record && memberOf(key, record.version) === member ? [{ key, ...record }] : [];
        }),
      );
      return { records: found.flat(), cursor: page.cursor };
    });
  }

  close(): Promise<void> {
    return this.#watchdog.close(() => this.#router.close());
  }

  #read(call: Call, key: string): Promise<StoreRecord | undefined> {
    const name = recordKey(key);
    return this.#router.send(call, name, ['GET', name]).then(toRecord);
  }

  async #readMany(call: Call, keys: string[]): Promise<(StoreRecord | undefined)[]> {
    const replies = await this.#router.send(call, '', ['MGET', ...keys.map(recordKey)]);
    return (replies as unknown[]).map(toRecord);
  }

  async #write(call: Call, key: string, expected: string, entry: StoreEntry): Promise<boolean> {
    const name = recordKey(key);
    const version = newVersion(expected);
    const member = memberOf(key, version);
    try {
      const ends = await Promise.all(
        entry.tags.map((tag) => this.#tags.add(call, tag, member, entry.ttl)),
      );
      const listedUntil = ends.length > 0 ? Math.min(...ends) : 0;
      const values = [expected, packRecord(version, entry), String(entry.ttl), String(listedUntil)];
      const outcome = await this.#router.send(call, name, ['EVAL', WRITE, '1', name, ...values]);
      if (outcome === WRITTEN) this.#writes.worked();
      else if (outcome !== OVERTAKEN) this.#unlist(entry.tags, member);
      return outcome === WRITTEN;
    } catch (error) {
      if (REFUSAL.test(reasonOf(error))) this.#writes.failed(error);
      throw error;
    }
  }

  /** No caller waits for this. An entry that stays is skipped when listing, and expires. */
  #unlist(tags: readonly string[], member: string): void {
    for (const tag of tags) {
      this.#watchdog.run((call) => this.#tags.remove(call, tag, member)).catch(() => undefined);
    }
  }
}

function toRecord(reply: unknown): StoreRecord | undefined {
  return reply === null ? undefined : unpackRecord(reply as Buffer);
}

function routerFor(location: RedisLocation, needs: ConnectionNeeds): KeyRouter {
  if (location.kind === 'sentinel') return new SentinelRouter(location, needs);
  if (location.kind === 'cluster') return new ClusterRouter(location, needs);
  return new Server(location.addresses[0], location.access, 'primary', needs);
}
