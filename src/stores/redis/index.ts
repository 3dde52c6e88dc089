import type {
  OpenedStore,
  StoreEntry,
  StorePage,
  StoreRecord,
  StoreRisks,
} from '../../core/store/store.js';
import { SECOND } from '../../core/util/clock.js';
import { reasonOf } from '../../core/util/errors.js';
import type { Logger } from '../../core/util/logger.js';
import { Health } from '../shared/errors.js';
import { Sweeper } from '../shared/expiry.js';
import { pack, tagsOf, valueOf } from '../shared/packing.js';
import { batched } from '../shared/reads.js';
import { type Call, Watchdog } from '../shared/watchdog.js';
import {
  DURABLE_LIFE,
  keyOfMember,
  memberOf,
  newVersion,
  recordKey,
  VERSION_LENGTH,
} from './layout.js';
import { risksOf } from './persistence.js';
import { ClusterRouter, REDIRECT, SentinelRouter } from './routers.js';
import { DELETE, OVERTAKEN, WRITE, WRITTEN } from './scripts.js';
import { type RedisCommand, type RedisContext, type Router, Server } from './server.js';
import { type RunScript, TagIndex } from './tags.js';
import { parseRedisUrl } from './url.js';

/** Enough keys that some fall outside any one shard of a cluster. */
const SCATTERED_KEYS = Array.from({ length: 32 }, (_, index) => String(index));
/** Out of memory, a failed save, too few replicas, or an access rule. */
const WRITES_REFUSED = /\b(OOM|MISCONF|NOREPLICAS|NOPERM)\b/;

/**
 * Redis or Valkey: one server, Sentinel or Cluster. A record and its index entries are in different
 * slots, so they are written in an order that is safe to cut short: list first, unlist last.
 */
export class RedisStore implements OpenedStore {
  readonly #watchdog = new Watchdog();
  readonly #context: RedisContext;
  readonly #tags: TagIndex;
  readonly #writes: Health;
  readonly #sweeper: Sweeper;
  #router: Router;
  #risks: { readonly found: Promise<StoreRisks>; readonly askedAt: number } | undefined;
  /** Absent in a cluster, where one command can read from only one slot. */
  #batchedGet: OpenedStore['get'] | undefined;

