import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { loadSettings } from '../../src/config/load.js';
import { SessionRecords } from '../../src/core/session/session-records.js';
import { Keyring } from '../../src/core/store/keyring.js';
import { open } from '../stores/support.js';
import { SESSION_SECRET, startServe, testEmulator } from '../support/app.js';
import { runCli, spawnCli, startCli } from '../support/cli.js';
import { tempFolder } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { startPostgres, startRedis } from '../support/servers.js';
import { times } from '../support/times.js';

const sessions = (env, ...args) => runCli(['sessions', ...args], { env });
const parseLines = ({ stdout }) =>
  stdout
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
const signedIn = (browsers) =>
  Promise.all(browsers.map(async (browser) => (await browser.session()).authenticated));

async function envFor(LWA_STORE) {
  const settings = { LWA_BASE_URL: 'http://127.0.0.1:3000', LWA_SESSION_SECRET: SESSION_SECRET };
  return { ...(await testEmulator()).env, ...settings, LWA_STORE };
}

/** Writes sessions straight to the store, which is far quicker than signing in. Gives their ids. */
async function fill(
  env,
  count,
  { id = (sessionRecords, index) => sessionRecords.keyOf(String(index)), ...more } = {},
) {
  const { settings } = loadSettings({ env });
  const { store } = open(env.LWA_STORE);
  const sessionRecords = new SessionRecords(
    store,
    new Keyring(settings, 'lwa'),
    settings,
    Date.now,
  );
  const [now, ids] = [Date.now(), []];
  const record = {
    scope: [],
    tokens: {},
    userAgent: 'x'.repeat(200),
    createdAt: now,
    lastSeenAt: now,
  };
  while (ids.length < count) {
    await times(Math.min(100, count - ids.length), () => {
      ids.push(id(sessionRecords, ids.length));
      return sessionRecords.create(ids.at(-1), {
        ...record,
        user: { id: `user-${ids.length}` },
        ...more,
      });
    });
  }
  return ids;
}

test('an operator lists and revokes by id, by user and for everyone, while the service runs', async () => {
  const gateway = await startServe({ LWA_STORE: tempFolder() });
  const { env } = gateway;
  const [alice, bob] = gateway.emulator.customers;
  const browsers = [];
  for (const customer of ['alice', 'alice', 'bob', 'zoe']) {
    browsers.push(await gateway.signedIn({ customer }));
  }

  const table = await sessions(env, 'list');
  expect(table.stdout).toMatch(/^SESSION +CREATED +LAST SEEN .*\n([\w-]{43} .*\n){4}$/);
  const listed = await sessions(env, 'list', '--user', bob.id, '--json');
  const [own] = (await browsers[2].fetch('/auth/sessions')).json.sessions;
  expect(parseLines(listed)).toEqual([
    {
      ...own,
      current: undefined,
      user: { id: bob.id, name: bob.name, email: bob.email },
      scope: ['profile'],
    },
  ]);
  for (const secret of gateway.emulator.issued) expect(table.stdout).not.toContain(secret);

  expect(await sessions(env, 'revoke', own.id)).toEqual({
    status: 0,
    stdout: 'Revoked 1 session.\n',
    stderr: '',
  });
  expect(await signedIn(browsers)).toEqual([true, true, false, true]);
  expect(await sessions(env, 'revoke', own.id)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('Found 0 of the 1 session named'),
  });
  expect((await sessions(env, 'revoke', '--user', alice.id)).stdout).toBe('Revoked 2 sessions.\n');
  expect(await signedIn(browsers)).toEqual([false, false, false, true]);
  expect(parseLines(await sessions(env, 'revoke', '--all', '--json'))).toEqual([{ revoked: 1 }]);
  expect(await signedIn(browsers)).toEqual([false, false, false, false]);
});

async function coversEveryPage(location) {
  const env = await envFor(location);
  const ids = await fill(env, 450);
  const listed = parseLines(await sessions(env, 'list', '--json'));
  expect(listed.map(({ id }) => id).sort()).toEqual(ids.sort());
  // A real process, which ends only if the command closes the store.
  const revoked = await spawnCli(['sessions', 'revoke', '--all'], { env });
  expect(revoked.stdout).toBe('Revoked 450 sessions.\n');
  return env;
}

