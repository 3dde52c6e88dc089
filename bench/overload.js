// Offers each server five times what it can serve: proxied calls, and then unfinished logins. The
// server has one core. The load, the upstream and Redis share another.
import { execFileSync } from 'node:child_process';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { buildsOf } from './lib/builds.js';
import { Crowd, percentile } from './lib/crowd.js';
import { load, median, profile } from './lib/load.js';
import { freePort, startRedis, startServer, watchMemory } from './lib/processes.js';
import { printTable, whole } from './lib/report.js';
import { hasOauth2Proxy, PEER, signIn, startRig } from './lib/rig.js';
import { seedOauth2Proxy, seedSessions } from './lib/seed.js';

const [SERVER_CORE, LOAD_CORE] = ['0', '1'];
const TIMES_CAPACITY = 5;
const SESSIONS = 1000;
const PATH = '/identity';
const SIGNED_IN_RATE = 200;
/** The seconds in which a flood opens its connections. They have a column of their own. */
const ONSET = 5;
/** The seconds after a flood at which its clients give up. */
const PATIENCE = 5;
const NO_SHEDDING = `--import=${pathToFileURL('bench/lib/no-shedding.js')}`;

const withStatus = (results, wanted) => results.filter(({ status }) => status === wanted);
const p99 = (results) => (results.length > 0 ? whole(percentile(results, 0.99)) : '');
/** A process that is started afterwards inherits the core. */
const moveTo = (core) => execFileSync('taskset', ['-acp', core, String(process.pid)]);

export default async function overload(options) {
  moveTo(LOAD_CORE);
  const [rig, redis] = [await startRig(), await startRedis()];
  const [calls, logins] = [[], []];
  const wanted = new RegExp(options.only, 'i');
  for (const { name, start, isOurs, hasLogins } of serversOf(rig, redis, options)) {
    const floods = [['Calls', tooManyCalls, calls]];
    if (hasLogins) floods.push(['Logins', tooManyLogins, logins]);
    for (const [work, flood, rows] of floods) {
      if (!wanted.test(`${work} ${name}`)) continue;
      redis.command('flushall');
      moveTo(SERVER_CORE);
      const { server, cookies } = await start();
      moveTo(LOAD_CORE);
      const { row, isSound } = await flood({ work, name, server, cookies }, options);
      if (isOurs && !isSound) process.exitCode = 1;
      rows.push({ Server: name, ...row });
      console.error(`${work}, ${name}: ${Object.values(row).join(' | ')}`);
      await server.stop();
    }
  }
  printTable(calls);
  printTable(logins);
  if (wanted.test('Refusals')) await onlyRefusals(options);
}

function serversOf(rig, redis, options) {
  const gateway = (name, store, { build, env: more, isOurs } = {}) => ({
    name,
    isOurs,
    hasLogins: true,
    async start() {
      const env = rig.gatewayEnv(store);
      const cookies = await seedSessions(env, SESSIONS);
      return { cookies, server: await rig.serve({ ...env, ...more }, { build }) };
    },
  });
  async function startPeer() {
    const server = await rig.oauth2Proxy(redis.url);
    const cookie = await signIn(server, '/oauth2/start');
    return { server, cookies: await seedOauth2Proxy(redis.url, cookie, SESSIONS) };
  }
  return [
    ...buildsOf(options).map(({ label, build }) =>
      gateway(`${label}, Redis`, redis.url, { build, isOurs: !build }),
    ),
    gateway('lwa-gateway, embedded', undefined, { isOurs: true }),
    gateway('Shedding off, Redis', redis.url, { env: { NODE_OPTIONS: NO_SHEDDING } }),
    ...(hasOauth2Proxy() ? [{ name: PEER, start: startPeer }] : []),
    { name: 'Bare undici proxy', start: async () => ({ server: await rig.bareProxy() }) },
  ];
}

/** The rate on 32 connections, once the server is warm. V8's compiler shares its core, and is slow. */
async function capacityOf(call) {
  await load(call, call.server.isNode ? 8 : 1);
  const rates = [];
  while (rates.length < 5) rates.push((await load(call, 1)).rate);
  return median(rates);
}

/**
 * Resolves to the results of `all` calls, of those that were `due` after the onset, and of those
 * that `ended` between the onset and the flood's end.
 */
async function offer(crowd, rate, seconds, path, cookies) {
  const from = performance.now() + ONSET * 1000;
  const isAfterOnset = (time) => time >= from && time < from + seconds * 1000;
  const givingUp = setTimeout(() => crowd.close(), (ONSET + seconds + PATIENCE) * 1000);
  const all = await crowd.offer(rate, ONSET + seconds, path, cookies);
  clearTimeout(givingUp);
  return {
    all,
    due: all.filter(({ dueAt }) => isAfterOnset(dueAt)),
    ended: all.filter(({ dueAt, ms }) => isAfterOnset(dueAt + ms)),
  };
}

