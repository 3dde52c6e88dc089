import type { Store, StoreEntry, StorePage } from '../../core/store/store.js';
import { SECOND } from '../../core/util/clock.js';
import { reasonOf } from '../../core/util/errors.js';
import type { Logger } from '../../core/util/logger.js';
import { Health, StoreFault } from '../shared/errors.js';
import { Sweeper } from '../shared/expiry.js';
import { absentAfter, batched, type Found, pageOf } from '../shared/reads.js';
import { preferredFileTo, prepareFolder } from './folder.js';
import { requireLmdb, Tables } from './tables.js';

/**
 * How long new data is refused after a failed commit. lmdb prints each failure itself, and a
 * logout has a better chance in a transaction that it does not share with logins.
 */
const BACKOFF_MS = 500;
const LONGEST_BACKOFF = 10 * SECOND;

/** An error that calls get without another attempt, for a while. */
interface Backoff {
  readonly error: Error;
  readonly until: number;
}

/** The embedded store: one LMDB file, which any number of processes on this machine may share. */
export class LmdbStore implements Store {
  readonly #loadLmdb = requireLmdb();
  readonly #path: string;
  readonly #preferred: string | undefined;
  readonly #opening: Health;
  readonly #writes: Health;
  readonly #sweeper: Sweeper;
  readonly #fileWatch: NodeJS.Timeout;
  #tables: Tables | undefined;
  #writeBackoff: Backoff | undefined;
  #openBackoff: Backoff | undefined;
  #closing: Promise<void> | undefined;

  constructor(folder: string, logger: Logger) {
    this.#path = prepareFolder(folder);
    this.#preferred = preferredFileTo(this.#path, folder);
    this.#opening = new Health('connection', this.#path, logger);
    this.#writes = new Health('writes', this.#path, logger);
    this.#sweeper = new Sweeper(() => this.#write((tables) => tables.sweep()));
    this.#fileWatch = setInterval(() => this.#watchFile(), SECOND).unref();
    // Loading and opening are synchronous, and the constructor must not wait for them.
    Promise.resolve()
      .then(() => this.#checked())
      .catch(() => undefined);
  }

  readonly get = batched((keys: string[]) => this.#read(keys));

  create(key: string, entry: StoreEntry): Promise<boolean> {
    return this.#grow((tables) => tables.create(key, entry));
  }

  update(key: string, version: string, entry: StoreEntry): Promise<boolean> {
    return this.#grow((tables) => tables.replace(key, version, entry));
  }

  delete(key: string, version: string): Promise<boolean> {
    return this.#write((tables) => tables.replace(key, version));
  }

  async list(tag: string, after = ''): Promise<StorePage> {
    const { keys, cursor } = this.#checked().keysWith(tag, after);
    return pageOf(keys, this.#read(keys), cursor);
  }

  close(): Promise<void> {
    this.#sweeper.stop();
    clearInterval(this.#fileWatch);
    return (this.#closing ??= this.#tables?.close() ?? Promise.resolve());
  }

  /** It deletes an expired record, so that a clock which goes back revives nothing. */
  #read(keys: readonly string[]): Found[] {
    const stored = this.#checked().getMany(keys);
    const now = Date.now();
    return keys.map((key, index) => {
      const found = stored[index];
      if (!found) return undefined;
      if (found.expires <= now) return absentAfter(this.#write((each) => each.write(key, found)));
      return { value: found.value, version: String(found.version) };
    });
  }

  async #grow(work: (tables: Tables) => Promise<boolean>): Promise<boolean> {
    throwDuring(this.#writeBackoff);
    this.#sweeper.wake();
    const wrote = await this.#write(work);
    if (wrote) this.#writes.worked();
    return wrote;
  }

  async #write(work: (tables: Tables) => Promise<boolean>): Promise<boolean> {
    return work(this.#checked()).catch((failure: unknown) => {
      // The file has changed, which the next check logs.
      if (failure instanceof StoreFault) throw failure;
      const error = new Error(
        `Cannot write to ${this.#path} (${reasonOf(failure)}). Is the disk full?`,
      );
      this.#writeBackoff = { error, until: performance.now() + BACKOFF_MS };
      this.#writes.failed(error);
      throw error;
    });
  }

  /** Throws unless the store is open, and its path still leads to the open file. */
  #checked(how: 'quickly' | 'fully' = 'quickly'): Tables {
    if (this.#closing) throw new Error('The store is closed.');
    try {
      (this.#tables ??= this.#open()).file.check(how);
    } catch (error) {
      this.#opening.failed(error);
      throw error;
    }
    this.#opening.worked();
    return this.#tables;
  }

  #open(): Tables {
    throwDuring(this.#openBackoff);
    const started = performance.now();
    try {
      return new Tables(this.#loadLmdb(), this.#path, { preferred: this.#preferred });
    } catch (error) {
      // An attempt may take long, and must not take up most of the process's time.
      const now = performance.now();
      const until = now + Math.min(BACKOFF_MS + 20 * (now - started), LONGEST_BACKOFF);
      this.#openBackoff = { error: error as Error, until };
      throw error;
    }
  }

  #watchFile(): void {
    try {
      if (this.#tables) this.#checked('fully').file.withdrawNotice();
    } catch {
      this.#tables?.file.leaveNotice();
    }
  }
}

function throwDuring(backoff: Backoff | undefined): void {
  if (backoff && performance.now() < backoff.until) throw backoff.error;
}
