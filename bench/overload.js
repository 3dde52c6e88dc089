// Offers a gateway five times what it can serve: first proxied calls, then unfinished logins. A call
// needs a free connection, so fewer are sent once the crowd's are all waiting.
import { setTimeout as sleep } from 'node:timers/promises';
import { Crowd, percentile } from './lib/crowd.js';
import { everyStore } from './lib/every-store.js';
import { load } from './lib/load.js';
import { printTable, whole } from './lib/report.js';
import { watchMemory } from './lib/processes.js';
import { startRig } from './lib/rig.js';
import { seedSessions } from './lib/seed.js';

const TIMES_CAPACITY = 5;
const PATH = '/identity';
const SIGNED_IN_RATE = 200;

const withStatus = (results, ...wanted) => results.filter(({ status }) => wanted.includes(status));

export default async function overload({ only, seconds }) {
  const rig = await startRig();
  const [calls, logins] = [[], []];
  for await (const [name, store] of everyStore(only)) {
    const env = rig.gatewayEnv(store);
    const cookies = await seedSessions(env, 1000);
    const server = await rig.serve(env);
    calls.push({ Store: name, ...(await tooManyCalls(server, cookies, seconds)) });
    logins.push({ Store: name, ...(await tooManyLogins(server, cookies, seconds)) });
    await server.stop();
  }
  printTable(calls);
  printTable(logins);
}

async function capacityOf(call) {
  await load(call, 4);
  return (await load(call, 2)).rate;
}

async function tooManyCalls(server, cookies, seconds) {
  const capacity = await capacityOf({ server, path: PATH, cookies });
  const [crowd, peakMb] = [new Crowd(server), watchMemory(server)];
  const [results, health] = await Promise.all([
    crowd.offer(TIMES_CAPACITY * capacity, seconds, PATH, cookies),
    checkHealth(server, seconds),
  ]);
  const served = withStatus(results, 200);
  const recovery = await recoveryOf(crowd, capacity / 4, cookies);
  crowd.close();
  const wrong = results.length - withStatus(results, 200, 503).length;
  const isHealthy = withStatus(health, 200).length === health.length;
  if (wrong > 0 || !isHealthy) process.exitCode = 1;
  return {
    'Capacity/s': whole(capacity),
    Sent: `${(results.length / seconds / capacity).toFixed(1)}×`,
    Served: `${(served.length / seconds / capacity).toFixed(2)}×`,
    'p99 of served, ms': whole(percentile(served, 0.99)),
    'p99 of refused, ms': whole(percentile(withStatus(results, 503), 0.99)),
    'Neither 200 nor 503': wrong,
    'Slowest /healthz, ms': isHealthy ? whole(percentile(health, 1)) : 'failed',
    'Peak MB': whole(peakMb()),
    'Recovery, s': recovery,
  };
}

async function tooManyLogins(server, cookies, seconds) {
  const [strangers, users] = [new Crowd(server), new Crowd(server)];
  // The first login waits for the provider's metadata.
  await strangers.call('/auth/login');
  const capacity = await capacityOf({ server, path: '/auth/login', status: 302 });
  const [logins, calls] = await Promise.all([
    strangers.offer(TIMES_CAPACITY * capacity, seconds, '/auth/login'),
    users.offer(SIGNED_IN_RATE, seconds, PATH, cookies),
  ]);
  for (const crowd of [strangers, users]) crowd.close();
  const refused = calls.length - withStatus(calls, 200).length;
  if (refused > 0) process.exitCode = 1;
  return {
    'Logins/s at most': whole(capacity),
    Sent: `${(logins.length / seconds / capacity).toFixed(1)}×`,
    'Logins shed': `${whole((100 * withStatus(logins, 503).length) / logins.length)}%`,
    'Signed-in calls refused': `${refused} of ${whole(calls.length)}`,
    'Their p99, ms': whole(percentile(calls, 0.99)),
  };
}

/** Each check comes on a new connection, as an orchestrator's does. */
async function checkHealth(server, seconds) {
  const checks = [];
  while (checks.length < seconds) {
    const prober = new Crowd(server);
    checks.push(prober.call('/healthz').finally(() => prober.close()));
    await sleep(1000);
  }
  return Promise.all(checks);
}

/** The seconds before the first in which an ordinary load is all served, and quickly. */
async function recoveryOf(crowd, rate, cookies) {
  for (let second = 0; second < 30; second++) {
    const results = await crowd.offer(rate, 1, PATH, cookies);
    const isServed = withStatus(results, 200).length === results.length;
    if (isServed && percentile(results, 0.99) < 250) return second;
  }
  process.exitCode = 1;
  return 'none';
}
