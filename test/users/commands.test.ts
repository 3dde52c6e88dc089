import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { SESSION_SECRET, startApp, startServe } from '../support/app.js';
import { runCli, startCli } from '../support/cli.js';
import { tempFolder } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { startPostgres, startRedis } from '../support/servers.js';
import { adminRoutes, statusAt, tryLogin } from './support.js';

const NEW_SECRET = 'a-new-secret-Zr8mQ2xV7bN4kT1wL9pC5hJ3';
// Each test runs the bin several times.
jest.setTimeout(180_000);
const ROTATED = { LWA_SESSION_SECRET: NEW_SECRET, LWA_RETIRED_SECRETS: SESSION_SECRET };

/** An app on a folder. `cli(words, more)` runs the bin with its settings, and `more` over them. */
async function start(store = tempFolder()) {
  const app = await startApp({ store }, { routes: adminRoutes });
  const env = {
    ...app.emulator.env,
    LWA_BASE_URL: app.baseUrl,
    LWA_SESSION_SECRET: SESSION_SECRET,
    LWA_STORE: store,
  };
  const cli = (words, more?) => runCli(words.split(' '), { env: { ...env, ...more } });
  const file = join(tempFolder(), 'records.jsonl');
  return { ...app, env, cli, file, id: app.emulator.customers[0].id };
}

const failure = (pattern) => ({ status: 1, stderr: expect.stringMatching(pattern) });

async function doctor({ cli }, more?) {
  const { status, stdout } = await cli('doctor --json', more);
  return {
    status,
    findings: JSON.parse(stdout).findings.filter(({ check }) => check === 'records'),
  };
}

describe('lwa-gateway users', () => {
  test('gives a role, bans and erases, and a running gateway obeys at once', async () => {
    const app = await start();
    const [{ cli, id }, browser] = [app, await app.signedIn()];
    expect((await cli(`users update ${id} --roles admin,staff`)).stdout).toBe(
      `${id}  not banned  roles: admin,staff\n`,
    );
    expect(await statusAt(browser, '/admin')).toBe(200);
    expect(JSON.parse((await cli('users list --json')).stdout)).toEqual({
      id,
      roles: ['admin', 'staff'],
      banned: false,
    });
    await cli(`users update ${id} --ban`);
    expect(await statusAt(browser, '/me')).toBe(401);
    expect(await cli(`users delete ${id}`)).toEqual({
      status: 0,
      stdout: `${id}  banned  no roles\n`,
      stderr: '',
    });
    await cli(`users update ${id} --unban --no-roles`);
    expect((await tryLogin(app)).status).toBe(303);
  });

  test('refuses what would pass for a change and be none', async () => {
    const app = await start();
    const { cli, id } = app;
    await app.signedIn();
    const wrongSecret = () => cli(`users update ${id} --ban`, { LWA_SESSION_SECRET: NEW_SECRET });
    expect(await wrongSecret()).toMatchObject(failure('opens none'));
    await app.auth.users.update('ann', { banned: true });
    expect(
      await Promise.all([
        wrongSecret(),
        cli(`users update ${id} --ban`, { LWA_BASE_URL: 'http://localhost:1' }),
        cli('users update alice@example.com --ban'),
        cli(`users get ${id} --ban`),
        cli(`users update ${id} --roles=`),
      ]),
    ).toMatchObject(
      ['does not open', 'in use by', 'Give a user id', 'only update', '--no-roles'].map(failure),
    );
    expect((await app.auth.users.get(id)).banned).toBe(false);
  });
});

