// What the load shedder and the shutdown do to connections, turn by turn of the event loop.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { NO_METRICS } from '../../src/core/util/metrics.js';
import { LoadShedder } from '../../src/server/load-shedder.js';
import { drainOf } from '../../src/server/shutdown.js';
import { connectTo } from '../operations/support.js';
import { testLogger } from '../support/app.js';
import { onCleanup } from '../support/cleanup.js';
import { listen } from '../support/net.js';

const get = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;

describe('in a backlog', () => {
  /** A server that responds with its socket's timeout, behind 50 turns' worth of other requests. */
  async function startBehind() {
    let [now, isBusy] = [performance.now(), true];
    const hurried = jest.spyOn(performance, 'now').mockImplementation(() => now++);
    onCleanup(() => ((isBusy = false), hurried.mockRestore()));
    const shedder = new LoadShedder(testLogger(), NO_METRICS);
    const other = { req: { socket: {} }, on() {} };
    const join = () => isBusy && shedder.enter('requests', other, () => queueMicrotask(join));
    for (let count = 0; count < 50 * 64; count++) join();
    const finished = [];
    const server = await listen((req, res) =>
      shedder.enter('requests', res, () => {
        const note = () => finished.push([req.socket.isPaused(), !!req.socket.timeout]);
        res.on('finish', note).end(`${req.url} times out: ${!!req.socket.timeout}`);
      }),
    );
    return { client: await connectTo(server), finished };
  }

  test('the request after an upload that was refused early does not time out as if idle', async () => {
    const { client } = await startBehind();
    client.socket.on('data', () => client.socket.bytesWritten < 60 && sendRest());
    const sendRest = () => client.socket.write(`body${get('/stream')}`);
    client.socket.write('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\n');
    await client.received(/stream times out: false/);
  });

  test('nor does a connection that is paused after pipelined requests', async () => {
    const { client, finished } = await startBehind();
    client.socket.write(get('/first') + get('/second'));
    await client.received(/second/);
    expect(finished.at(-1)).toEqual([true, false]);
  });
});

test('a shutdown serves the request on a connection that was paused until a moment ago', async () => {
  const { server, url } = await listen((_req, res) => res.end('served'));
  const drain = drainOf(server);
  const paused = new Promise((resolve) =>
    server.once('request', ({ socket }, res) => res.on('finish', () => resolve(socket.pause()))),
  );
  const client = await connectTo({ url });
  client.socket.write(get('/first'));
  const socket = await paused;
  await client.received(/served/);
  client.socket.write(get('/second'));
  const drained = drain(5000);
  await nextTurn();
  socket.resume();
  // The rest of a long turn, in which the search for idle connections comes due.
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
  expect([(await client.closed).match(/served/g).length, await drained]).toEqual([2, 0]);
});
