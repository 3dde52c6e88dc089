import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Store, StoreEntry, StoreRecord } from '../core/store/store.js';
import { MINUTE } from '../core/util/clock.js';
import { randomId } from '../core/util/random.js';

const TEN_YEARS = 3650 * 24 * 60 * MINUTE;
const SHORT_TTL = 100;
const RIVALS = 20;

/** One requirement of the `Store` contract. `run` rejects if the store does not meet it. */
export interface StoreCheck {
  readonly name: string;
  run(): Promise<void>;
}

/**
 * The checks that every store must pass, for any test runner. Each calls `open` once and closes
 * what it got. They use random keys, so the store need not be empty.
 */
export function storeConformance(open: () => Store | Promise<Store>): StoreCheck[] {
  return Object.entries(CHECKS).map(([name, check]) => ({
    name,
    async run() {
      const store = await open();
      try {
        await check(store);
      } finally {
        await store.close();
      }
    },
  }));
}

const CHECKS: Record<string, (store: Store) => Promise<void>> = {
  async 'a key that was never written is absent'(store) {
    assert.equal(await store.get(randomId()), undefined);
  },

  async 'gives back the exact bytes, from none to 256 KB'(store) {
    const everyByte = Uint8Array.from({ length: 256 }, (_, index) => index);
    const values = [new Uint8Array(0), everyByte, everyByte.subarray(7, 99), randomBytes(262_144)];
    for (const value of values) {
      const key = randomId();
      assert.equal(await store.create(key, { value, ttl: MINUTE, tags: [] }), true);
      assert.ok(Buffer.from(value).equals((await read(store, key)).value), 'The bytes differ.');
    }
  },

  async 'a value stays as it was after later calls'(store) {
    const [first, second] = [await add(store, entry('first')), await add(store, entry('other'))];
    await store.update(first.key, first.version, entry('later'));
    await store.get(first.key);
    assert.deepEqual([textOf(first), textOf(second)], ['first', 'other']);
  },

  async 'many reads at once each get their own record'(store) {
    const added = await Promise.all(times(RIVALS, (index) => add(store, entry(String(index)))));
    const wanted = times(250, (index) => added[index % (RIVALS + 1)]);
    const got = await Promise.all(wanted.map((record) => store.get(record?.key ?? randomId())));
    assert.deepEqual(
      got.map((record) => record && textOf(record)),
      wanted.map((record) => record && textOf(record)),
    );
  },

  async 'keys and tags that differ only in case or in the last character are different'(store) {
    const stem = randomId().slice(2);
    const names = ['aA', 'AA', 'aB', 'a-', 'a_'].map((ending) => stem + ending);
    for (const name of names) await add(store, entry(name, [name]), name);
    for (const name of names) {
      assert.equal(textOf(await read(store, name)), name);
      assert.deepEqual(await listKeys(store, name), [name]);
    }
  },

  async 'create leaves a live record alone'(store) {
    const tag = randomId();
    const { key, version } = await add(store, entry('first'));
    assert.equal(await store.create(key, entry('second', [tag], SHORT_TTL)), false);
    assert.deepEqual(await listKeys(store, tag), []);
    await sleep(2 * SHORT_TTL);
    const record = await read(store, key);
    assert.deepEqual([textOf(record), record.version], ['first', version]);
  },

  async 'update and delete need the current version'(store) {
    const tag = randomId();
    const { key, version } = await add(store, entry('first', [tag]));
    assert.equal(await store.update(key, version, entry('second', [tag])), true);
    assert.equal(await store.update(key, version, entry('stale', [tag])), false);
    assert.equal(await store.delete(key, version), false);
    const record = await read(store, key);
    assert.equal(textOf(record), 'second');
    assert.deepEqual(await listKeys(store, tag), [key]);
    assert.equal(await store.delete(key, record.version), true);
    assert.equal(await store.get(key), undefined);
  },

  async 'a deleted record is not brought back by an update'(store) {
    const { key, version } = await add(store, entry('first'));
    await store.delete(key, version);
    assert.equal(await store.update(key, version, entry('again')), false);
    assert.equal(await store.delete(key, version), false);
    assert.equal(await store.get(key), undefined);
  },

  async 'a version is never used again, even for the same bytes after a delete'(store) {
    const key = randomId();
    const versions = new Set<string>();
    for (let round = 0; round < 5; round++) {
      const created = await add(store, entry('same'), key);
      await store.update(key, created.version, entry('same'));
      const updated = await read(store, key);
      await store.delete(key, updated.version);
      versions.add(created.version).add(updated.version);
    }
    assert.equal(versions.size, 10);
  },

  async 'of many creates at once, one wins'(store) {
    const key = randomId();
    const winner = await onlyWinner((index) => store.create(key, entry(String(index))));
    assert.equal(textOf(await read(store, key)), String(winner));
  },

  async 'of many creates at once over an expired record, one wins'(store) {
    const key = randomId();
    await store.create(key, entry('old', [], SHORT_TTL));
    await sleep(2 * SHORT_TTL);
    const winner = await onlyWinner((index) => store.create(key, entry(String(index))));
    assert.equal(textOf(await read(store, key)), String(winner));
  },

  async 'of many updates and deletes at once, one wins'(store) {
    for (const deleters of [0, 1]) {
      const { key, version } = await add(store, entry('first'));
      const winner = await onlyWinner((index) =>
        index % 2 === deleters
          ? store.delete(key, version)
          : store.update(key, version, entry(String(index))),
      );
      const record = await store.get(key);
      assert.equal(record && textOf(record), winner % 2 === deleters ? undefined : String(winner));
    }
  },

  async 'an expired record is absent to every call'(store) {
    const [oldTag, newTag] = [randomId(), randomId()];
    const { key, version } = await add(store, entry('old', [oldTag], 1000));
    await sleep(1000 + SHORT_TTL);
    assert.equal(await store.get(key), undefined);
    assert.deepEqual(await listKeys(store, oldTag), []);
    assert.equal(await store.update(key, version, entry('late', [oldTag])), false);
    assert.equal(await store.delete(key, version), false);
    assert.notEqual((await add(store, entry('new', [newTag]), key)).version, version);
    assert.deepEqual(await listKeys(store, oldTag), []);
    assert.deepEqual(await listKeys(store, newTag), [key]);
  },

  async 'an update sets a new life, longer or shorter'(store) {
    const tag = randomId();
    const longer = await add(store, entry('longer', [tag], 1000));
    assert.equal(await store.update(longer.key, longer.version, entry('longer', [tag])), true);
    const shorter = await add(store, entry('shorter', [tag]));
    await store.update(shorter.key, shorter.version, entry('shorter', [tag], SHORT_TTL));
    await sleep(1000 + SHORT_TTL);
    assert.equal(textOf(await read(store, longer.key)), 'longer');
    assert.equal(await store.get(shorter.key), undefined);
    assert.deepEqual(await listKeys(store, tag), [longer.key]);
  },

  async 'takes a life of one millisecond, and of ten years'(store) {
    const [brief, tag] = [randomId(), randomId()];
    assert.equal(await store.create(brief, entry('brief', [tag], 1)), true);
    const lasting = await add(store, entry('lasting', [tag], TEN_YEARS));
    await sleep(SHORT_TTL);
    assert.equal(await store.get(brief), undefined);
    assert.deepEqual(await listKeys(store, tag), [lasting.key]);
    await store.delete(lasting.key, lasting.version);
  },

  async 'lists a record under each of its tags, with its current value and version'(store) {
    const tags = [randomId(), randomId(), randomId()];
    const { key, version } = await add(store, entry('first', tags));
    await add(store, entry('unrelated', [randomId()]));
    await store.update(key, version, entry('second', tags));
    const current = await read(store, key);
    for (const tag of tags) {
      const listed = [...(await listAll(store, tag)).values()];
      assert.deepEqual(
        listed.map((record) => [record.key, textOf(record), record.version]),
        [[key, 'second', current.version]],
      );
    }
  },

  async 'a key that is deleted and made again has only its new tags'(store) {
    const [dropped, kept] = [randomId(), randomId()];
    const { key, version } = await add(store, entry('first', [dropped, kept]));
    await store.delete(key, version);
    assert.deepEqual(await listKeys(store, kept), []);
    await add(store, entry('second', [kept]), key);
    assert.deepEqual(await listKeys(store, dropped), []);
    assert.deepEqual(await listKeys(store, kept), [key]);
  },

  async 'a create that races with a delete of the same key is listed'(store) {
    const [key, tag] = [randomId(), randomId()];
    await add(store, entry('first', [tag]), key);
    for (let round = 0; round < RIVALS; round++) {
      const deleting = store.delete(key, (await read(store, key)).version);
      const created = await store.create(key, entry('next', [tag]));
      assert.equal(await deleting, true);
      if (!created) await add(store, entry('next', [tag]), key);
      assert.deepEqual(await listKeys(store, tag), [key]);
    }
  },

  async 'paging misses no record while others are added, updated and deleted'(store) {
    const tag = randomId();
    const unseen = new Set<string>();
    while (unseen.size < 1200) {
      const added = await Promise.all(times(RIVALS, () => add(store, entry('first', [tag]))));
      for (const { key } of added) unseen.add(key);
    }
    let cursor: string | undefined;
    do {
      const page = await store.list(tag, cursor);
      for (const { key } of page.records) unseen.delete(key);
      for (const { key, version } of page.records.slice(0, RIVALS)) {
        await store.delete(key, version);
      }
      for (const key of [...unseen].slice(0, 5)) {
        const { version } = await read(store, key);
        await store.update(key, version, entry('second', [tag], 2 * MINUTE));
      }
      if (page.records.length > 1) await add(store, entry('late', [tag]));
      cursor = page.cursor;
    } while (cursor !== undefined);
    assert.equal(unseen.size, 0, 'Some records were on no page.');
  },
};