describe('lwa-gateway store', () => {
  test('an export is sealed and private, and its import never undoes a later change', async () => {
    const { auth, cli, file } = await start();
    await auth.users.update('ann-the-admin', { roles: ['admin'] });
    await auth.users.update('bob', { banned: true });
    expect((await cli(`store export ${file}`)).stdout).toBe('Exported 2 records (user: 2).\n');
    expect(statSync(file).mode & 0o777).toBe(0o600);
    const decoded = readFileSync(file, 'utf8')
      .trim()
      .split('\n')
      .map((line) => line + atob(JSON.parse(line).sealed ?? ''));
    expect(decoded.join()).not.toContain('ann-the-admin');

    await auth.users.update('ann-the-admin', { banned: true });
    expect((await cli(`store import ${file}`)).stdout).toBe(
      "Imported 0 records. 1 record needed no change. Kept the store's later change to 1 record.\n",
    );
    expect((await auth.users.get('ann-the-admin')).banned).toBe(true);
  });

  test('an imported ban reaches a user who is signed in already', async () => {
    const { auth, cli, id, ...first } = await start();
    await auth.users.update(id, { banned: true });
    const store = tempFolder();
    const second = await startApp({ store }, { replicaOf: first, routes: adminRoutes });
    const browser = await second.signedIn();
    const importer = startCli(['store', 'import', '-'], {
      env: { ...first.env, LWA_STORE: store },
    });
    importer.child.stdin.end((await cli('store export -')).stdout);
    expect([await importer.exited, await statusAt(browser, '/me')]).toEqual([0, 401]);
  });

  test('a wrong file, secret, namespace or provider fails, and says which', async () => {
    const { auth, cli, file } = await start();
    await auth.users.update('bob', { banned: true });
    await cli(`store export ${file}`);
    writeFileSync(`${file}.short`, readFileSync(file, 'utf8').replace(/.*\n$/, ''));
    writeFileSync(`${file}.env`, 'KEEP=me');
    const into = (name, more?) => cli(`store import ${name}`, { LWA_STORE: tempFolder(), ...more });
    expect(
      await Promise.all([
        into(`${file}.short`),
        into(`${file}.env`),
        into(`${file}.missing`),
        into(file, { LWA_SESSION_SECRET: NEW_SECRET }),
        into(file, { LWA_NAMESPACE: 'shop' }),
        into(file, { LWA_ENDPOINT_URL: '', LWA_CLIENT_SECRET: 'f'.repeat(64) }),
        cli('store reseal', { LWA_SESSION_SECRET: NEW_SECRET }),
        cli(`store export ${file}.env`),
      ]),
    ).toMatchObject(
      [
        'cut short',
        'is not from',
        'no such file',
        'LWA_RETIRED_SECRETS',
        'LWA_NAMESPACE',
        'emulator',
        'No secret opens',
        'is no export',
      ].map(failure),
    );
    expect(readFileSync(`${file}.env`, 'utf8')).toBe('KEEP=me');
  });

  test.each(['import', 'reseal'])(
    '%s shows progress, and is finished by a second run after kill -9',
    async (action) => {
      const app = await start();
      const ids = Array.from({ length: 1500 }, (_, index) => `user-${index}`);
      for (let from = 0; from < ids.length; from += 50) {
        await Promise.all(
          ids.slice(from, from + 50).map((id) => app.auth.users.update(id, { banned: true })),
        );
      }
      const LWA_STORE = action === 'import' ? tempFolder() : app.env.LWA_STORE;
      if (action === 'import') await app.cli(`store export ${app.file}`);
      const words = action === 'import' ? `store import ${app.file}` : 'store reseal';
      const first = startCli(words.split(' '), { env: { ...app.env, ...ROTATED, LWA_STORE } });
      first.child.stderr.once('data', () => first.child.kill('SIGKILL'));
      await first.exited;
      expect(first.stderr).toMatch(/^\d+ records? so far/);
      expect((await app.cli(words, { ...ROTATED, LWA_STORE })).stdout).toContain(
        'needed no change',
      );
      const { stdout } = await app.cli('users list', { LWA_SESSION_SECRET: NEW_SECRET, LWA_STORE });
      expect(stdout.trim().split('\n').sort()).toEqual(
        ids.map((id) => `${id}  banned  no roles`).sort(),
      );
    },
  );
});

describe('lwa-gateway doctor', () => {
  test('fails while another gateway uses the namespace, or records do not open', async () => {
    const app = await start();
    expect(await doctor(app)).toEqual({ status: 0, findings: [] });
    await app.auth.users.update('bob', { banned: true });
    const elsewhere = { LWA_BASE_URL: 'http://localhost:1' };
    const found = (status, text) => ({
      findings: [{ status, message: expect.stringContaining(text) }],
    });
    expect(
      await Promise.all(
        [{}, elsewhere, ROTATED, { LWA_SESSION_SECRET: NEW_SECRET }].map((more) =>
          doctor(app, more),
        ),
      ),
    ).toMatchObject([
      found('ok', 'all open: 1'),
      { status: 1, ...found('fail', app.baseUrl) },
      found('warn', 'earlier secret'),
      found('fail', 'no secret opens'),
    ]);
    await app.auth.close();
    expect(await doctor(app, elsewhere)).toMatchObject(found('ok', 'all open'));
  });

  describeWith(['redis-server'], 'on Redis', () => {
    test('warns once durable records are in a store that forgets', async () => {
      const redis = await startRedis({ config: ['appendonly no'] });
      const app = await start(redis.url);
      expect((await doctor(app)).findings).toEqual([]);
      await app.auth.users.update('bob', { banned: true });
      expect((await doctor(app)).findings).toContainEqual(
        expect.objectContaining({ status: 'warn', message: expect.stringContaining('may forget') }),
      );
    });
  });
});

describeWith(['postgres', 'initdb'], 'a ban', () => {
  test('survives a new domain, a rotated secret and a move from the embedded store to PostgreSQL', async () => {
    const [old, postgres] = [await start(), await startPostgres()];
    const { cli, file, id, emulator } = old;
    await old.auth.users.update(id, { banned: true });
    await old.auth.close();
    expect((await cli(`store export ${file}`)).status).toBe(0);
    const moved = { LWA_BASE_URL: 'https://new.example', LWA_STORE: postgres.url };
    const imported = await cli(`store import ${file}`, { ...moved, ...ROTATED });
    expect(imported).toMatchObject({
      status: 0,
      stderr: expect.stringContaining(`from ${old.baseUrl}`),
    });

    const gateway = await startServe({ ...moved, LWA_SESSION_SECRET: NEW_SECRET }, { emulator });
    expect((await tryLogin(gateway)).status).toBe(403);
    expect((await (await gateway.signedIn({ customer: 'sam' })).session()).authenticated).toBe(
      true,
    );
  });
});