test('every page of a large embedded store is listed and revoked', async () => {
  expect(await sessions(await coversEveryPage(tempFolder()), 'list')).toEqual({
    status: 0,
    stdout: '',
    stderr: expect.stringMatching(/^No session was found under the base URL/),
  });
});

describeWith(['redis-server'], 'on Redis', () => {
  test('every page is listed and revoked, and an outage is an error', async () => {
    const redis = await startRedis({ password: 'the-redis-password' });
    const env = await coversEveryPage(redis.url);
    await redis.stop();
    const { status, stdout, stderr } = await sessions(env, 'revoke', '--all');
    expect([status, stdout]).toEqual([1, '']);
    expect(stderr).toMatch(/^The store failed .*ECONNREFUSED.*\n$/);
    expect(stderr).not.toContain('the-redis-password');
  });
});

describeWith(['postgres', 'initdb'], 'on PostgreSQL', () => {
  test('every page is listed and revoked', async () => {
    await coversEveryPage((await startPostgres()).url);
  });
});

test('a reader that stops early ends the listing quietly', async () => {
  const env = await envFor(tempFolder());
  await fill(env, 1500);
  const program = startCli(['sessions', 'list'], { env });
  await once(program.child.stdout, 'data');
  program.child.stdout.destroy();
  expect([await program.exited, program.stderr]).toEqual([0, '']);
});

test("users' text cannot command the terminal or forge a line", async () => {
  const env = await envFor(tempFolder());
  const text = 'a\x1b[2J\x9b31m\r\nforged\u202e\u2028\x7f 山田';
  await fill(env, 1, { user: { id: text, email: text, name: text }, userAgent: text });
  const [table, json] = [await sessions(env, 'list'), await sessions(env, 'list', '--json')];
  expect(table.stdout).toMatch(/^SESSION.*\n[ -~山田]+\n$/);
  expect(table.stdout).toContain('a\\u001b[2J\\u009b31m');
  expect(json.stdout).toMatch(/^[ -~山田]+\n$/);
  expect(parseLines(json)).toMatchObject([{ user: { id: text, name: text }, userAgent: text }]);
});

test('a session id that begins with a dash is not taken for a flag', async () => {
  const env = await envFor(tempFolder());
  const ids = await fill(env, 2, { id: (_, index) => '-'.repeat(index + 1).padEnd(43, 'h') });
  expect((await sessions(env, 'revoke', ...ids)).stdout).toBe('Revoked 2 sessions.\n');
});

describe('it never reports zero sessions where it could not look', () => {
  const refusal = (pattern) => ({ status: 1, stdout: '', stderr: expect.stringMatching(pattern) });

  test('memory:', async () => {
    expect(await sessions(await envFor('memory:'), 'list')).toEqual(
      refusal(/LWA_STORE is memory:.*admin API/),
    );
  });

  test('a folder that is missing or holds no store, which stays as it was', async () => {
    const empty = tempFolder();
    for (const folder of [join(empty, 'missing'), empty]) {
      expect(await sessions(await envFor(folder), 'revoke', '--all')).toEqual(
        refusal(`There is no session store in ${folder}\\.`),
      );
    }
    expect(readdirSync(empty)).toEqual([]);
  });

  test('another secret', async () => {
    const env = await envFor(tempFolder());
    await fill(env, 3);
    const other = { ...env, LWA_SESSION_SECRET: `${SESSION_SECRET}-other` };
    expect(await sessions(other, 'revoke', '--all')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('Left out 3 sessions that LWA_SESSION_SECRET does not open'),
    });
  });

  test.each([
    [[], /Say list or revoke/],
    [['revoke'], /Say which to revoke/],
    [['revoke', '--all', '--user', 'someone'], /only one of them/],
    [['revoke', 'amzn1.account.ABC'], /For a user id, add --user/],
  ])('the arguments %j', async (args, message) => {
    expect(await sessions(await envFor(tempFolder()), ...args)).toEqual(refusal(message));
  });
});
