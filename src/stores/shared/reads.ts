import type { StorePage, StoreRecord } from '../../core/store/store.js';

export const PAGE_SIZE = 200;

/** What a read finds. A promise holds up only the caller that asked for its key. */
export type Found = StoreRecord | undefined | Promise<undefined>;

/**
 * Gathers calls until `ready` resolves, by default those of one turn of the event loop, because a
 * driver spends more on a command or a snapshot than on a record. `runAll` starts after the last
 * call was made, so no result is stale. It gives its results in the order of the calls.
 */
export function batched<Item, Result>(
  runAll: (items: Item[]) => Result[] | Promise<Result[]>,
  { most = 100, ready = () => new Promise<void>((resolve) => setImmediate(resolve)) } = {},
): (item: Item) => Promise<Awaited<Result>> {
  let open: { items: Item[]; results: Promise<Result[]> } | undefined;

  function newBatch(): NonNullable<typeof open> {
    const items: Item[] = [];
    const results = ready().then(() => {
      if (open?.items === items) open = undefined;
      return runAll(items);
    });
    return { items, results };
  }

  return (item) => {
    const batch = open ?? newBatch();
    const index = batch.items.push(item) - 1;
    open = batch.items.length < most ? batch : undefined;
    return batch.results.then((results) => results[index] as Awaited<Result>);
  };
}

/**
 * What a read finds for an expired record that it deletes. It waits for the deletion, since a logout
 * may be reading. A store that takes no writes must stay readable, so a failure changes nothing.
 */
export async function absentAfter(deletion: Promise<unknown>): Promise<undefined> {
  await deletion.catch(() => undefined);
  return undefined;
}

/** A page of a listing, from what was found for each of its keys, which are in order. */
export async function pageOf(keys: string[], found: Found[]): Promise<StorePage> {
  const records: StorePage['records'][number][] = [];
  for (const [index, key] of keys.entries()) {
    const record = await found[index];
    if (record) records.push({ key, ...record });
  }
  return { records, cursor: keys[PAGE_SIZE - 1] };
}
