import type { Store, StoreEntry, StorePage, StoreRecord } from '../core/store/store.js';
import { PAGE_SIZE, pageOf } from './shared/reads.js';

const SWEEP_EVERY_MS = 10_000;

interface Kept extends StoreRecord {
  readonly expires: number;
  readonly tags: readonly string[];
}

/** Records in this process only, gone when it ends. For tests. */
export class MemoryStore implements Store {
  readonly #records = new Map<string, Kept>();
  readonly #keysByTag = new Map<string, Set<string>>();
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_EVERY_MS).unref();
  #writes = 0;
  #closed = false;

  get(key: string): Promise<StoreRecord | undefined> {
    return this.#run(() => this.#read(key));
  }

  create(key: string, entry: StoreEntry): Promise<boolean> {
    return this.#run(() => this.#replace(key, undefined, entry));
  }

  update(key: string, version: string, entry: StoreEntry): Promise<boolean> {
    return this.#run(() => this.#replace(key, version, entry));
  }

  delete(key: string, version: string): Promise<boolean> {
    return this.#run(() => this.#replace(key, version, undefined));
  }

  list(tag: string, cursor = ''): Promise<StorePage> {
    return this.#run(() => {
      const after = [...(this.#keysByTag.get(tag) ?? [])].filter((key) => key > cursor).sort();
      const keys = after.slice(0, PAGE_SIZE);
      return pageOf(
        keys,
        keys.map((key) => this.#read(key)),
      );
    });
  }

  close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#sweeper);
    return Promise.resolve();
  }

  #run<T>(work: () => T | Promise<T>): Promise<T> {
    if (this.#closed) return Promise.reject(new Error('The store is closed.'));
    return Promise.resolve(work());
  }

  /** It deletes an expired record, so that a clock which goes back revives nothing. */
  #read(key: string): StoreRecord | undefined {
    const kept = this.#records.get(key);
    if (kept && kept.expires > Date.now()) {
      return { value: Buffer.from(kept.value), version: kept.version };
    }
    this.#remove(key);
    return undefined;
  }

  #replace(key: string, version: string | undefined, entry: StoreEntry | undefined): boolean {
    if (this.#read(key)?.version !== version) return false;
    this.#remove(key);
    if (!entry) return true;
    this.#records.set(key, {
      value: Buffer.from(entry.value),
      version: String(++this.#writes),
      expires: entry.durable ? Infinity : Date.now() + entry.ttl,
      tags: [...entry.tags],
    });
    for (const tag of entry.tags) {
      this.#keysByTag.set(tag, (this.#keysByTag.get(tag) ?? new Set<string>()).add(key));
    }
    return true;
  }

  #remove(key: string): void {
    for (const tag of this.#records.get(key)?.tags ?? []) {
      const keys = this.#keysByTag.get(tag);
      keys?.delete(key);
      if (keys?.size === 0) this.#keysByTag.delete(tag);
    }
    this.#records.delete(key);
  }

  #sweep(): void {
    const now = Date.now();
    for (const [key, kept] of this.#records) if (kept.expires <= now) this.#remove(key);
  }
}
