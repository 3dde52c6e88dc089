import { SECOND } from '../common/clock.js';
import type { Sessions } from '../sessions/sessions.js';

const CHECK_EVERY = 5 * SECOND;
const CHECKS_AT_ONCE = 100;

type Close = () => void;

/** The WebSockets and event streams that are open. Each is closed soon after its session ends. */
export class OpenStreams {
  readonly #sessions: Sessions;
  /** Those of signed-out visitors are under undefined. */
  readonly #bySession = new Map<string | undefined, Set<Close>>();
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(sessions: Sessions) {
    this.#sessions = sessions;
  }

  /** Returns what to call once the stream has closed. */
  add(sessionKey: string | undefined, close: Close): () => void {
    if (this.#isClosed) setImmediate(close);
    const streams = this.#bySession.get(sessionKey) ?? new Set();
    this.#bySession.set(sessionKey, streams.add(close));
    this.#schedule();
    return () => {
      if (streams.delete(close) && streams.size === 0) this.#bySession.delete(sessionKey);
    };
  }

  /** They never finish by themselves, so a shutdown cannot wait for them. Clients reconnect. */
  closeAll(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    for (const streams of this.#bySession.values()) for (const close of streams) close();
  }

  #schedule(): void {
    if (this.#timer || this.#isClosed || this.#bySession.size === 0) return;
    this.#timer = setTimeout(() => void this.#checkAll(), CHECK_EVERY).unref();
  }

  async #checkAll(): Promise<void> {
    const keys = [...this.#bySession.keys()].filter((key) => key !== undefined).values();
    const work = async (): Promise<void> => {
      for (const key of keys) {
        // An outage is no sign-out.
        const stands = await this.#sessions.find(key, 'peek').catch(() => true);
        if (!stands) for (const close of this.#bySession.get(key) ?? []) close();
      }
    };
    await Promise.all(Array.from({ length: CHECKS_AT_ONCE }, work));
    this.#timer = undefined;
    this.#schedule();
  }
}
