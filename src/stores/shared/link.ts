import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { StoreBusyError } from '../../core/store/store.js';
import { reasonOf } from '../../core/util/errors.js';
import { Limiter } from '../../core/util/limiter.js';
import type { Health } from './errors.js';
import type { Call, Watchdog } from './watchdog.js';

const CONNECT_TIMEOUT_MS = 2000;
const RETRY_PAUSE_MS = 100;
const QUEUE = { mostWaiting: 20_000, longestWait: 10_000 };

/** How a link makes and judges its connections. */
export interface Driver<Client extends object> {
  /** How many exchanges the driver can have under way without queueing them itself. */
  readonly atOnce: number;
  /** Loads the driver. It may take long on a busy machine, which says nothing of the server. */
  load(): Promise<unknown>;
  /** Opens a connection that `signal` destroys. It calls `lost` if the connection ends by itself. */
  connect(signal: AbortSignal, lost: () => void): Promise<Client>;
  /** Whether the connection that gave this error is of no more use. */
  isFatal(error: unknown): boolean;
}

type Exchange<Client, T> = (client: Client, call: Call) => Promise<T>;

interface Connection<Client> {
  readonly client: Client;
  readonly limiter: Limiter;
  /** How many exchanges are under way or queued. */
  exchanges: number;
  /** Runs while there is any exchange, and starts again with each response. */
  silence?: Call | undefined;
  /** Destroys the connection, with all that is queued on it. */
  readonly drop: (error: unknown) => void;
}

/**
 * A connection to one server, made again whenever a call needs it. Calls that find it missing
 * share one attempt, and fail with it: nothing queues up through an outage.
 */
export class ServerLink<Client extends object> {
  readonly #driver: Driver<Client>;
  readonly #watchdog: Watchdog;
  readonly #health: Health;
  #connection: Connection<Client> | undefined;
  #attempt: Promise<Connection<Client>> | undefined;
  #lifetime: AbortController | undefined;
  #retryAt = 0;
  #closed = false;

  constructor(driver: Driver<Client>, watchdog: Watchdog, health: Health) {
    this.#driver = driver;
    this.#watchdog = watchdog;
    this.#health = health;
    // Connecting ahead of the first call puts a fault in the log from the start.
    this.#connect().catch(() => undefined);
  }

  /** Whether it is connecting, or waiting for a response. */
  get isBusy(): boolean {
    return this.#attempt !== undefined || !!this.#connection?.exchanges;
  }

  /**
   * Runs one exchange with the server, after those that wait already unless it is urgent. Only a
   * server that responds to nothing loses its connection: one late response does not show that.
   */
  use<T>(exchange: Exchange<Client, T>, priority?: 'urgent' | 'background'): Promise<T> {
    const run = (call: Call): Promise<T> => this.#exchange(call, exchange, priority === 'urgent');
    return this.#watchdog.run(run, priority === 'background');
  }

  async #exchange<T>(call: Call, exchange: Exchange<Client, T>, isUrgent: boolean): Promise<T> {
    const connection = this.#connection ?? (await this.#connect());
    const silence = (connection.silence ??= this.#watchdog.start(connection.drop));
    const send = async (): Promise<T> => {
      call.isQueued = false;
      if (call.failure) throw call.failure;
      try {
        return await exchange(connection.client, call);
      } catch (error) {
        if (error !== call.failure && this.#driver.isFatal(error)) connection.drop(error);
        throw error;
      } finally {
        silence.ticks = 0;
      }
    };
    connection.exchanges++;
    call.isQueued = true;
    try {
      return await connection.limiter.run(send, isUrgent);
    } finally {
      if (--connection.exchanges === 0) {
        this.#watchdog.stop(silence);
        connection.silence = undefined;
      }
    }
  }

  close(): void {
    this.#closed = true;
    this.#connection = undefined;
    this.#lifetime?.abort(new Error('The connection to the store was closed.'));
  }

  #connect(): Promise<Connection<Client>> {
    return (this.#attempt ??= this.#tryToConnect().finally(() => (this.#attempt = undefined)));
  }

  async #tryToConnect(): Promise<Connection<Client>> {
    const pause = this.#retryAt - performance.now();
    if (pause > 0) await sleep(pause, undefined, { ref: false });
    const lifetime = new AbortController();
    const end = (): void => {
      if (this.#lifetime === lifetime) this.#connection = undefined;
      lifetime.abort();
    };
    const drop = (error: unknown): void => {
      if (!lifetime.signal.aborted) this.#failed(error);
      end();
    };
    try {
      await this.#driver.load();
      if (this.#closed) throw new Error('it is closed');
      this.#lifetime = lifetime;
      setMaxListeners(0, lifetime.signal);
      const client = await Promise.race([
        this.#driver.connect(lifetime.signal, end),
        sleep(CONNECT_TIMEOUT_MS, undefined, { ref: false }),
      ]);
      if (!client) throw new Error('The server did not answer.');
      lifetime.signal.throwIfAborted();
      this.#health.worked();
      const limits = { ...QUEUE, atOnce: this.#driver.atOnce };
      const limiter = new Limiter(limits, () => new StoreBusyError());
      lifetime.signal.addEventListener('abort', () =>
        limiter.rejectWaiting(new Error('The connection to the store was lost.')),
      );
      return (this.#connection = { client, limiter, exchanges: 0, drop });
    } catch (error) {
      this.#failed(error);
      end();
      // eslint-disable-next-line preserve-caught-error -- A driver's error may hold the password.
      throw new Error(`Cannot reach the store: ${reasonOf(error)}`);
    }
  }

  #failed(error: unknown): void {
    this.#retryAt = performance.now() + RETRY_PAUSE_MS;
    if (!this.#closed) this.#health.failed(error);
  }
}
