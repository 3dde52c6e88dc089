import { readFileSync } from 'node:fs';
import pLimit from 'p-limit';
import { insufficientRole } from '../core/http/guard.js';
import { hasAnyRole, type Session } from '../core/session/session-records.js';
import type { Sessions } from '../core/session/sessions.js';
import { SECOND } from '../core/util/clock.js';
import { type GatewayError, loginRequired } from '../core/util/errors.js';

const CHECK_EVERY = 5 * SECOND;
/** A younger call has just had its session checked, and is likely to end by itself. */
const LEAST_AGE = SECOND;
const CHECKS_AT_ONCE = 100;

/** A proxied call that is under way. */
interface OpenStream {
  readonly call: {
    readonly sessionKey?: string | undefined;
    readonly roles?: readonly string[] | undefined;
  };
  readonly began: number;
  /** Whether it is a WebSocket or an event stream, which never finishes by itself. */
  readonly isEndless: boolean;
  /** A shutdown gives no error. */
  close(error?: GatewayError): void;
}

/**
 * The proxied calls that are under way. Each is closed soon after its session ends, or loses the
 * role that its route requires.
 */
export class OpenStreams {
  readonly #sessions: Sessions;
  /** Those of signed-out visitors are under undefined. */
  readonly #bySession = new Map<string | undefined, Set<OpenStream>>();
  readonly #shed: () => GatewayError;
  /** Those of every base URL count, since they take the same process's sockets. */
  readonly #calls: { count: number };
  #most: number | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isRefreshing = false;
  #isClosed = false;

  constructor(sessions: Sessions, shed: () => GatewayError, calls = { count: 0 }) {
    this.#calls = calls;
    this.#shed = shed;
    this.#sessions = sessions;
  }

  /**
   * Throws a 503 if there is no room for a new call. One that turns out to be endless is added
   * again, and keeps the room that it had.
   */
  add(stream: OpenStream): void {
    const { sessionKey } = stream.call;
    const streams = this.#bySession.get(sessionKey) ?? new Set();
    this.#most ??= mostCalls();
    // One session, or all signed-out visitors together, must leave room for the others.
    const isFull = this.#calls.count >= this.#most || streams.size >= this.#most / 2;
    if (isFull && !stream.isEndless) throw this.#shed();
    if (this.#isClosed && stream.isEndless) setImmediate(() => stream.close());
    if (!streams.has(stream)) this.#calls.count++;
    this.#bySession.set(sessionKey, streams.add(stream));
    this.#schedule();
  }

  delete(stream: OpenStream): void {
    const streams = this.#bySession.get(stream.call.sessionKey);
    if (!streams?.delete(stream)) return;
    this.#calls.count--;
    if (streams.size === 0) this.#bySession.delete(stream.call.sessionKey);
  }

  /** Closes the endless ones, since a shutdown cannot wait for them. Clients reconnect. */
  closeAll(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    for (const streams of this.#bySession.values()) {
      for (const stream of streams) if (stream.isEndless) stream.close();
    }
  }

  #schedule(): void {
    if (this.#timer || this.#isClosed || this.#bySession.size === 0) return;
    this.#timer = setTimeout(() => void this.#checkAll(), CHECK_EVERY).unref();
  }

  /** Asks the store alone, so that a slow provider delays no logout. */
  async #checkAll(): Promise<void> {
    const latest = performance.now() - LEAST_AGE;
    const keys = [...this.#bySession].flatMap(([key, streams]) =>
      key !== undefined && [...streams].some(({ began }) => began <= latest) ? [key] : [],
    );
    const due: string[] = [];
    await this.#closeEnded(keys, async (key) => {
      const session = await this.#sessions.find(key, 'stored');
      if (session && this.#sessions.isDue(session)) due.push(key);
      return session;
    });
    this.#timer = undefined;
    this.#schedule();
    if (this.#isRefreshing) return;
    // A refresh is how the gateway learns that the user has withdrawn consent at the provider.
    this.#isRefreshing = true;
    await this.#closeEnded(due, (key) => this.#sessions.find(key, 'peek'));
    this.#isRefreshing = false;
  }

  async #closeEnded(
    keys: string[],
    find: (key: string) => Promise<Session | undefined>,
  ): Promise<void> {
    await pLimit(CHECKS_AT_ONCE).map(keys, async (key) => {
      if (this.#isClosed || !this.#bySession.has(key)) return;
      // An outage is no sign-out.
      const session = await find(key).catch(() => 'outage' as const);
      if (session === 'outage') return;
      for (const stream of this.#bySession.get(key) ?? []) {
        const { roles } = stream.call;
        if (!session) stream.close(loginRequired());
        else if (roles && !hasAnyRole(session.record, roles)) stream.close(insufficientRole());
      }
    });
  }
}

/** What is assumed where the system does not tell. It is macOS's. */
const USUAL_OPEN_FILES = 10_240;

/**
 * How many proxied calls may be under way. Each holds two sockets, and a fifth of the process's
 * file descriptors is left for health checks, logins and the store.
 */
function mostCalls(): number {
  let limit: string | undefined;
  try {
    limit = /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1];
  } catch {
    // Only Linux has that file.
  }
  return Math.floor(Number(limit ?? USUAL_OPEN_FILES) * 0.4);
}
