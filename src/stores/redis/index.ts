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
import { NAME_LENGTH, pack, tagsOf, valueOf } from '../shared/packing.js';
import { batched } from '../shared/reads.js';
import { Watchdog } from '../shared/watchdog.js';
import {
  DELETE,
  DURABLE_LIFE,
  evalOf,
  memberOf,
  newVersion,
  OVERTAKEN,
  recordKey,
  VERSION_LENGTH,
  WRITE,
  WRITTEN,
} from './layout.js';
import { risksOf } from './persistence.js';
import { type Router, sentinelRouter, slotRouter } from './routers.js';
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
  readonly #run: RunScript = (script, key, ...values) =>
    this.#router.send(key, evalOf(script, key, ...values));
  readonly #tags = new TagIndex(this.#run);
  readonly #router: Router;
  readonly #writes: Health;
  readonly #sweeper: Sweeper;
  readonly #isVouchedFor: boolean;
  /** In a cluster, one command can read from only one slot. */
  #isCluster: boolean;
  #risks: { readonly found: Promise<StoreRisks>; readonly askedAt: number } | undefined;

  constructor(url: string, logger: Logger) {
    const location = parseRedisUrl(url);
    const routerFor = location.kind === 'sentinel' ? sentinelRouter : slotRouter;
    this.#router = routerFor({ location, watchdog: this.#watchdog, logger });
    this.#isCluster = location.kind === 'cluster';
    this.#isVouchedFor = location.isVouchedFor;
    this.#writes = new Health('writes', 'Redis', logger);
    this.#sweeper = new Sweeper(async () => {
      const primaries = await this.#router.primaries();
      const more = await Promise.all(primaries.map((server) => this.#tags.sweep(server)));
      return more.includes(true);
    });
  }

  readonly get = batched((keys: string[]) => this.#read(keys.map(recordKey)));

  create(key: string, entry: StoreEntry): Promise<boolean> {
    return this.#write(key, '', entry);
  }

  async update(key: string, version: string, entry: StoreEntry): Promise<boolean> {
    // To the script, the empty version means "absent".
    return version !== '' && this.#write(key, version, entry);
  }

  async delete(key: string, version: string): Promise<boolean> {
    const deleted = (await this.#run(DELETE, recordKey(key), version)) as Buffer | null;
    if (deleted) this.#tags.remove(tagsOf(deleted, VERSION_LENGTH), memberOf(key, version));
    return deleted !== null;
  }

  async list(tag: string, cursor?: string): Promise<StorePage> {
    const page = await this.#tags.page(tag, cursor);
    const found = await Promise.all(
      page.members.map(async (member) => {
        const key = member.slice(0, NAME_LENGTH);
        const record = await this.get(key);
        return record && memberOf(key, record.version) === member ? [{ key, ...record }] : [];
      }),
    );
    return { records: found.flat(), cursor: page.cursor };
  }

  /** How any primary is set to lose a durable record. The answer may be a second old. */
  risks(): Promise<StoreRisks> {
    if (!this.#risks || performance.now() - this.#risks.askedAt > SECOND) {
      this.#risks = { found: this.#askForRisks(), askedAt: performance.now() };
      this.#risks.found.catch(() => (this.#risks = undefined));
    }
    return this.#risks.found;
  }

  close(): Promise<void> {
    this.#sweeper.stop();
    return this.#watchdog.close(() => this.#router.close());
  }

  async #askForRisks(): Promise<StoreRisks> {
    // These reads uncover a cluster. They also fail while a server loads its append-only file,
    // when INFO says that it has none.
    await Promise.all(SCATTERED_KEYS.map((key) => this.#readOne(recordKey(key))));
    const primaries = await this.#router.primaries();
    return risksOf(await Promise.all(primaries.map((each) => each.info())), this.#isVouchedFor);
  }

  /** In a cluster each key has a promise of its own, so a node that is down fails only its own reads. */
  async #read(
    names: string[],
  ): Promise<(StoreRecord | undefined | Promise<StoreRecord | undefined>)[]> {
    if (this.#isCluster) return names.map((name) => this.#readOne(name));
    try {
      const replies = await this.#router.send(names[0] ?? '', ['MGET', ...names]);
      return (replies as unknown[]).map(toRecord);
    } catch (error) {
      if (!reasonOf(error).includes('CROSSSLOT')) throw error;
      this.#isCluster = true;
      return this.#read(names);
    }
  }

  #readOne(name: string): Promise<StoreRecord | undefined> {
    return this.#router.send(name, ['GET', name]).then(toRecord);
  }

  async #write(key: string, expected: string, entry: StoreEntry): Promise<boolean> {
    const { tags, ttl, durable } = entry;
    const version = newVersion(expected);
    const member = memberOf(key, version);
    this.#sweeper.wake();
    try {
      const life = durable ? DURABLE_LIFE : ttl;
      const ends = await Promise.all(tags.map((tag) => this.#tags.add(tag, member, life)));
      const listedUntil = ends.length > 0 ? Math.min(...ends) : 0;
      const values = [expected, pack(Buffer.from(version), entry), durable ? '' : ttl, listedUntil];
      const outcome = await this.#run(WRITE, recordKey(key), ...values);
      if (outcome === WRITTEN) this.#writes.worked();
      else if (outcome !== OVERTAKEN) this.#tags.remove(tags, member);
      return outcome === WRITTEN;
    } catch (error) {
      if (WRITES_REFUSED.test(reasonOf(error))) this.#writes.failed(error);
      throw error;
    }
  }
}

function toRecord(reply: unknown): StoreRecord | undefined {
  if (reply === null) return undefined;
  const version = (reply as Buffer).toString('latin1', 0, VERSION_LENGTH);
  return { version, value: valueOf(reply as Buffer, VERSION_LENGTH) };
}
