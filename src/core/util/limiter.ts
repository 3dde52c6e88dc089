import pLimit, { type LimitFunction } from 'p-limit';
import { type GatewayError, unavailable } from './errors.js';
import { type Logger, logPacer } from './logger.js';
import { message } from './messages.js';
import type { Metrics } from './metrics.js';

export interface Limits {
  readonly atOnce: number;
  readonly mostWaiting: number;
  /** In milliseconds. */
  readonly longestWait: number;
}

/** Runs so many tasks at once. The rest wait in a queue that is bounded in length and in time. */
export class Limiter {
  readonly #limits: Limits;
  readonly #overloaded: () => Error;
  readonly #slots: LimitFunction;
  /** Ordinary tasks queue here first, so an urgent one waits behind one round of them at most. */
  readonly #ordinary: LimitFunction;
  /** The function that rejects each waiting task. */
  readonly #waiting = new Set<(error: Error) => void>();

  /** `overloaded` gives the error for each task that meets a bound. */
  constructor(limits: Limits, overloaded: () => Error) {
    this.#limits = limits;
    this.#overloaded = overloaded;
    this.#slots = pLimit(limits.atOnce);
    this.#ordinary = pLimit(limits.atOnce);
  }

  get running(): number {
    return this.#slots.activeCount;
  }

  /** Whether a new task would have to wait. */
  get isFull(): boolean {
    return this.running >= this.#limits.atOnce;
  }

  /** A task that is rejected while it waits is never started. */
  run<T>(task: () => T | Promise<T>, isUrgent = false): Promise<T> {
    if (!this.isFull) return this.#slots(task);
    const { mostWaiting, longestWait } = this.#limits;
    const queue = isUrgent ? this.#slots : this.#ordinary;
    if (queue.pendingCount >= mostWaiting) return Promise.reject(this.#overloaded());
    return new Promise((resolve, reject) => {
      const deadline = setTimeout(() => refuse(this.#overloaded()), longestWait).unref();
      const stopWaiting = (): boolean => {
        clearTimeout(deadline);
        return this.#waiting.delete(refuse);
      };
      const refuse = (error: Error): void => {
        if (stopWaiting()) reject(error);
      };
      const start = async (): Promise<void> => {
        if (stopWaiting()) resolve(await task());
      };
      this.#waiting.add(refuse);
      queue(isUrgent ? start : () => this.#slots(start)).catch(reject);
    });
  }

  /** For work that is no single task. Resolves to the function that gives the slot back. */
  acquire(isUrgent = false): Promise<() => void> {
    return new Promise((resolve, reject) => {
      this.run(() => new Promise<void>(resolve), isUrgent).catch(reject);
    });
  }

  rejectWaiting(error: Error): void {
    for (const refuse of this.#waiting) refuse(error);
  }
}

/** The queues that can shed work, as the log and the metrics name them. */
export type QueueName = 'requests' | 'logins' | 'callbacks' | 'refreshes' | 'store' | 'proxy';

/** Returns the function that counts and logs one task that a queue sheds, and gives its 503. */
export function shedding(queue: QueueName, logger: Logger, metrics: Metrics): () => GatewayError {
  // One error serves all, because a stack trace would cost more than the rest of the 503.
  const error = unavailable(message('error.overloaded'));
  const isTimeToLog = logPacer();
  let refused = 0;
  return () => {
    metrics.count('shed', queue);
    refused++;
    if (isTimeToLog()) {
      logger.warn(
        { event: 'overloaded', queue, refused },
        'The gateway is overloaded, and sheds work with 503. Nobody is signed out.',
      );
      refused = 0;
    }
    return error;
  };
}
