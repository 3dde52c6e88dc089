import { SECOND } from '../common/clock.js';
import { hasAnyRole } from '../sessions/session-records.js';
import type { Sessions } from '../sessions/sessions.js';

const CHECK_EVERY = 5 * SECOND;
const CHECKS_AT_ONCE = 100;

type Close = () => void;

/** What let a stream open. */
interface Pass {
  readonly sessionKey: string | undefined;
  readonly roles: readonly string[] | undefined;
}

/**
 * The WebSockets and event streams that are open. Each is closed soon after its session ends, or
 * loses the role that its route demands.
 */
export class OpenStreams {
  readonly #sessions: Sessions;
  /** Those of signed-out visitors are under undefined. */
  readonly #bySession = new Map<string | undefined, Map<Close, Pass['roles']>>();
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(sessions: Sessions) {
    this.#sessions = sessions;
  }

  /** Returns what to call once the stream has closed. */
  add({ sessionKey, roles }: Pass, close: Close): () => void {
    if (this.#isClosed) setImmediate(close);
    const streams = this.#bySession.get(sessionKey) ?? new Map<Close, Pass['roles']>();
    this.#bySession.set(sessionKey, streams.set(close, roles));
    this.#schedule();
    return () => {
      if (streams.delete(close) && streams.size === 0) this.#bySession.delete(sessionKey);
    };
  }

  /** They never finish by themselves, so a shutdown cannot wait for them. Clients reconnect. */
  closeAll(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    for (const streams of this.#bySession.values()) for (const close of streams.keys()) close();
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
        const session = await this.#sessions.find(key, 'peek').catch(() => 'outage' as const);
        if (session === 'outage') continue;
        for (const [close, roles] of this.#bySession.get(key) ?? []) {
          if (!session || (roles && !hasAnyRole(session.record, roles))) close();
        }
      }
    };
    await Promise.all(Array.from({ length: CHECKS_AT_ONCE }, work));
    this.#timer = undefined;
    this.#schedule();
  }
}
