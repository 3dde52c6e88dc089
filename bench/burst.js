// 10,000 sessions whose tokens have expired each make a call that needs one, all at once.
import { Crowd, percentile } from './lib/crowd.js';
import { everyStore } from './lib/every-store.js';
import { printTable, whole } from './lib/report.js';
import { watchMemory } from './lib/processes.js';
import { startRig } from './lib/rig.js';
import { seedSessions } from './lib/seed.js';

const SESSIONS = 10_000;
const TWO_HOURS = 7_200_000;

export default async function burst({ only, latency }) {
  const rig = await startRig();
  const provider = await rig.tokenEndpoint(latency);
  const rows = [];
  for await (const [name, store] of everyStore(only)) {
    const env = provider.gatewayEnv(store);
    const cookies = await seedSessions(env, SESSIONS, { age: TWO_HOURS });
    const server = await rig.serve(env);
    const [crowd, peakMb] = [new Crowd(server), watchMemory(server)];
    const results = await Promise.all(cookies.map((cookie) => crowd.call('/token', cookie)));
    const { calls, most } = await provider.counts();
    const served = results.filter(({ status }) => status === 200).length;
    if (served < SESSIONS) process.exitCode = 1;
    rows.push({
      Store: name,
      Served: whole(served),
      'Got 503': whole(results.filter(({ status }) => status === 503).length),
      Refreshes: whole(calls),
      'Most at once': most,
      'Last one, s': (percentile(results, 1) / 1000).toFixed(1),
      'Peak MB': whole(peakMb()),
    });
    console.error(`${name}: ${whole(served)} served`);
    crowd.close();
    await server.stop();
  }
  printTable(rows);
}