type Listed = StoreRecord & { readonly key: string };

function entry(text: string, tags: string[] = [], ttl = MINUTE): StoreEntry {
  return { value: Buffer.from(text), ttl, tags };
}

function textOf(record: StoreRecord): string {
  return Buffer.from(record.value).toString();
}

function times<T>(length: number, make: (index: number) => T): T[] {
  return Array.from({ length }, (_, index) => make(index));
}

async function read(store: Store, key: string): Promise<StoreRecord> {
  const record = await store.get(key);
  assert.ok(record, 'A live record is absent.');
  assert.equal(typeof record.version, 'string');
  return record;
}

async function add(store: Store, written: StoreEntry, key = randomId()): Promise<Listed> {
  assert.equal(await store.create(key, written), true, 'An absent key was not created.');
  const { value, version } = await read(store, key);
  return { key, value, version };
}

async function onlyWinner(write: (index: number) => Promise<boolean>): Promise<number> {
  const outcomes = await Promise.all(times(RIVALS, write));
  assert.equal(outcomes.filter(Boolean).length, 1, 'Exactly one write must succeed.');
  return outcomes.indexOf(true);
}

async function listAll(store: Store, tag: string): Promise<Map<string, Listed>> {
  const found = new Map<string, Listed>();
  let cursor: string | undefined;
  do {
    const page = await store.list(tag, cursor);
    for (const record of page.records) found.set(record.key, record);
    cursor = page.cursor;
  } while (cursor !== undefined);
  return found;
}

async function listKeys(store: Store, tag: string): Promise<string[]> {
  return [...(await listAll(store, tag)).keys()];
}
