// A short run. scripts/fault-run.js makes a long one of it, through the variables below.
import { sleep } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { startPostgres, startRedis } from '../support/servers.js';
import { EventLedger } from './fault-run/events.js';
import { FAULTS, healed, LONG_FAULTS } from './fault-run/faults.js';
import { Moderator } from './fault-run/moderator.js';
import { randomFor } from '../support/random.js';
import { Visitor } from './fault-run/visitor.js';
import { Worker } from './fault-run/worker.js';
import { LEASE, startWorld } from './fault-run/world.js';
import { refreshes } from './support.js';

const { FAULT_SEED: seed = '1', FAULT_BIN: bin = 'dist/esm/cli/main.js' } = process.env;
const duration = Number(process.env.FAULT_SECONDS ?? 0) * 1000;
const browsers = Number(process.env.FAULT_BROWSERS ?? 12);
const isLong = duration > 3 * LEASE;

/**
 * Deals every fault once, in the seed's order, and again until the time is up. Timing may leave the
 * first round with too few deletions to show anything, and it then gets a second.
 */
async function dealFaults(world, run, counts) {
  const random = randomFor(seed, 'faults');
  const deck = Object.entries({ ...FAULTS, ...(isLong && LONG_FAULTS) });
  const endAt = Date.now() + duration;
  const hasFewDeletions = () => (counts['connections deleted'] ?? 0) <= 2;
  let rounds = 0;
  do {
    for (const [name, fault] of random.shuffle(deck)) {
      await sleep(random.between(300, 1200));
      run.fault = name;
      run.count(name);
      await fault(world, random);
    }
  } while ((++rounds === 1 && hasFewDeletions()) || Date.now() < endAt);
  await healed(world);
}

async function faultRun(store) {
  const maxAge = isLong ? 2 * LEASE : 8000;
  const world = await startWorld({ store, bin, browsers, maxAge, random: randomFor(seed, 'lag') });
  const [counts, violations] = [{}, {}];
  const run = {
    count: (name) => void (counts[name] = (counts[name] ?? 0) + 1),
    violate(invariant, details) {
      violations[invariant] ??= { times: 0, first: details, lastFault: run.fault };
      violations[invariant].times++;
    },
  };
  run.events = new EventLedger(world, run, randomFor(seed, 'events'));
  await healed(world);
  await Promise.all([
    run.events.changeUsers(),
    ...['one', 'two', 'three'].map((owner) =>
      new Worker(world, run, owner, randomFor(seed, owner)).live(),
    ),
    dealFaults(world, run, counts).finally(() => (run.isOver = true)),
    ...world.moderated.map((customers) =>
      new Moderator(world, run, customers, randomFor(seed, customers[0].key)).live(),
    ),
    ...world.visitors.map((customer) =>
      new Visitor(world, run, customer, randomFor(seed, customer.key)).live(),
    ),
  ]);
  await run.events.check();
  if (duration > 0) process.stdout.write(`${JSON.stringify({ seed, ...counts }, null, 2)}\n`);

  expect(violations).toEqual({});
  // A run in which little happened would show nothing.
  for (const name of ['logins', 'logouts', 'calls signed in', 'calls signed out']) {
    expect(counts[name]).toBeGreaterThan(browsers / 2);
  }
  for (const type of ['session.created', 'session.ended', 'user.updated']) {
    expect(counts[type]).toBeGreaterThan(browsers / 2);
  }
  for (const name of ['calls as an admin', 'bans and losses of role']) {
    expect(counts[name]).toBeGreaterThan(2);
  }
  for (const name of ['connection tokens', 'connections deleted', 'connection.deleted']) {
    expect(counts[name]).toBeGreaterThan(2);
  }
  expect(counts['calls unavailable']).toBeGreaterThan(0);
  expect(refreshes(world.emulator)).toBeGreaterThan(browsers / 2);
}

const TITLE =
  'no cookie outlives its logout, ban or role, nobody is taken for another or signed out without cause, and no event or connection is lost';

describeWith(['redis-server'], 'three replicas on redis, under faults', () => {
  test(TITLE, async () => faultRun(await startRedis()), duration + 180_000);
});

describeWith(['postgres', 'initdb'], 'three replicas on postgres, under faults', () => {
  test(TITLE, async () => faultRun(await startPostgres()), duration + 180_000);
});