  constructor(url: string, logger: Logger) {
    const location = parseRedisUrl(url);
    this.#context = { location, watchdog: this.#watchdog, logger };
    this.#router = routerFor(this.#context);
    this.#tags = new TagIndex(this.#runScript);
    this.#writes = new Health('writes', 'Redis', logger);
    this.#sweeper = new Sweeper(() => this.#sweep());
    if (location.kind !== 'cluster') {
      this.#batchedGet = batched((keys: string[]) =>
        this.#watchdog.run((call) => this.#readMany(call, keys)),
      );
    }
  }

  get(key: string): Promise<StoreRecord | undefined> {
    return this.#batchedGet?.(key) ?? this.#watchdog.run((call) => this.#read(call, key));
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
      const deleted = await this.#runScript(call, DELETE, recordKey(key), version);
      if (deleted === null) return false;
      this.#unlist(tagsOf(deleted as Buffer, VERSION_LENGTH), memberOf(key, version));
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

  /** How any primary is set to lose a durable record. The answer may be a second old. */
  risks(): Promise<StoreRisks> {
    if (!this.#risks || performance.now() - this.#risks.askedAt > SECOND) {
      const found = this.#watchdog.run((call) => this.#askForRisks(call));
      this.#risks = { found, askedAt: performance.now() };
      found.catch(() => (this.#risks = undefined));
    }
    return this.#risks.found;
  }

  close(): Promise<void> {
    this.#sweeper.stop();
    return this.#watchdog.close(() => this.#router.close());
  }

  async #askForRisks(call: Call): Promise<StoreRisks> {
    // These reads uncover a cluster. They also fail while a server loads its append-only file,
    // when INFO says that it has none.
    await Promise.all(SCATTERED_KEYS.map((key) => this.#read(call, key)));
    const primaries = await this.#router.primaries();
    const infos = await Promise.all(primaries.map((server) => server.info(call)));
    return risksOf(infos, this.#context.location.isVouchedFor);
  }

  #sweep(): Promise<boolean> {
    return this.#watchdog.run(async (call) => {
      const primaries = await this.#router.primaries();
      const more = await Promise.all(primaries.map((server) => this.#tags.sweep(call, server)));
      return more.includes(true);
    }, true);
  }

  /**
   * Hosting services give `redis://` URLs for clusters too, so the first redirect makes the one
   * server the seed of a cluster. A redirected command has not run, and is safe to repeat.
   */
  #send(call: Call, key: string, command: RedisCommand): Promise<unknown> {
    const router = this.#router;
    const reply = router.send(call, key, command);
    if (!(router instanceof Server)) return reply;
    return reply.catch((error: unknown) => {
      if (call.failure || !REDIRECT.test(reasonOf(error))) throw error;
      if (this.#router === router) this.#router = new ClusterRouter(this.#context, router);
      return this.#router.send(call, key, command);
    });
  }

  readonly #runScript: RunScript = (call, script, key, ...values) => {
    const args = values.map((value) => (typeof value === 'number' ? String(value) : value));
    return this.#send(call, key, ['EVAL', script, '1', key, ...args]);
  };

  #read(call: Call, key: string): Promise<StoreRecord | undefined> {
    const name = recordKey(key);
    return this.#send(call, name, ['GET', name]).then(toRecord);
  }

  async #readMany(call: Call, keys: string[]): Promise<(StoreRecord | undefined)[]> {
    const names = keys.map(recordKey);
    try {
      const replies = await this.#send(call, names[0] ?? '', ['MGET', ...names]);
      return (replies as unknown[]).map(toRecord);
    } catch (error) {
      if (!reasonOf(error).includes('CROSSSLOT')) throw error;
      // The URL named one server, but it leads to a cluster.
      this.#batchedGet = undefined;
      return Promise.all(keys.map((key) => this.#read(call, key)));
    }
  }

  async #write(call: Call, key: string, expected: string, entry: StoreEntry): Promise<boolean> {
    const version = newVersion(expected);
    const member = memberOf(key, version);
    this.#sweeper.wake();
    try {
      const ends = await Promise.all(
        entry.tags.map((tag) =>
          this.#tags.add(call, tag, member, entry.durable ? DURABLE_LIFE : entry.ttl),
        ),
      );
      const listedUntil = ends.length > 0 ? Math.min(...ends) : 0;
      const life = entry.durable ? '' : entry.ttl;
      const values = [expected, pack(Buffer.from(version, 'latin1'), entry), life, listedUntil];
      const outcome = await this.#runScript(call, WRITE, recordKey(key), ...values);
      if (outcome === WRITTEN) this.#writes.worked();
      else if (outcome !== OVERTAKEN) this.#unlist(entry.tags, member);
      return outcome === WRITTEN;
    } catch (error) {
      if (WRITES_REFUSED.test(reasonOf(error))) this.#writes.failed(error);
      throw error;
    }
  }

  /** No caller waits for this. An entry that stays is skipped when listing. */
  #unlist(tags: readonly string[], member: string): void {
    for (const tag of tags) {
      this.#watchdog.run((call) => this.#tags.remove(call, tag, member)).catch(() => undefined);
    }
  }
}

function toRecord(reply: unknown): StoreRecord | undefined {
  if (reply === null) return undefined;
  const bytes = reply as Buffer;
  return {
    version: bytes.toString('latin1', 0, VERSION_LENGTH),
    value: valueOf(bytes, VERSION_LENGTH),
  };
}

function routerFor(context: RedisContext): Router {
  const { kind, addresses } = context.location;
  if (kind === 'sentinel') return new SentinelRouter(context);
  if (kind === 'cluster') return new ClusterRouter(context);
  return new Server(addresses[0], 'primary', context);
}
