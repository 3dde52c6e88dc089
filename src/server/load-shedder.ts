import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { MINUTE } from '../core/util/clock.js';
import { shedding } from '../core/util/limiter.js';
import type { Logger } from '../core/util/logger.js';
import type { Metrics } from '../core/util/metrics.js';

export type Lane = 'requests' | 'logins';

/**
 * A `burst` may wait it out. While more wait, the newest are refused, but only so many in a turn: a
 * 503 costs CPU time too, and frees its connection for another request. Sent at once, those of a
 * flood would take all the time there is.
 */
const LIMITS = {
  requests: { burst: 12_000, startsEachTurn: 32, refusalsEachTurn: 1 },
  logins: { burst: 2000, startsEachTurn: 8, refusalsEachTurn: 256 },
};
/** This bounds a queue's memory. Past it, every newcomer is refused at once. */
const MOST_WAITING = 18_000;
/** This is long, so that a slow machine gets through a burst. */
const LONGEST_WAIT = 2 * MINUTE;
/** A queue whose oldest member has waited this long is behind. */
const BEHIND_AFTER = 250;
/** How many connections in a row waiting requests give way to. */
const MOST_ACCEPTS = 512;

/**
 * Starts only so many requests in each turn of the event loop. Otherwise an overload makes every
 * turn long, and each request, which needs several turns, slow.
 */
export class LoadShedder {
  readonly #queues = { requests: new Queue(LIMITS.requests), logins: new Queue(LIMITS.logins) };
  readonly #shed: Record<Lane, () => Error>;
  /** The paused connections whose turn this is, and whether each one's request is shed. */
  readonly #resumed = new Map<Socket, boolean>();
  #isTurnEndDue = false;
  #hasAccepted = false;
  #accepts = 0;

  constructor(logger: Logger, metrics: Metrics) {
    this.#shed = {
      requests: shedding('requests', logger, metrics),
      logins: shedding('logins', logger, metrics),
    };
  }

  /** Calls `proceed`, now or later, with a 503 if the request is shed. It must not throw. */
  enter(lane: Lane, res: ServerResponse, proceed: (error?: Error) => void): void {
    const { socket } = res.req;
    const queue = this.#queues[lane];
    const decide = (isShed: boolean): void => {
      if (lane === 'requests' && queue.isBehind) res.on('finish', () => this.#pause(res.req));
      proceed(isShed ? this.#shed[lane]() : undefined);
    };
    this.#awaitTurnEnd();
    const isShed = lane === 'requests' ? this.#resumed.get(socket) : undefined;
    if (isShed === undefined) return queue.join(decide);
    this.#resumed.delete(socket);
    decide(isShed);
  }

  /**
   * Node accepts one connection in a turn. So while they keep coming, turns are kept empty: or else
   * new clients, and health checks, would wait unseen in the kernel's queue.
   */
  noteConnection(): void {
    this.#hasAccepted = true;
    this.#awaitTurnEnd();
  }

  /**
   * Queues a connection in place of its next request, which stays unread. Requests that wait in the
   * heap grow old there, and collecting them takes half of the CPU.
   */
  #pause({ socket, complete }: IncomingMessage): void {
    // Node sets this only on a connection that stays open and has no further request under way.
    const keepAlive = socket.timeout;
    // To read the rest of a body, Node would resume the connection ahead of its turn.
    if (!keepAlive || !complete || socket.isPaused()) return;
    // A connection that is not being read only looks idle.
    socket.pause().setTimeout(0);
    this.#awaitTurnEnd();
    this.#queues.requests.join((isShed) => {
      this.#resumed.set(socket.setTimeout(keepAlive).resume(), isShed);
    });
  }

  #awaitTurnEnd(): void {
    if (this.#isTurnEndDue) return;
    this.#isTurnEndDue = true;
    setImmediate(() => this.#endTurn());
  }

  #endTurn(): void {
    const { requests, logins } = this.#queues;
    const givesWay = this.#hasAccepted && ++this.#accepts < MOST_ACCEPTS;
    this.#isTurnEndDue = this.#hasAccepted = false;
    if (this.#resumed.size > 0) this.#resumed.clear();
    if (!givesWay) {
      this.#accepts = 0;
      requests.takeTurn(true);
      logins.takeTurn(!requests.isBehind);
    }
    if (givesWay || requests.length + logins.length + this.#resumed.size > 0) this.#awaitTurnEnd();
  }
}

interface Waiter {
  /** By the monotonic clock. */
  readonly since: number;
  readonly decide: (isShed: boolean) => void;
}

class Queue {
  readonly #limits: (typeof LIMITS)[Lane];
  /** Oldest first. */
  readonly #waiters: Waiter[] = [];
  /** How many more may start in this turn. */
  #room: number;

  constructor(limits: (typeof LIMITS)[Lane]) {
    this.#limits = limits;
    this.#room = limits.startsEachTurn;
  }

  get length(): number {
    return this.#waiters.length;
  }

  get isBehind(): boolean {
    return this.#hasWaited(BEHIND_AFTER);
  }

  join(decide: Waiter['decide']): void {
    if (this.length === 0 && this.#room > 0) {
      this.#room--;
      decide(false);
    } else if (this.length >= MOST_WAITING) decide(true);
    else this.#waiters.push({ since: performance.now(), decide });
  }

  /** Uses up the room of this turn, and makes that of the next. */
  takeTurn(mayStart: boolean): void {
    const { burst, startsEachTurn, refusalsEachTurn } = this.#limits;
    const starting = this.#waiters.splice(0, mayStart ? this.#room : 0);
    const refused = this.#waiters.splice(Math.max(burst, this.length - refusalsEachTurn));
    this.#room = mayStart ? startsEachTurn : 0;
    for (const { decide } of starting) decide(false);
    for (const { decide } of refused) decide(true);
    while (this.#hasWaited(LONGEST_WAIT)) this.#waiters.shift()?.decide(true);
  }

  #hasWaited(time: number): boolean {
    const oldest = this.#waiters[0];
    return oldest !== undefined && performance.now() - oldest.since > time;
  }
}
