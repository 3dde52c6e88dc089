import { once } from 'node:events';
import { renameSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join, resolve } from 'node:path';
import { pipeline, Transform } from 'node:stream';
import { ADMIN_KEY, startReceiver, WEBHOOK_SECRET } from '../../events/support.js';
import { SESSION_SECRET, testEmulator } from '../../support/app.js';
import { onCleanup } from '../../support/cleanup.js';
import { startProgram } from '../../support/cli.js';
import { freePort, listen, tempFolder } from '../../support/net.js';
import { times } from '../../support/times.js';

export const BASE_URL = 'http://127.0.0.1:3000';
export const PROVIDER_TIMEOUT = 4000;
export const LEASE = 4 * PROVIDER_TIMEOUT + 5000;
/** Three times the life of an access token, and well within that of a session. */
export const CLOCK_JUMP = 3000;
const [MODERATORS, USERS_A_MODERATOR] = [3, 8];
const LONGEST_LAG = 15;
const MOVABLE_CLOCK = resolve('test/operations/fault-run/movable-clock.cjs');

/** Three `serve` processes on `store`, a provider whose refresh tokens work once, and an API. */
export async function startWorld({ store, bin, browsers, maxAge, random }) {
  const customers = Array.from({ length: browsers + MODERATORS * USERS_A_MODERATOR }, () => ({}));
  const emulator = await testEmulator({ customers });
  const visitors = [...emulator.customers];
  const moderated = Array.from({ length: MODERATORS }, () => visitors.splice(-USERS_A_MODERATOR));
  emulator.rotateRefreshTokens();
  emulator.setTokenLifetime(1);
  const api = await listen((req, res) =>
    res
      .setHeader('content-type', 'application/json')
      .end(JSON.stringify({ user_id: req.headers['x-auth-user'] })),
  );
  const config = join(tempFolder(), 'gateway.json');
  const connectors = { seller: { type: 'seller', ...emulator.sellerApp, checkEvery: '4s' } };
  const routes = [
    { path: '/api', target: api.url },
    { path: '/admin', target: api.url, roles: ['admin'] },
    { path: '/me', target: `${emulator.url}/user/profile`, forward: 'token' },
  ];
  writeFileSync(config, JSON.stringify({ routes, connectors }));
  const receiver = await startReceiver();
  const env = {
    ...emulator.env,
    LWA_BASE_URL: BASE_URL,
    LWA_SESSION_SECRET: SESSION_SECRET,
    LWA_STORE: store.url.replace(`:${store.port}`, `:${await startLaggingLink(store, random)}`),
    LWA_PROVIDER_TIMEOUT: `${PROVIDER_TIMEOUT}ms`,
    LWA_PROFILE_MAX_AGE: '0s',
    LWA_SESSION_IDLE: `${maxAge}ms`,
    LWA_SESSION_MAX_AGE: `${maxAge}ms`,
    LWA_RATE_LIMIT: '0',
    LWA_ADMIN_KEY: ADMIN_KEY,
    LWA_WEBHOOK_URL: receiver.url,
    LWA_WEBHOOK_SECRET: WEBHOOK_SECRET,
  };
  const replicas = await times(3, async () => {
    const PORT = String(await freePort());
    const LWA_ADMIN_PORT = String(await freePort());
    const CLOCK_FILE = join(tempFolder(), 'clock');
    const replica = {
      setClockAhead(time) {
        writeFileSync(`${CLOCK_FILE}.new`, String(time));
        renameSync(`${CLOCK_FILE}.new`, CLOCK_FILE);
      },
      url: `http://127.0.0.1:${PORT}`,
      adminUrl: `http://127.0.0.1:${LWA_ADMIN_PORT}`,
      async start() {
        const words = ['--require', MOVABLE_CLOCK, resolve(bin), 'serve', '--config', config];
        replica.program = startProgram(process.execPath, words, {
          env: { ...env, PORT, LWA_ADMIN_PORT, CLOCK_FILE },
        });
        await replica.program.printed(/"event":"listening"/);
      },
    };
    replica.setClockAhead(0);
    await replica.start();
    return replica;
  });
  return { emulator, visitors, moderated, store, replicas, receiver, maxAge, clockJumps: [] };
}

/** On loopback a read and its write are too close for another to come between. Gives the port. */
async function startLaggingLink(store, random) {
  const server = createServer({ noDelay: true }, (client) => {
    const lag = new Transform({
      transform: (chunk, _, done) => setTimeout(done, random.between(0, LONGEST_LAG), null, chunk),
    });
    const upstream = connect({ port: store.port, host: '127.0.0.1', noDelay: true });
    pipeline(client, lag, upstream, client, () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => void server.close());
  return server.address().port;
}