async function tooManyCalls(one, options) {
  const [{ server, cookies }, { seconds, connections }] = [one, options];
  const capacity = await capacityOf({ server, path: PATH, cookies });
  const [crowd, peakMb] = [new Crowd(server, connections), watchMemory(server)];
  const flood = () => offer(crowd, TIMES_CAPACITY * capacity, seconds, PATH, cookies);
  const [{ all, due, ended }, health] = await Promise.all([
    flood(),
    checkHealth(server, one.name === PEER ? '/ping' : '/healthz', ONSET + seconds),
  ]);
  const share = (results) => (results.length / seconds / capacity).toFixed(2);
  const failed = all.length - withStatus(all, 200).length - withStatus(all, 503).length;
  const isHealthy = withStatus(health, 200).length === health.length;
  const hasRecovered = failed === 0 && (await recovers(crowd, capacity / 4, cookies));
  const row = {
    'Capacity/s': whole(capacity),
    'Offered/s': whole(TIMES_CAPACITY * capacity),
    Sent: share(due),
    Served: share(withStatus(ended, 200)),
    Refused: share(withStatus(ended, 503)),
    'p99 served, ms': p99(withStatus(due, 200)),
    'p99 refused, ms': p99(withStatus(due, 503)),
    'With the onset': p99(withStatus(all, 503)),
    Failed: `${whole((100 * failed) / all.length)}%`,
    'Slowest health check, ms': isHealthy ? whole(percentile(health, 1)) : 'failed',
    'Peak MB': whole(peakMb()),
  };
  await profile(one, options, flood);
  crowd.close();
  return { row, isSound: isHealthy && hasRecovered };
}

async function tooManyLogins({ server, cookies }, { seconds, connections }) {
  const [strangers, users] = [new Crowd(server, connections), new Crowd(server)];
  await load({ server, path: PATH, cookies }, 1);
  // The first login waits for the provider's metadata.
  await strangers.call('/auth/login');
  const capacity = await capacityOf({ server, path: '/auth/login', status: 302 });
  const [logins, { all: calls }] = await Promise.all([
    offer(strangers, TIMES_CAPACITY * capacity, seconds, '/auth/login'),
    offer(users, SIGNED_IN_RATE, seconds, PATH, cookies),
  ]);
  for (const crowd of [strangers, users]) crowd.close();
  const share = (results) => (results.length / seconds / capacity).toFixed(2);
  const lost = calls.length - withStatus(calls, 200).length;
  const row = {
    'Logins/s': whole(capacity),
    'Offered/s': whole(TIMES_CAPACITY * capacity),
    Sent: share(logins.due),
    Served: share(withStatus(logins.ended, 302)),
    'p99 refused, ms': p99(withStatus(logins.due, 503)),
    'Signed-in calls lost': `${lost} of ${whole(calls.length)}`,
    'Their p50, ms': whole(percentile(calls, 0.5)),
    'Their p99, ms': p99(calls),
  };
  return { row, isSound: lost === 0 };
}

/** Shows the most that the crowd can send, and the least that a refusal can cost. */
async function onlyRefusals({ seconds, connections }) {
  moveTo(SERVER_CORE);
  const port = await freePort();
  const server = await startServer('node', [resolve('bench/apps/refuser.js')], { port });
  moveTo(LOAD_CORE);
  const crowd = new Crowd(server, connections);
  const rows = [];
  for (const rate of [40_000, 60_000]) {
    const before = server.cpu();
    const { all, due } = await offer(crowd, rate, seconds, PATH);
    rows.push({
      Server: 'Bare node:http, only 503',
      'Offered/s': whole(rate),
      'Sent/s': whole(due.length / seconds),
      'p99, ms': p99(due),
      'CPU µs': whole((server.cpu() - before) / all.length),
    });
  }
  crowd.close();
  printTable(rows);
}

/** Each check comes on a new connection, as an orchestrator's does. */
async function checkHealth(server, path, seconds) {
  const [probers, checks] = [[], []];
  while (checks.length < seconds) {
    probers.push(new Crowd(server));
    checks.push(probers.at(-1).call(path));
    await sleep(1000);
  }
  await Promise.race([Promise.all(checks), sleep(PATIENCE * 1000)]);
  for (const prober of probers) prober.close();
  return Promise.all(checks);
}

/** Whether an ordinary load straight after the flood is all served. */
async function recovers(crowd, rate, cookies) {
  const results = await crowd.offer(rate, 1, PATH, cookies);
  return withStatus(results, 200).length === results.length;
}
