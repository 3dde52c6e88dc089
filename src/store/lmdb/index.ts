import { ConfigError, reasonOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { findLmdb } from '../../common/on-demand.cjs';
import { Health } from '../shared/health.js';
import { GatheredReads } from '../shared/reads.js';
import { startSweeper } from '../shared/sweeper.js';
import type { Store, StoreEntry, StorePage, StoreRecord } from '../store.js';
import { prepareFolder } from './folder.js';
import { Tables } from './tables.js';

/**
 * How long new data is refused after a failed commit. lmdb prints each failure itself, and a
 * logout has a better chance in a transaction that it does not share with logins.
 */
const REST_MS = 500;

/** The embedded store: one LMDB file, which any number of processes on this machine may share. */
export class LmdbStore implements Store {
  readonly #loadLmdb = findLmdb() ?? refuseMissingLmdb();
  readonly #path: string;
  readonly #opening: Health;
  readonly #writes: Health;
  readonly #stopSweeping: () => void;
  readonly #underWay = new Set<Promise<unknown>>();
  readonly #reads = new GatheredReads((keys) => this.#use((tables) => tables.getMany(keys)));
  #tables: Tables | undefined;
  #refusal: { readonly error: Error; readonly until: number } | undefined;
  #closing: Promise<void> | undefined;

  constructor(folder: string, logger: Logger) {
    this.#path = prepareFolder(folder);
    this.#opening = new Health('connection', this.#path, logger);
    this.#writes = new Health('writes', this.#path, logger);
    this.#stopSweeping = startSweeper(() => this.#write((tables) => tables.sweep()));
    this.#use(() => undefined).catch(() => undefined);
  }

  get(key: string): Promise<StoreRecord | undefined> {
    return this.#reads.get(key);
  }

  create(key: string, entry: StoreEntry): Promise<boolean> {
    return this.#grow((tables) => tables.create(key, entry));
  }

  update(key: string, version: string, entry: StoreEntry): Promise<boolean> {
    return this.#grow((tables) => tables.replace(key, version, entry));
  }

  delete(key: string, version: string): Promise<boolean> {
    return this.#write((tables) => tables.replace(key, version));
  }

  list(tag: string, cursor?: string): Promise<StorePage> {
    return this.#use((tables) => tables.list(tag, cursor));
  }

  close(): Promise<void> {
    this.#stopSweeping();
    return (this.#closing ??= Promise.allSettled(this.#underWay).then(() => this.#tables?.close()));
  }

  async #grow(work: (tables: Tables) => Promise<boolean>): Promise<boolean> {
    if (this.#refusal && performance.now() < this.#refusal.until) throw this.#refusal.error;
    const wrote = await this.#write(work);
    if (wrote) this.#writes.worked();
    return wrote;
  }

  #write(work: (tables: Tables) => Promise<boolean>): Promise<boolean> {
    return this.#use((tables) =>
      work(tables).catch((failure: unknown) => {
        const error = new Error(
          `Cannot write to ${this.#path} (${reasonOf(failure)}). Is the disk full?`,
        );
        this.#refusal = { error, until: performance.now() + REST_MS };
        this.#writes.failed(error);
        throw error;
      }),
    );
  }

  async #use<T>(work: (tables: Tables) => T | Promise<T>): Promise<T> {
    if (this.#closing) throw new Error('The store is closed.');
    const working = this.#open().then(work);
    this.#underWay.add(working);
    try {
      return await working;
    } finally {
      this.#underWay.delete(working);
    }
  }

  async #open(): Promise<Tables> {
    if (this.#tables) return this.#tables;
    try {
      // Loading and opening are synchronous, and the constructor must not wait for them.
      await Promise.resolve();
      this.#tables ??= new Tables(this.#loadLmdb(), this.#path);
      this.#opening.worked();
      return this.#tables;
    } catch (error) {
      this.#opening.failed(error);
      throw error;
    }
  }
}

function refuseMissingLmdb(): never {
  throw new ConfigError([
    'LWA_STORE: a folder needs the native package lmdb, which is not installed and cannot be ' +
      'bundled. Run `npm install lmdb` beside the server, or give a redis:// or postgres:// URL.',
  ]);
}
