import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SESSION_SECRET, startServe, testEmulator } from '../support/app.js';
import { runCli } from '../support/cli.js';
import { listen, tempFolder } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { startRedis } from '../support/servers.js';
import { routeArgs } from './support.js';

let emulator;
beforeEach(async () => {
  emulator = await testEmulator();
});

function doctor(env, args = []) {
  const settings = { LWA_BASE_URL: 'http://localhost:3000', LWA_SESSION_SECRET: SESSION_SECRET };
  return runCli(['doctor', ...args], {
    env: { ...emulator.env, ...settings, LWA_STORE: tempFolder(), ...env },
  });
}

/** The JSON report, once it is seen to agree with the exit status. */
async function examine(env = {}, args = []) {
  const { status, stdout, stderr } = await doctor(env, ['--json', ...args]);
  const report = JSON.parse(stdout);
  const failures = report.findings.filter((finding) => finding.status === 'fail');
  expect([status, report.ok, stderr]).toEqual(failures.length ? [1, false, ''] : [0, true, '']);
  const of = (name) => report.findings.filter(({ check }) => check === name);
  return { ...report, stdout, failures, of };
}

test('a sound setup passes, shows the return URL, and leaves nothing behind', async () => {
  const upstream = await listen((req, res) => res.writeHead(401).end());
  const parent = tempFolder();
  const { status, stdout } = await doctor({
    LWA_UPSTREAM: upstream.url,
    LWA_STORE: join(parent, 'not/yet'),
  });
  expect(status).toBe(0);
  expect(stdout).toMatch(/^ok +settings /m);
  expect(stdout).toMatch(/ http:\/\/localhost:3000\/auth\/callback\n +Enter exactly this under/);
  expect(stdout).toMatch(
    /^ok +store .*\nok +upstream .*\nok +credentials .*\n\nNothing failed.\n$/m,
  );
  expect(readdirSync(parent)).toEqual([]);
});

test('the return URL is the one that a login sends, and a running service is not disturbed', async () => {
  const gateway = await startServe(
    {
      LWA_BASE_URL: 'https://Shop.Example.com:443/eu/',
      LWA_BASE_PATH: '/id',
      LWA_STORE: tempFolder(),
    },
    { emulator },
  );
  const report = await examine(gateway.env);
  const { location } = await gateway.browser().open('https://shop.example.com/eu/id/login', {
    via: () => `${gateway.url}/eu/id/login`,
  });
  expect(report.returnUrl).toBe(new URL(location).searchParams.get('redirect_uri'));
  expect(report.of('store')).toMatchObject([
    { message: expect.not.stringContaining('no store yet') },
  ]);
  expect(report.ok).toBe(true);
});

test('bad settings are all listed, and nothing is called', async () => {
  const { findings } = await examine({ LWA_SESSION_SECRET: 'short', LWA_REGION: 'mars' });
  expect(findings.map(({ message }) => message).sort()).toEqual([
    expect.stringMatching(/^LWA_REGION/),
    expect.stringMatching(/^LWA_SESSION_SECRET/),
  ]);
  expect(emulator.requests).toEqual([]);
});

test('an outgoing proxy that cannot work is reported as a bad setting', async () => {
  const { findings } = await examine({ HTTPS_PROXY: 'ftp://127.0.0.1' });
  expect(findings).toEqual([
    { check: 'settings', status: 'fail', message: expect.stringMatching(/^HTTPS_PROXY/) },
  ]);
});

test('every fault is found in one run, each with its mend, and no secret is shown', async () => {
  const [gone, silent] = [await listen(), await listen(() => {})];
  await gone.close();
  const views = tempFolder();
  writeFileSync(join(views, 'error.eta'), '<% broken');
  const { failures, stdout } = await examine(
    {
      LWA_CLIENT_SECRET: 'not-the-right-secret',
      LWA_STORE: join(views, 'error.eta/store'),
      LWA_VIEWS_DIR: views,
    },
    routeArgs([
      { path: '/gone', target: gone.url },
      { path: '/silent', target: silent.url, timeout: '1s' },
    ]),
  );
  const said = failures.map(({ check, message, mend = '' }) => `${check}: ${message} ${mend}`);
  expect(said).toEqual([
    expect.stringMatching(/^settings: .*error.eta.*Fix or remove it/),
    expect.stringMatching(/^store: .*ENOTDIR.*a folder that this user can write/),
    expect.stringMatching(/^upstream: .*\/gone.*ECONNREFUSED.*Start that service/),
    expect.stringMatching(/^upstream: .*\/silent.*no answer in 1000 ms/),
    expect.stringMatching(
      /^credentials: .*invalid_client.*Copy LWA_CLIENT_ID and LWA_CLIENT_SECRET/,
    ),
  ]);
  expect(stdout).not.toContain('not-the-right-secret');
  expect(stdout).not.toContain(SESSION_SECRET);
});

test('a provider that is down is not taken for right or wrong credentials', async () => {
  emulator.fail('token', 'html');
  expect((await examine()).failures).toMatchObject([
    {
      check: 'credentials',
      message: expect.stringMatching(/could not be checked.*503/),
      mend: expect.stringContaining('LWA_ENDPOINT_URL'),
    },
  ]);
});

test('what is only doubtful warns and passes', async () => {
  const upstream = await listen((req, res) => res.writeHead(500).end());
  const report = await examine({ LWA_STORE: 'memory:', PORT: '8080', LWA_UPSTREAM: upstream.url });
  expect(report.ok).toBe(true);
  for (const check of ['return_url', 'store', 'upstream']) {
    expect(report.of(check).at(-1)).toMatchObject({ status: 'warn', mend: expect.any(String) });
  }
});

describeWith(['redis-server'], 'on Redis', () => {
  test('the store must take a real write, and its password is never shown', async () => {
    const config = ['maxmemory 100mb', 'maxmemory-policy allkeys-lru'];
    const redis = await startRedis({ password: 'the-redis-password', config });
    expect((await examine({ LWA_STORE: redis.url })).of('store')).toMatchObject([
      { status: 'ok' },
      { status: 'warn', message: expect.stringContaining('noeviction') },
    ]);
    expect(await redis.command('DBSIZE')).toBe(0);

    await redis.command('CONFIG', 'SET', 'maxmemory-policy', 'noeviction', 'maxmemory', '1');
    const full = await examine({ LWA_STORE: redis.url });
    expect(full.failures).toMatchObject([
      { check: 'store', message: expect.stringMatching(/OOM/) },
    ]);
    const wrong = await examine({ LWA_STORE: redis.url.replace('the-', 'another-') });
    expect(wrong.failures).toMatchObject([{ mend: expect.stringContaining('password') }]);
    expect(full.stdout + wrong.stdout).not.toContain('redis-password');
  });
});
