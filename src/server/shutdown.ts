import type { Server, ServerResponse } from 'node:http';
import { Server as NetServer, type Socket } from 'node:net';
import type { Settings } from '../config/settings.js';
import { SECOND, within } from '../core/util/clock.js';
import type { Logger } from '../core/util/logger.js';

/** How long requests under way get to finish. */
export const DRAIN_TIME = 10 * SECOND;
const LAST_WRITES = 2 * SECOND;

/** Requests, then a refresh that began at their last moment, then its write and the store's close. */
export function longestShutdown({ providerTimeout }: Settings): number {
  return DRAIN_TIME + providerTimeout + 6 * SECOND;
}

/**
 * Resolves to the first signal to stop. Later ones are ignored, because a terminal, npm and the
 * primary process may each pass the same one on.
 */
export function stopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, resolve);
  });
}

/** Runs `close`, and sees that the process ends: with status 1 if that takes over `limit`. */
export async function exitAfter(
  close: () => Promise<void>,
  limit: number,
  logger: Logger,
): Promise<void> {
  const overdue = setTimeout(() => {
    logger.error({ event: 'stop_overdue' }, 'The shutdown did not finish in time');
    process.exit(1);
  }, limit);
  await close();
  clearTimeout(overdue);
  // A process that runs out of work has written its whole log. This is for one that does not.
  setTimeout(() => process.exit(), LAST_WRITES).unref();
}

/** A client that is between two requests gets this long to send the next, and be told to leave. */
const LINGER = 250;

/** Stops listening and waits for responses under way. Resolves to how many connections it cut. */
type Drain = (patience: number) => Promise<number>;

/** Follows a server's connections from now on, so that it can be closed without losing a response. */
export function drainOf(server: Server): Drain {
  const latestResponses = new Map<Socket, ServerResponse | undefined>();
  let isDraining = false;

  server.on('connection', (socket: Socket) => {
    if (!latestResponses.has(socket)) socket.once('close', () => latestResponses.delete(socket));
    latestResponses.set(socket, undefined);
  });
  server.prependListener('request', ({ socket }, res) => {
    if (latestResponses.has(socket)) latestResponses.set(socket, res);
    if (isDraining) res.shouldKeepAlive = false;
    res.on('finish', forget);
  });

  /** Kept until its connection's next request, each response would age in the heap, at great cost. */
  function forget(this: ServerResponse): void {
    const { socket } = this.req;
    if (latestResponses.get(socket) === this) latestResponses.set(socket, undefined);
  }

  /** On a connection that the load shedder has paused, a request may lie unread. */
  function isIdle(socket: Socket): boolean {
    return !socket.isPaused() && (latestResponses.get(socket)?.writableFinished ?? true);
  }

  function closeIdle(): void {
    const idle = [...latestResponses.keys()].filter(isIdle);
    // Timers run before sockets are read, so first let in what came during the last turn.
    setImmediate(() => {
      for (const socket of idle.filter(isIdle)) socket.destroy();
    });
  }

  return async (patience) => {
    isDraining = true;
    for (const res of latestResponses.values()) if (res) res.shouldKeepAlive = false;
    // The HTTP server's own `close` cuts a response that has ended but is still on its way out.
    const closed = new Promise((resolve) => NetServer.prototype.close.call(server, resolve));
    const sweeper = setInterval(closeIdle, LINGER);
    await within(patience, closed);
    clearInterval(sweeper);
    const left = [...latestResponses.keys()].filter((socket) => !socket.destroyed);
    for (const socket of left) socket.destroy();
    return left.length;
  };
}
