// The cost of one request with 100,000 sessions in use, in the gateway and in oauth2-proxy.
// Some of a gateway's work comes due by the clock, so it is under load for most of its life. A shared
// machine's speed drifts, so each row is compared with short runs of the peer amid its own.
import { setTimeout as sleep } from 'node:timers/promises';
import { buildsOf } from './lib/builds.js';
import { BARE_PROXY, BARE_SERVER, byWork, gatewayCalls, PEER_CALLS } from './lib/calls.js';
import { barChart } from './lib/chart.js';
import { interleave, load, mediansOf, profile, warmUp } from './lib/load.js';
import { startRedis } from './lib/processes.js';
import { printAgainst, saveChart, whole } from './lib/report.js';
import { hasOauth2Proxy, PEER, signIn, startRig } from './lib/rig.js';
import { seedOauth2Proxy, seedSessions } from './lib/seed.js';

const IN_USE = 100_000;
/** How often the gateway writes a session's last use. */
const TOUCH_EVERY = 300_000;
/** How long it reuses an identity token. In a run of just this length, it signs one a session. */
const TOKEN_SECONDS = 60;
/** How long a gateway runs between two runs of the peer. */
const STRETCH_SECONDS = 5;

export default async function sessions(options) {
  const rig = await startRig();
  const peers = await startPeer(rig);
  const bare = await interleave(
    [
      { ...BARE_SERVER, server: await rig.bareHttp() },
      { ...BARE_PROXY, server: await rig.bareProxy() },
    ],
    options,
  );
  const results = [];
  for (const { label, build } of buildsOf(options)) {
    for (const store of ['embedded', 'Redis']) {
      const calls = gatewayCalls(`${label}, ${store}`).filter(isChosen(options));
      if (calls.length === 0) continue;
      const redis = store === 'Redis' ? await startRedis() : undefined;
      const env = rig.gatewayEnv(redis?.url);
      const cookies = await seedSessions(env, IN_USE, { spread: TOUCH_EVERY });
      const server = await rig.serve(env, { build });
      const own = calls.map((call) => ({ ...call, server, cookies }));
      for (let made = 0; made < IN_USE;) made += (await load(own[0], 3)).requests;
      for (const call of own) results.push(await measure(call, peers, options));
      console.log(`${label}, ${store}: ${whole(server.residentMb())} MB resident`);
      await Promise.all([server.stop(), redis?.stop()]);
    }
  }
  const measured = peers.filter(({ runs }) => runs.length > 0);
  const rows = byWork([
    ...results,
    ...measured.map((peer) => ({ ...peer, ...totalsOf(peer.runs) })),
    ...bare,
  ]);
  printAgainst(rows, PEER);
  saveChart(options, 'sessions', barChart(rows));
}

const isChosen =
  ({ only }) =>
  ({ work, name }) =>
    new RegExp(only, 'i').test(`${work} ${name}`);

async function startPeer(rig) {
  if (!hasOauth2Proxy()) return [];
  const redis = await startRedis();
  const server = await rig.oauth2Proxy(redis.url);
  const cookies = await seedOauth2Proxy(redis.url, await signIn(server, '/oauth2/start'), IN_USE);
  return PEER_CALLS.map((call) => ({ ...call, name: PEER, server, cookies, runs: [] }));
}

async function measure(call, peers, options) {
  console.error(`${call.work}: ${call.name}`);
  const peer = peers.find(({ work }) => work === call.work);
  const signs = call.name.includes('identity');
  if (!signs) await warmUp(call);
  const rounds = signs ? TOKEN_SECONDS / (STRETCH_SECONDS + 1) : options.rounds;
  const [own, theirs] = [[], []];
  while (own.length < rounds) {
    own.push(await load(call, STRETCH_SECONDS));
    if (peer) theirs.push(await load(peer, 1));
    else await sleep(1000);
  }
  await profile(call, options);
  peer?.runs.push(...theirs);
  return { ...call, ...totalsOf(own), peerCpu: peer && totalsOf(theirs).cpu };
}

/** CPU time is a mean here, so that it has its share of every collection and write. */
function totalsOf(runs) {
  const sum = (valueOf) => runs.reduce((total, run) => total + valueOf(run), 0);
  const cpu = sum((run) => run.cpu * run.requests) / sum((run) => run.requests);
  return { ...mediansOf(runs), cpu };
}
