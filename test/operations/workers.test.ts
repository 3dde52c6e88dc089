import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SESSION_SECRET, startServe, testEmulator } from '../support/app.js';
import { BIN, runCli, startProgram } from '../support/cli.js';
import { send } from '../support/http-browser.js';
import { eventually, listen, tempFolder } from '../support/net.js';
import { times } from '../support/times.js';
import {
  events,
  refreshes,
  refusesConnections,
  signedInAndExpired,
  startGateway,
  workersOf,
} from './support.js';

const TWO = { LWA_WORKERS: '2' };

const sessionOf = async (gateway, cookie) =>
  (await send(`${gateway.url}/auth/session`, { headers: { cookie } })).json;

test('workers share the port and the store, and a logout holds in all from the next request', async () => {
  const gateway = await startGateway(TWO);
  for (let round = 0; round < 12; round++) {
    const browser = await gateway.signedIn();
    const { cookie } = browser;
    for (const session of await times(3 + (round % 2), () => sessionOf(gateway, cookie))) {
      expect(session.authenticated).toBe(true);
    }
    // These keep each worker's view of the store in use while the logout is written.
    const busy = times(6, () => sessionOf(gateway, cookie));
    expect((await browser.fetch('/auth/logout', { method: 'POST' })).status).toBe(200);
    expect(await times(4, () => sessionOf(gateway, cookie))).toEqual(
      Array(4).fill({ authenticated: false }),
    );
    await busy;
  }
  await gateway.program.stop('SIGTERM');
  expect(events(gateway, 'listening')).toMatchObject([{ workers: 2 }]);
  expect(new Set(events(gateway, 'login').map(({ pid }) => pid)).size).toBe(2);
});

test('calls at expiry share one refresh across workers', async () => {
  const gateway = await startGateway(TWO);
  const browser = await signedInAndExpired(gateway);
  gateway.emulator.delay('token', 500);
  const answers = await times(20, () => browser.fetch('/me'));
  expect(answers.map(({ status }) => status)).toEqual(Array(20).fill(200));
  expect(refreshes(gateway.emulator)).toBe(1);
});

test('workers end with their primary, after the refresh that they have under way', async () => {
  const gateway = await startGateway(TWO);
  const browser = await signedInAndExpired(gateway);
  const refresh = gateway.emulator.hold('token');
  const call = browser.fetch('/me');
  await refresh.arrived;
  // It resolves only when the workers have let go of the shared output too.
  const stopped = gateway.program.stop('SIGKILL');
  await refusesConnections(gateway);
  refresh.release();
  await stopped;
  expect((await call).status).toBe(200);

  const next = await gateway.again({ PORT: gateway.env.PORT, LWA_WORKERS: '1' });
  expect((await browser.fetch('/me')).status).toBe(200);
  expect(refreshes(next.emulator)).toBe(1);
});

describe('a worker that dies', () => {
  test('is replaced with the settings that the service started with', async () => {
    const cwd = tempFolder();
    writeFileSync(join(cwd, '.env'), `LWA_SESSION_SECRET=${SESSION_SECRET}\n`);
    const gateway = await startServe({ ...TWO, LWA_SESSION_SECRET: undefined }, { cwd });
    const browser = await gateway.signedIn();
    writeFileSync(join(cwd, '.env'), `LWA_SESSION_SECRET=${SESSION_SECRET}-changed\n`);

    const first = workersOf(gateway);
    for (const pid of first) process.kill(pid, 'SIGKILL');
    await eventually(() => expect(events(gateway, 'worker_exited')).toHaveLength(2));
    expect((await eventually(() => browser.session(), 30_000)).authenticated).toBe(true);
    await eventually(() => expect(workersOf(gateway)).toHaveLength(2));
    expect(events(gateway, 'worker_exited')).toContainEqual(
      expect.objectContaining({ worker: first[0], signal: 'SIGKILL' }),
    );
    expect(events(gateway, 'listening')).toHaveLength(1);
  });

  test('is replaced ever more slowly while it cannot start, and the other serves on', async () => {
    const views = tempFolder();
    const gateway = await startServe({ ...TWO, LWA_VIEWS_DIR: views });
    writeFileSync(join(views, 'error.eta'), '<% broken');
    process.kill(workersOf(gateway)[0], 'SIGKILL');

    await gateway.program.printed(/"replacedInMs":1000/, 45_000);
    expect(events(gateway, 'worker_exited').slice(0, 3)).toMatchObject([
      { replacedInMs: 250 },
      { replacedInMs: 500, reason: expect.stringContaining('error.eta cannot be used') },
      { replacedInMs: 1000 },
    ]);
    expect((await send(`${gateway.url}/readyz`)).status).toBe(200);
    expect(await gateway.program.stop('SIGTERM')).toBe(0);
  });
});

describe('workers that cannot start give one message', () => {
  async function failedStart(env) {
    const settings = { LWA_BASE_URL: 'http://127.0.0.1:3000', LWA_SESSION_SECRET: SESSION_SECRET };
    const { status, stdout, stderr } = await runCli(['serve'], {
      env: { ...(await testEmulator()).env, ...settings, ...TWO, PORT: '0', ...env },
    });
    expect(status).toBe(1);
    expect(stdout).not.toMatch(/listening|worker_exited/);
    return stderr;
  }

  test.each([
    ['PORT', 'PORT or --port'],
    ['LWA_METRICS_PORT', 'LWA_METRICS_PORT'],
  ])('when %s is in use', async (name, mend) => {
    const { port } = await listen();
    expect(await failedStart({ [name]: String(port) })).toBe(
      `Port ${port} is in use. Stop the program that has it, or choose another with ${mend}.\n`,
    );
  });

  test('when the store cannot be made', async () => {
    const file = join(tempFolder(), 'a-file');
    writeFileSync(file, '');
    expect(await failedStart({ LWA_STORE: join(file, 'store') })).toMatch(
      /^lwa-gateway cannot use these settings:\n {2}- LWA_STORE: cannot keep sessions.*\n$/,
    );
  });
});

test("under a process manager's own cluster, more workers are refused and it ends", async () => {
  const manager = `
    const cluster = require('node:cluster');
    const exec = ${JSON.stringify(BIN)};
    cluster.setupPrimary({ exec, args: ['serve'], execArgv: [] });
    cluster.fork().on('exit', (status) => process.exit(status));`;
  const settings = { LWA_BASE_URL: 'http://127.0.0.1:3000', LWA_SESSION_SECRET: SESSION_SECRET };
  const program = startProgram(process.execPath, ['-e', manager], {
    env: { ...(await testEmulator()).env, ...settings, ...TWO, PORT: '0' },
  });
  expect(await program.exited).toBe(1);
  expect(program.stderr).toContain("LWA_WORKERS: this process is a cluster's worker already");
});
