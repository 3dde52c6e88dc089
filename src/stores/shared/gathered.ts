import type { Records } from '../../core/store/records.js';

type Change<T> = (current: T | undefined) => T;

/**
 * `upsert` for a record that many callers change at once, and whose writes would all conflict. One
 * write is under way for each key, and the changes that gather meanwhile share the next. Each caller
 * gets the record as that write left it.
 */
export function gatheredUpsert<T extends object>(
  records: Records<T>,
): (key: string, change: Change<T>) => Promise<T> {
  interface Write {
    readonly done: Promise<T>;
    /** Undefined once it has begun. */
    waiting: Change<T>[] | undefined;
  }
  const latest = new Map<string, Write>();

  return (key, first) => {
    const last = latest.get(key);
    if (last?.waiting?.push(first)) return last.done;
    const later: Change<T>[] = [];
    async function write(): Promise<T> {
      await last?.done.catch(() => undefined);
      own.waiting = undefined;
      return records.upsert(key, (current) =>
        later.reduce((result, change) => change(result), first(current)),
      );
    }
    const done = write().finally(() => latest.get(key) === own && latest.delete(key));
    const own: Write = { done, waiting: later };
    latest.set(key, own);
    return done;
  };
}
