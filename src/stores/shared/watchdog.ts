import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';

const TICK_MS = 100;
const DEADLINE_TICKS = 15;
const CLOSE_GRACE_MS = 250;

/** One wait for a store. */
export interface Call {
  /** Set once the caller has been given an error. Nothing more may be sent for the call. */
  failure?: Error;
  /** Set while it waits in a queue of ours. Its time starts again afterwards. */
  isQueued: boolean;
  /** How many ticks it has waited for the server. */
  ticks: number;
  readonly isAwaited: boolean;
  onFailure: ((error: Error) => void) | undefined;
}

/**
 * Gives calls 1.5 seconds of the server's time. `AbortSignal.timeout` would also count waits in our
 * own queues and stalls of the event loop, and so take a busy gateway for a dead store. This counts
 * the ticks of one timer, which also spares each request a timer of its own.
 */
export class Watchdog {
  readonly #calls = new Set<Call>();
  #timer: NodeJS.Timeout | undefined;
  #awaited = 0;
  #closed = false;

  /** Settles as `work` does, or rejects at the deadline. The process may exit amid background work. */
  run<T>(work: (call: Call) => Promise<T>, isBackground = false): Promise<T> {
    if (this.#closed) return Promise.reject(new Error('The store is closed.'));
    return new Promise((resolve, reject) => {
      const call = this.start(reject, !isBackground);
      work(call).then(
        (result) => {
          this.stop(call);
          resolve(result);
        },
        (error: unknown) => this.#fail(call, error as Error),
      );
    });
  }

  start(onFailure: (error: Error) => void, isAwaited = false): Call {
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS).unref();
    // Sockets are unreferenced, so the timer is what keeps the process alive for a response.
    if (isAwaited && this.#awaited++ === 0) this.#timer.ref();
    const call: Call = { isQueued: false, ticks: 0, isAwaited, onFailure };
    this.#calls.add(call);
    return call;
  }

  stop(call: Call): void {
    // A set's outgrown tables keep their entries until a full collection, and this leads to the response.
    call.onFailure = undefined;
    if (this.#calls.delete(call) && call.isAwaited && --this.#awaited === 0) this.#timer?.unref();
  }

  /** Gives the calls under way a moment to end, runs `release`, and rejects what is left. */
  async close(release: () => void): Promise<void> {
    const giveUpAt = performance.now() + CLOSE_GRACE_MS;
    // A store's call may not have reached the watchdog yet.
    await nextTurn();
    while (this.#calls.size > 0 && performance.now() < giveUpAt) await sleep(5);
    this.#closed = true;
    release();
    const error = new Error('The store is closed.');
    for (const call of this.#calls) this.#fail(call, error);
    clearInterval(this.#timer);
  }

  #tick(): void {
    let error: Error | undefined;
    for (const call of this.#calls) {
      call.ticks = call.isQueued ? 0 : call.ticks + 1;
      if (call.ticks < DEADLINE_TICKS) continue;
      error ??= new Error('The store did not answer within 1.5 seconds.');
      this.#fail(call, error);
    }
    if (this.#calls.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  #fail(call: Call, error: Error): void {
    call.failure ??= error;
    call.onFailure?.(error);
    this.stop(call);
  }
}
