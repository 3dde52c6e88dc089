// Clients that do not wait for each other. wrk sends a request only when the last is back, so it
// slows down with the server, and cannot overload it.
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const MOST_CONNECTIONS = 15_000;
/** With more, this process would stall, and count its own delay as the server's. */
const OPENED_EACH_TURN = 50;
/** The server closes an idle connection in the end, and a call sent just then would be lost. */
const LONGEST_IDLE = 30_000;

export class Crowd {
  #port;
  #idle = [];
  #sockets = new Set();

  constructor({ url }) {
    this.#port = new URL(url).port;
  }

  /** Resolves to the status, 0 if the connection failed, and the milliseconds with any connecting. */
  call(path, cookie = '') {
    const sentAt = performance.now();
    while (this.#idle.at(-1)?.idleSince < sentAt - LONGEST_IDLE) this.#idle.pop().destroy();
    const socket = this.#idle.pop() ?? this.#connect();
    socket.write(`GET ${path} HTTP/1.1\r\nHost: 127.0.0.1\r\nCookie: ${cookie}\r\n\r\n`, 'latin1');
    return new Promise((resolve) => {
      socket.onResponse = (status) => resolve({ status, ms: performance.now() - sentAt });
    });
  }

  /** Makes `rate` calls a second. One that finds no connection free, and may open none, is left out. */
  async offer(rate, seconds, path, cookies = ['']) {
    const [startedAt, calls] = [performance.now(), []];
    let due = 0;
    for (let elapsed = 0; elapsed < seconds; elapsed = (performance.now() - startedAt) / 1000) {
      const most = Math.min(this.#sockets.size + OPENED_EACH_TURN, MOST_CONNECTIONS);
      for (; due < rate * elapsed; due++) {
        if (this.#idle.length === 0 && this.#sockets.size >= most) continue;
        calls.push(this.call(path, cookies[due % cookies.length]));
      }
      await sleep(2);
    }
    return Promise.all(calls);
  }

  close() {
    for (const socket of this.#sockets) socket.destroy();
  }

  #connect() {
    const socket = connect({ port: this.#port, host: '127.0.0.1', noDelay: true });
    let text = '';
    this.#sockets.add(socket);
    socket.on('data', (bytes) => {
      text += bytes.latin1Slice();
      const headEnd = text.indexOf('\r\n\r\n');
      const length = Number(/content-length: (\d+)/i.exec(text)?.[1]);
      if (headEnd === -1 || text.length < headEnd + 4 + length) return;
      socket.onResponse(Number(text.slice(9, 12)));
      text = '';
      socket.idleSince = performance.now();
      this.#idle.push(socket);
    });
    socket.on('error', () => undefined);
    return socket.on('close', () => {
      this.#sockets.delete(socket);
      socket.idleSince = -Infinity;
      socket.onResponse(0);
    });
  }
}

export function percentile(results, share) {
  const times = Float64Array.from(results, ({ ms }) => ms).sort();
  return times[Math.ceil(times.length * share) - 1];
}
