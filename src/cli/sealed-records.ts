// Work on all of a namespace's durable records, whatever their kind. Each write is conditional and
// whole, so the work may run beside a gateway, and be repeated after an interruption.
import { isDeepStrictEqual } from 'node:util';
import {
  DURABLE,
  entryOf,
  type Envelope,
  openEnvelope,
} from '../core/store/durable/durable-records.js';
import type { DurableKeys } from '../core/store/keyring.js';
import { pagesOf, retryConflicts } from '../core/store/records.js';
import { Sealer } from '../core/store/seal.js';
import type { Store } from '../core/store/store.js';

/** A durable record as the store has it. */
export interface SealedRecord {
  readonly key: string;
  readonly value: Uint8Array;
}

/** `superseded` means that the store has a later change to the same record, which stays. */
export type Outcome = 'written' | 'unchanged' | 'superseded' | 'unreadable';

/** What to write, or why to write nothing. Undefined deletes the record. */
type Decision = Envelope | Outcome | undefined;

export class SealedRecords {
  readonly #store: Store;
  readonly #keys: DurableKeys;
  readonly #sealer: Sealer;

  constructor({ store, keys }: { store: Store; keys: DurableKeys }) {
    this.#store = store;
    this.#keys = keys;
    this.#sealer = new Sealer(keys);
  }

  /** Every record once, although a store may repeat one on another page. `first` is a key. */
  async *all(first?: string): AsyncGenerator<SealedRecord> {
    const seen = new Set([first]);
    const found = first && (await this.#store.get(first));
    if (found) yield { key: first, value: found.value };
    for await (const page of pagesOf(this.#store, this.#keys.all)) {
      for (const record of page) {
        if (seen.has(record.key)) continue;
        seen.add(record.key);
        yield record;
      }
    }
  }

  /** Undefined if no secret opens it. */
  open({ key, value }: SealedRecord): Envelope | undefined {
    return openEnvelope(this.#sealer, key, value);
  }

  /** Whether it is sealed with the first session secret. */
  isCurrent({ value }: SealedRecord): boolean {
    return this.#sealer.isCurrent(value);
  }

  /** Seals a record with the first session secret. One that has been deleted stays deleted. */
  reseal(key: string): Promise<Outcome> {
    return this.#write(key, (stored) =>
      !stored || stored.isCurrent ? 'unchanged' : stored.envelope,
    );
  }

  /** Replaces a record with what `change` makes of it, or deletes it. */
  amend(
    key: string,
    change: (envelope: Envelope) => Promise<Envelope | undefined>,
  ): Promise<Outcome> {
    return this.#write(key, async (stored) => {
      const next = stored && (await change(stored.envelope));
      return next === stored?.envelope ? 'unchanged' : next;
    });
  }

  /**
   * Writes a record from elsewhere. If the store has it too, the later change wins, and `join` may
   * carry something of the earlier one into it. To carry nothing, `join` returns `later`.
   */
  put<T>(
    key: string,
    envelope: Envelope<T>,
    join: (later: T, earlier: T) => T = (later) => later,
  ): Promise<Outcome> {
    return this.#write(key, (found) => {
      if (!found) return envelope;
      const stored = found.envelope as Envelope<T>;
      if (stored.at === envelope.at) return 'unchanged';
      const [later, earlier] = stored.at < envelope.at ? [envelope, stored] : [stored, envelope];
      const value = join(later.value, earlier.value);
      if (value !== later.value) return { ...later, at: later.at + 1, value };
      if (later !== stored) return later;
      return isDeepStrictEqual(value, envelope.value) ? 'unchanged' : 'superseded';
    });
  }

  #write(
    key: string,
    decide: (stored?: { envelope: Envelope; isCurrent: boolean }) => Decision | Promise<Decision>,
  ): Promise<Outcome> {
    return retryConflicts<Outcome>(async () => {
      const found = await this.#store.get(key);
      const envelope = found && this.open({ key, ...found });
      if (found && !envelope) return 'unreadable';
      const stored = envelope && { envelope, isCurrent: this.#sealer.isCurrent(found.value) };
      const next = await decide(stored);
      if (typeof next === 'string') return next;
      if (!next) return (!found || (await this.#store.delete(key, found.version))) && 'written';
      const entry = entryOf(this.#sealer.seal(`${DURABLE} ${key}`, JSON.stringify(next)), next);
      const written = found
        ? await this.#store.update(key, found.version, entry)
        : await this.#store.create(key, entry);
      return written && 'written';
    });
  }
}
