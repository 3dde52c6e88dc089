// What each adapter adds to a route that does nothing else, against the same framework bare.
import { barChart } from './lib/chart.js';
import { interleave } from './lib/load.js';
import { startNext } from './lib/next.js';
import { latencyColumns, percentOver, printTable, saveChart, whole } from './lib/report.js';
import { signIn, startRig } from './lib/rig.js';

const FRAMEWORKS = ['Express', 'node:http', 'Fastify', 'Hono', 'Request and Response'];
const [BARE, OURS] = ['No sign-in', 'lwa-gateway'];

export default async function adapters(options) {
  const rig = await startRig();
  const cases = [];
  /** The bare route gets the cookie too, so that both parse the same request. */
  async function addPair(work, guarded, bare, barePath = '/me') {
    const call = { work, text: '@example.com', cookies: [await signIn(guarded)] };
    cases.push(
      { ...call, name: BARE, server: bare, path: barePath },
      { ...call, name: OURS, server: guarded, path: '/me' },
    );
  }
  const isChosen = (work) => new RegExp(options.only, 'i').test(work);

  for (const work of FRAMEWORKS.filter(isChosen)) {
    await addPair(work, await rig.framework(work, rig.gatewayEnv()), await rig.framework(work));
    if (work !== 'Express') continue;
    const server = await rig.expressOpenidConnect();
    const cookies = [await signIn(server, '/login')];
    cases.push({
      ...cases.at(-1),
      name: 'express-openid-connect',
      server,
      cookies,
      warmUpCalls: 5000,
    });
  }
  if (isChosen('Next.js')) {
    const server = await startNext(rig.gatewayEnv());
    await addPair('Next.js', server, server, '/bare');
  }

  const results = await interleave(cases, { ...options, only: '' });
  printTable(
    results.map((result) => {
      const bare = results.find(({ work }) => work === result.work);
      return {
        Framework: result.work,
        Guard: result.name,
        'CPU µs': whole(result.cpu),
        'Added µs': result === bare ? '' : whole(result.cpu - bare.cpu),
        Added: result === bare ? '' : percentOver(result.cpu, bare.cpu),
        ...latencyColumns(result),
      };
    }),
  );
  saveChart(options, 'adapters', barChart(results));
}
