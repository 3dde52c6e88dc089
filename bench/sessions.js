// The cost of one request with 100,000 sessions in use, in the gateway and in oauth2-proxy.
// Some of a gateway's work comes due by the clock, so it is kept under load from its first call to
// its last. The peers, which have no such work, run before, between and after the gateways.
import { buildsOf } from './lib/builds.js';
import { BARE_PROXY, BARE_SERVER, byWork, gatewayCalls, PEER_CALLS } from './lib/calls.js';
import { barChart } from './lib/chart.js';
import { load, mediansOf, profile, warmUp } from './lib/load.js';
import { startRedis } from './lib/processes.js';
import { printAgainst, saveChart, whole } from './lib/report.js';
import { hasOauth2Proxy, PEER, signIn, startRig } from './lib/rig.js';
import { seedOauth2Proxy, seedSessions } from './lib/seed.js';

const IN_USE = 100_000;
/** How often the gateway writes a session's last use. */
const TOUCH_EVERY = 300_000;
/** How long it reuses an identity token. In a run of just this length, it signs one a session. */
const TOKEN_SECONDS = 60;

export default async function sessions(options) {
  const rig = await startRig();
  const peers = (await startPeers(rig)).filter(isChosen(options));
  const results = [];
  const peerRounds = peers.map(() => []);
  async function measurePeers() {
    for (const [index, peer] of peers.entries()) {
      peerRounds[index].push(await load(peer, options.seconds));
    }
  }

  for (const peer of peers) await warmUp(peer);
  await measurePeers();
  for (const { label, build } of buildsOf(options)) {
    for (const store of ['embedded', 'Redis']) {
      const calls = gatewayCalls(`${label}, ${store}`).filter(isChosen(options));
      if (calls.length === 0) continue;
      const redis = store === 'Redis' ? await startRedis() : undefined;
      const env = rig.gatewayEnv(redis?.url);
      const cookies = await seedSessions(env, IN_USE, { spread: TOUCH_EVERY });
      const server = await rig.serve(env, { build });
      results.push(
        ...(await measure(
          calls.map((call) => ({ ...call, server, cookies })),
          options,
        )),
      );
      console.log(`${label}, ${store}: ${whole(server.residentMb())} MB resident`);
      await Promise.all([server.stop(), redis?.stop()]);
      await measurePeers();
    }
  }
  results.push(...peers.map((peer, index) => ({ ...peer, ...mediansOf(peerRounds[index]) })));
  printAgainst(byWork(results), PEER);
  saveChart(options, 'sessions', barChart(byWork(results)));
}

const isChosen =
  ({ only }) =>
  ({ work, name }) =>
    new RegExp(only, 'i').test(`${work} ${name}`);

async function startPeers(rig) {
  const peers = [
    { ...BARE_SERVER, server: await rig.bareHttp() },
    { ...BARE_PROXY, server: await rig.bareProxy() },
  ];
  if (!hasOauth2Proxy()) return peers;
  const redis = await startRedis();
  const server = await rig.oauth2Proxy(redis.url);
  const cookies = await seedOauth2Proxy(redis.url, await signIn(server, '/oauth2/start'), IN_USE);
  return [...PEER_CALLS.map((call) => ({ ...call, name: PEER, server, cookies })), ...peers];
}

/** Each figure is that of one unbroken run, so it has its share of every collection and write. */
async function measure(calls, options) {
  for (let made = 0; made < IN_USE;) made += (await load(calls[0], 3)).requests;
  const results = [];
  for (const call of calls) {
    console.error(`${call.work}: ${call.name}`);
    const signs = call.name.includes('identity');
    if (!signs) await warmUp(call);
    const seconds = signs ? TOKEN_SECONDS : options.rounds * options.seconds;
    results.push({ ...call, ...(await load(call, seconds)) });
    await profile(call, options);
  }
  return results;
}
