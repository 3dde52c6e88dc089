// Memory over a long run at a fixed rate: calls on 10,000 sessions, while other users sign in,
// connect an account, hold streams open and leave.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { request } from 'undici';
import { WebSocket, WebSocketServer } from 'ws';
import { FORWARD_AUTH, SESSION, WITH_IDENTITY, WITH_TOKEN } from './lib/calls.js';
import { lineChart } from './lib/chart.js';
import { Crowd, percentile } from './lib/crowd.js';
import { median } from './lib/load.js';
import { scratch } from './lib/processes.js';
import { latencyColumns, printTable, saveChart, whole } from './lib/report.js';
import { signIn, startRig } from './lib/rig.js';
import { seedSessions } from './lib/seed.js';

const SESSIONS = 10_000;
const CALLS = [SESSION, FORWARD_AUTH, WITH_TOKEN, WITH_IDENTITY];
const CALLS_A_VISIT = 200;
const VISIT_MS = 20_000;

export default async function soak(options) {
  const rig = await startRig();
  const env = rig.gatewayEnv();
  const cookies = await seedSessions(env, SESSIONS, { spread: 300_000 });
  const server = await rig.serve(env, { file: configFor(rig, env, await startStreams()) });
  const crowd = new Crowd(server);
  const totals = { calls: 0, visits: 0, failures: 0 };
  const visits = new Set();
  function fail(reason) {
    if (totals.failures++ < 10) console.error(reason);
  }

  const arrivals = setInterval(
    () => {
      const visiting = visit(server, totals.visits++).catch(fail);
      visits.add(visiting);
      void visiting.then(() => visits.delete(visiting));
    },
    (1000 * CALLS_A_VISIT) / options.rate,
  );
  const rows = [];
  for (let minute = 1; minute <= options.minutes; minute++) {
    const offers = CALLS.map(({ path }, index) => {
      const own = cookies.filter((_, at) => at % CALLS.length === index);
      return crowd.offer(options.rate / CALLS.length, 60, path, own);
    });
    const [memory, ...offered] = await Promise.all([sampleForAMinute(server), ...offers]);
    const results = offered.flat();
    for (const { status } of results) if (status !== 200) fail(`A call got ${status}.`);
    totals.calls += results.length;
    rows.push({ minute, ...memory, p50: percentile(results, 0.5), p99: percentile(results, 0.99) });
    console.error(`Minute ${minute}: ${whole(memory.resident)} MB, heap ${whole(memory.heap)} MB`);
  }
  clearInterval(arrivals);
  await Promise.all(visits);

  printTable(
    rows.map((row) => ({
      Minute: row.minute,
      'Resident MB': whole(row.resident),
      'Heap and buffers MB': whole(row.heap),
      ...latencyColumns(row),
    })),
  );
  const series = {
    Resident: rows.map(({ resident }) => resident),
    'Heap and buffers': rows.map(({ heap }) => heap),
  };
  saveChart(options, 'soak', lineChart('Median MB in each minute', series));
  console.log(
    `${whole(totals.calls)} calls and ${whole(totals.visits)} visits, each with a login, a connection and two streams. ${totals.failures} failed.`,
  );
  if (totals.failures > 0) process.exitCode = 1;
}

async function sampleForAMinute(server) {
  const [resident, heap] = [[], []];
  for (const end = performance.now() + 59_000; performance.now() < end; await sleep(500)) {
    resident.push(server.residentMb());
    heap.push(await server.heapMb());
  }
  return { resident: median(resident), heap: median(heap) };
}

/** One user's stay. Every second one signs out, and the others leave their session and connection. */
async function visit(server, number) {
  const cookie = await signIn(server, '/auth/login', `visitor${number}`);
  async function call(method, path) {
    const { statusCode, body } = await request(server.url + path, { method, headers: { cookie } });
    const text = await body.text();
    if (statusCode >= 300) throw new Error(`${method} ${path} got ${statusCode}.`);
    return text;
  }
  await signIn(server, '/auth/connect/files', `account${number}`, cookie);
  await call('GET', '/files/item');

  const events = await request(`${server.url}/streams/events`, { headers: { cookie } });
  const socket = new WebSocket(`${server.url}/streams/socket`, { headers: { cookie } });
  events.body.on('error', () => undefined);
  if (events.statusCode !== 200) throw new Error(`An event stream got ${events.statusCode}.`);
  await Promise.all([once(events.body, 'data'), once(socket, 'message'), sleep(VISIT_MS)]);
  events.body.destroy();
  socket.close();

  if (number % 2 === 0) return;
  const { connections } = JSON.parse(await call('GET', '/auth/connections'));
  await call('DELETE', `/auth/connections/${connections[0].id}`);
  await call('POST', '/auth/logout');
}

/** An upstream that sends one event, or one WebSocket message, each second. */
async function startStreams() {
  function eachSecond(stream, send) {
    const timer = setInterval(send, 1000);
    stream.on('close', () => clearInterval(timer)).on('error', () => undefined);
  }
  const server = createServer((req, res) => {
    res.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
    eachSecond(res, () => res.write('data: tick\n\n'));
  });
  new WebSocketServer({ server }).on('connection', (socket) =>
    eachSecond(socket, () => socket.send('tick')),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

function configFor({ routes, upstream }, env, streamsUrl) {
  const file = join(scratch, 'soak.json');
  const client = { clientId: env.LWA_CLIENT_ID, clientSecret: env.LWA_CLIENT_SECRET };
  const config = {
    providers: { api: { issuer: env.LWA_OIDC_ISSUER, ...client, login: false } },
    connectors: { files: { type: 'oidc', provider: 'api', scope: 'openid email' } },
    routes: [
      ...routes,
      { path: '/streams', target: streamsUrl },
      { path: '/files', target: upstream.url, forward: 'token', connector: 'files' },
    ],
  };
  writeFileSync(file, JSON.stringify(config));
  return file;
}
