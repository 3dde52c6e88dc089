import { LRUCache } from 'lru-cache';
import { randomInt } from 'node:crypto';
import { HOUR } from '../../core/util/clock.js';
import { PAGE_SIZE } from '../shared/reads.js';
import {
  type evalOf,
  FORGET,
  headKey,
  KEEP,
  KEEP_OR_SPILL,
  READ_INDEX,
  recordKey,
  shardKey,
  shardOf,
  SHARDS,
  SPILLED,
  UPGRADE_UNTAGGED,
} from './layout.js';
import type { Server } from './server.js';

/** How long an entry outlives its record, which is written later and maybe by another clock. */
const GRACE_MS = 60_000;
/** How long a process relies on the mark that it set, before it sets it again. */
const TRUST_MARK_MS = 1000;
const SHARDS_AT_ONCE = 32;
const SWEEP_BATCH = 1000;
/** Some hosts charge for each command, so a whole pass is not followed by another at once. */
const BETWEEN_PASSES = HOUR;

/** Runs a script on the one key that it touches. */
export type RunScript = (...script: Parameters<typeof evalOf>) => Promise<unknown>;

/** Some members of a tag, and where the rest begin. */
interface Members {
  readonly members: readonly string[];
  readonly cursor: string | undefined;
}

/**
 * Which records may carry a tag: always all that do, and some that are gone. A tag is one sorted
 * set, scored by expiry, until that is full. Then it spills into shards all over the cluster.
 */
export class TagIndex {
  readonly #run: RunScript;
  /** The tags known to have spilled, so that their first set is not a key that every write hits. */
  readonly #marks = new LRUCache<string, { life: number; setAt: number }>({ max: 100 });
  /** Where the sweep of each primary has got to. */
  readonly #sweeps = new WeakMap<Server, { cursor: string; isWhole?: boolean; dueAt?: number }>();

  constructor(run: RunScript) {
    this.#run = run;
  }

  /** Lists a member for at least `ttl`. Resolves to the server's time at which that ends. */
  async add(tag: string, member: string, ttl: number): Promise<number> {
    const life = ttl + GRACE_MS;
    const markLife = life + GRACE_MS;
    const mark = this.#marks.get(tag);
    const now = performance.now();
    if (!mark) {
      const ends = await this.#run(KEEP_OR_SPILL, headKey(tag), member, life, markLife);
      if (ends !== 0) return ends as number;
      this.#marks.set(tag, { life, setAt: now });
    } else if (life > mark.life + GRACE_MS / 2 || now > mark.setAt + TRUST_MARK_MS) {
      await this.#run(KEEP, headKey(tag), SPILLED, markLife);
      this.#marks.set(tag, { life, setAt: now });
    }
    return (await this.#run(KEEP, shardKey(tag, shardOf(member)), member, life)) as number;
  }

  /** No caller waits for this. An entry that stays is skipped when listing. */
  remove(tags: readonly string[], member: string): void {
    for (const key of tags.flatMap((tag) => [headKey(tag), shardKey(tag, shardOf(member))])) {
      this.#run(FORGET, key, member).catch(() => undefined);
    }
  }

  /** The first page is the tag's first set, whole. After it, a cursor is `shard:score`. */
  async page(tag: string, cursor: string | undefined): Promise<Members> {
    if (cursor === undefined) {
      const head = await this.#head(tag);
      return { cursor: head.delete(SPILLED) ? '0:0' : undefined, members: [...head] };
    }
    const [, shard, after] = /^(\d+):(\d+)$/.exec(cursor) ?? [];
    if (!shard) throw new Error('This cursor did not come from the Redis store.');
    const [head, page] = await Promise.all([
      this.#head(tag),
      this.#shards(tag, Number(shard), Number(after)),
    ]);
    // A member of the first set gets into a shard too when it is updated.
    return { ...page, members: page.members.filter((member) => !head.has(member)) };
  }

  /**
   * Visits a batch of one primary's keys, since nothing else prunes an index whose records have all
   * expired. Resolves to whether another batch is worth doing at once.
   */
  async sweep(primary: Server): Promise<boolean> {
    const known = this.#sweeps.get(primary);
    if (performance.now() < (known?.dueAt ?? 0)) return false;
    // A random start lets short-lived processes reach every key. If it is refused, 0 comes next.
    this.#sweeps.set(primary, known ?? { cursor: '0' });
    const from = known?.cursor ?? String(randomInt(2 ** 32));
    const scan = ['SCAN', from, 'MATCH', 'lwa:*', 'COUNT', String(SWEEP_BATCH)];
    const [next, keys] = (await primary.send(scan)) as [Buffer, Buffer[]];
    const [cursor, isWhole] = [String(next), from === '0' || !!known?.isWhole];
    const dueAt = isWhole && cursor === '0' ? performance.now() + BETWEEN_PASSES : 0;
    this.#sweeps.set(primary, { cursor, isWhole, dueAt });
    const outcomes = await Promise.all(
      keys.map(String).flatMap((key) => {
        if (key.startsWith(headKey(''))) return this.#run(FORGET, key);
        return key.startsWith(recordKey('')) ? this.#run(UPGRADE_UNTAGGED, key) : [];
      }),
    );
    return !known || outcomes.filter(Boolean).length > keys.length / 10;
  }

  async #head(tag: string): Promise<Set<string>> {
    return new Set((await this.#read(headKey(tag), 0, 1_000_000))[1]);
  }

  /** Small shards are read many at a time, and a large one a page at a time. */
  async #shards(tag: string, first: number, after: number): Promise<Members> {
    const count = after > 0 ? 1 : Math.min(SHARDS_AT_ONCE, SHARDS - first);
    const parts = await Promise.all(
      Array.from({ length: count }, (_, index) =>
        this.#read(shardKey(tag, first + index), after, PAGE_SIZE),
      ),
    );
    const members: string[] = [];
    let shard = first;
    for (const [next, found] of parts) {
      members.push(...found);
      if (next > 0) return { members, cursor: `${shard}:${next}` };
      shard++;
      if (members.length >= PAGE_SIZE) break;
    }
    return { members, cursor: shard < SHARDS ? `${shard}:0` : undefined };
  }

  /** The score to go on from, or 0, and the members. */
  async #read(key: string, after: number, count: number): Promise<[number, string[]]> {
    const reply = await this.#run(READ_INDEX, key, after, count);
    const [next, members] = reply as [number, Buffer[]];
    return [next, members.map(String)];
  }
}
