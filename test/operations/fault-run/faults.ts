import { send } from '../../support/http-browser.js';
import { eventually, sleep } from '../../support/net.js';
import { times } from '../../support/times.js';
import { connectTo, fillLog } from '../support.js';
import { CLOCK_JUMP, LEASE } from './world.js';

/** Requests that stop in their headers, stop in their body, and never read their responses. */
const STALLS = [
  'GET /auth/session HTTP/1.1\r\nHost: a\r\nCook',
  'POST /api HTTP/1.1\r\nHost: a\r\nContent-Length: 1000\r\n\r\nx',
  'POST /auth/logout HTTP/1.1\r\nHost: a\r\nContent-Length: 1000\r\n\r\nx',
  'GET /auth/login1.js HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(20),
];

/** Resolves once every replica reaches the store. */
export async function healed({ replicas }) {
  for (const { url } of replicas) {
    await eventually(async () => expect((await send(`${url}/readyz`)).status).toBe(200));
  }
}

/** Runs `fault` with answers from the provider on their way, so that it meets them unwritten. */
async function amidRefreshes({ emulator }, random, fault) {
  emulator.delay('token', random.between(300, 900));
  await sleep(500);
  await fault();
  emulator.recover();
}

async function freezeStore({ store }, time) {
  await store.freeze();
  await sleep(time);
  await store.thaw();
}

/** None of these is cause to sign anyone out. */
export const FAULTS = {
  // A kill between a rotating provider's answer and the write must lose that session. Rotation is
  // paused around the kill, so that the run has no sign-out to excuse.
  async 'replica killed'(world, random) {
    const replica = random.pick(world.replicas);
    world.emulator.rotateRefreshTokens(false);
    await healed(world);
    await sleep(1500);
    await amidRefreshes(world, random, () => replica.program.stop('SIGKILL'));
    await replica.start();
    world.emulator.rotateRefreshTokens();
  },
  async 'replica restarted'(world, random) {
    const replica = random.pick(world.replicas);
    await amidRefreshes(world, random, async () => {
      expect(await replica.program.stop('SIGTERM')).toBe(0);
    });
    await replica.start();
  },
  'store frozen': (world, random) =>
    amidRefreshes(world, random, () => freezeStore(world, random.between(1600, 2500))),
  'store restarted': (world, random) =>
    amidRefreshes(world, random, async () => {
      await world.store.stop();
      await sleep(random.between(0, 1000));
      await world.store.start();
    }),
  async 'provider failing'({ emulator }, random) {
    const fault = random.pick(['server_error', 'html', 'hang', 'reset', 'invalid_client']);
    emulator.fail('token', fault);
    if (random.between(0, 1)) emulator.fail('profile', 'server_error');
    await sleep(random.between(500, 1500));
    emulator.recover();
  },
  async 'log reader stalled'(world, random) {
    const { url, program } = random.pick(world.replicas);
    await healed(world);
    const readSoFar = program.stdout.length;
    program.child.stdout.pause();
    try {
      await fillLog(url);
      await healed(world);
    } finally {
      program.child.stdout.resume();
    }
    await eventually(() => expect(program.stdout.includes('log_dropped', readSoFar)).toBe(true));
  },
  async 'clients stalled'(world, random) {
    const replica = random.pick(world.replicas);
    const clients = await times(100, () => connectTo(replica));
    for (const { socket } of clients) socket.pause().write(random.pick(STALLS));
    await sleep(random.between(500, 1000));
    await healed(world);
    for (const { socket } of clients) socket.destroy();
  },
  async 'clock jumped'(world, random) {
    const replica = random.pick(world.replicas);
    const jump = { until: Infinity };
    world.clockJumps.push(jump);
    await amidRefreshes(world, random, async () => {
      replica.setClockAhead(random.pick([CLOCK_JUMP, -CLOCK_JUMP]));
      await sleep(random.between(500, 1200));
      replica.setClockAhead(0);
    });
    // The replica reads its clock's file a moment later.
    jump.until = Date.now() + 500;
  },
};

export const LONG_FAULTS = {
  'store frozen past the lease': (world, random) =>
    amidRefreshes(world, random, () => freezeStore(world, LEASE + 1000)),
};
