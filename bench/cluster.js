// Three replicas on one Redis Cluster of three primaries, with no routing by cookie: every replica
// is called with every session in use. The sizing in docs/performance.md rests on this.
import { request } from 'undici';
import { WITH_IDENTITY } from './lib/calls.js';
import { barChart } from './lib/chart.js';
import { load } from './lib/load.js';
import { freePort, startCluster } from './lib/processes.js';
import { latencyColumns, printTable, saveChart, whole } from './lib/report.js';
import { startRig } from './lib/rig.js';
import { seedSessions } from './lib/seed.js';

const REPLICAS = 3;
const IN_USE = 100_000;
const FOR_WARMING_UP = 20_000;
const TOUCH_EVERY = 300_000;
const LOGOUTS = 100;

export default async function cluster(options) {
  const { stored } = options;
  if (stored < IN_USE + FOR_WARMING_UP) {
    throw new Error(`--stored must be at least ${IN_USE + FOR_WARMING_UP}.`);
  }
  const [rig, { nodes, url }] = [await startRig(), await startCluster()];
  const env = rig.gatewayEnv(url);
  const usedBytes = () => sum(nodes.map((node) => node.usedBytes()));
  const emptyBytes = usedBytes();
  console.error(`Storing ${whole(stored)} sessions`);
  const others = await seedSessions(env, stored - IN_USE, { keep: FOR_WARMING_UP });
  const inUse = await seedSessions(env, IN_USE, { spread: TOUCH_EVERY });
  const bytesEach = (usedBytes() - emptyBytes) / stored;

  const replicas = [];
  while (replicas.length < REPLICAS) {
    const server = await rig.serve({ ...env, PORT: await freePort() });
    // Each begins at another place in the list.
    const first = Math.floor((replicas.length * IN_USE) / REPLICAS);
    replicas.push({ server, cookies: [...inUse.slice(first), ...inUse.slice(0, first)] });
  }
  async function loadAll(seconds, cookiesOf) {
    const before = nodes.map((node) => node.cpu());
    const runs = await Promise.all(
      replicas.map((replica) =>
        load({ ...WITH_IDENTITY, ...replica, cookies: cookiesOf(replica) }, seconds),
      ),
    );
    const requests = sum(runs.map((run) => run.requests));
    const most = (name) => Math.max(...runs.map((run) => run[name]));
    return {
      mostRequests: most('requests'),
      cpu: sum(runs.map((run) => run.cpu * run.requests)) / requests,
      redisCpu: sum(nodes.map((node, index) => node.cpu() - before[index])) / requests,
      rate: sum(runs.map((run) => run.rate)),
      ...Object.fromEntries(['p50', 'p99', 'memory'].map((name) => [name, most(name)])),
    };
  }

  await loadAll(8, () => others);
  const seconds = options.rounds * options.seconds;
  const cold = await loadAll(seconds, ({ cookies }) => cookies);
  if (cold.mostRequests > IN_USE) throw new Error('Sessions came twice. Give fewer --seconds.');
  const known = inUse.slice(0, 5000);
  await loadAll(4, () => known);
  const warm = await loadAll(seconds, () => known);

  const results = [
    { ...cold, name: 'Each is new to its replica' },
    { ...warm, name: 'Each is known to its replica' },
  ];
  printTable(
    results.map((result) => ({
      Sessions: result.name,
      'Gateway CPU µs': whole(result.cpu),
      'Redis CPU µs': whole(result.redisCpu),
      'Requests/s': whole(result.rate),
      ...latencyColumns(result),
    })),
  );
  const bars = results.flatMap(({ name, cpu, redisCpu }) => [
    { work: 'Proxied call', name: `lwa-gateway: ${name.toLowerCase()}`, cpu },
    { work: 'Proxied call', name: `Redis: ${name.toLowerCase()}`, cpu: redisCpu },
  ]);
  saveChart(options, 'cluster', barChart(bars));
  const keys = nodes.map((node) => whole(Number(node.command('dbsize'))));
  console.log(`${whole(stored)} sessions stored, at ${whole(bytesEach)} bytes each.`);
  console.log(`Keys on each primary: ${keys.join('; ')}.`);
  await checkLogouts(replicas, known.slice(0, LOGOUTS));
}

/** Every replica has these sessions opened. Each is ended at one, and tried at once at the others. */
async function checkLogouts([first, ...others], cookies) {
  async function statusOf({ server }, method, path, cookie) {
    const { statusCode, body } = await request(server.url + path, { method, headers: { cookie } });
    await body.dump();
    return statusCode;
  }
  for (const cookie of cookies) {
    const ended = await statusOf(first, 'POST', '/auth/logout', cookie);
    const after = await Promise.all(others.map((one) => statusOf(one, 'GET', '/identity', cookie)));
    if (ended !== 200 || after.some((status) => status !== 401)) {
      throw new Error(`A logout got ${ended}, and the other replicas then gave ${after.join()}.`);
    }
  }
  console.log(`${cookies.length} logouts at one replica held from the next request at the others.`);
}

function sum(numbers) {
  return numbers.reduce((total, number) => total + number, 0);
}
