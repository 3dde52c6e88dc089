import type { Browser, BrowserEvent } from '../login/browser-record.js';
import { type Step, transition } from '../login/transition.js';
import type { Keyring } from '../store/keyring.js';
import { Records, retryConflicts, type Versioned } from '../store/records.js';
import type { Store } from '../store/store.js';
import { type Clock, HOUR } from '../util/clock.js';

export const NO_BROWSER: Browser = { cookies: [], authorizations: [], popups: [] };

/** The browser records. Each lives an hour from its last write, and changes only by `transition`. */
export class Browsers {
  readonly #records: Records<Browser>;
  readonly #clock: Clock;

  constructor(store: Store, keyring: Keyring, clock: Clock) {
    this.#clock = clock;
    this.#records = new Records(store, keyring, { name: 'browser state', ttl: () => HOUR });
  }

  read(id: string): Promise<Browser | undefined> {
    return this.#records.read(this.#records.keyOf(id));
  }

  readVersioned(id: string): Promise<Versioned<Browser>> {
    return this.#records.readVersioned(this.#records.keyOf(id));
  }

  /**
   * By compare-and-swap. If there is no record, one is made only from `first`. An earlier read, given
   * as `seen`, spares one here if the store still has it: only a write can show that.
   */
  apply<Event extends BrowserEvent>(
    id: string,
    event: Event,
    first?: Browser,
    seen?: Versioned<Browser>,
  ): Promise<Step<Event['type']>> {
    const key = this.#records.keyOf(id);
    return retryConflicts(async (round) => {
      const guess = round === 0 ? seen : undefined;
      const { value: record = first, stored } = guess ?? (await this.#records.readVersioned(key));
      const step = transition(record ?? NO_BROWSER, event, this.#clock());
      if (!record || step[0] === record) return !guess && step;
      return (await this.#records.write(key, stored, step[0])) && step;
    });
  }
}
