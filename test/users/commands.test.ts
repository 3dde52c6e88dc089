import { existsSync, lstatSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { WEBHOOK_SECRET, startReceiver } from '../events/support.js';
import { SESSION_SECRET, startApp, startServe } from '../support/app.js';
import { BIN, runCli, startCli, startProgram } from '../support/cli.js';
import { sleep, tempFolder } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { startPostgres } from '../support/servers.js';
import { adminRoutes, statusAt, tryLogin } from './support.js';

const NEW_SECRET = 'a-new-secret-Zr8mQ2xV7bN4kT1wL9pC5hJ3';
const ROTATED = { LWA_SESSION_SECRET: NEW_SECRET, LWA_RETIRED_SECRETS: SESSION_SECRET };

/** An app on a folder. `cli(words, more)` runs the bin with its settings, and `more` over them. */
async function start(store = tempFolder(), options = {}) {
  const app = await startApp({ store, ...options }, { routes: adminRoutes });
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
      teams: {},
      banned: false,
    });
    await cli(`users update ${id} --ban`);
    expect(await statusAt(browser, '/me')).toBe(401);
    expect(await cli(`users delete ${id}`)).toEqual({
      status: 0,
      stdout: `${id}  banned  no roles\n`,
      stderr: expect.stringContaining('0 sessions, 2 roles and 0 connections'),
    });
    await cli(`users update ${id} --unban --no-roles`);
    expect((await tryLogin(app)).status).toBe(303);
  });

  (existsSync('/dev/full') ? test : test.skip)('an export to a full disk fails', async () => {
    const { env, id } = await start();
    const words = [process.execPath, BIN, 'users', 'export', id];
    const program = startProgram('sh', ['-c', '"$@" > /dev/full', 'sh', ...words], { env });
    expect(await program.exited).toBe(1);
    expect(program.stderr).toContain('The output is not complete (ENOSPC)');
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
      ['does not open', 'store takeover', 'Give a user id', 'only update', '--no-roles'].map(
        failure,
      ),
    );
    expect((await app.auth.users.get(id)).banned).toBe(false);
  });

  test('refuses other settings than the service last ran with, even while that is stopped', async () => {
    const corp = { issuer: 'https://id.example', clientId: 'shop', clientSecret: 'a-secret' };
    const hook = { webhookUrl: (await startReceiver()).url, webhookSecret: WEBHOOK_SECRET };
    const { auth, cli, id } = await start(undefined, { providers: { corp }, ...hook });
    await auth.users.update('ann', { banned: true });
    await auth.close();
    const elsewhere = { LWA_BASE_URL: 'http://localhost:1' };
    const otherClient = { LWA_CLIENT_ID: `amzn1.application-oa2-client.${'1'.repeat(32)}` };
    // A command that only reads must not make its own settings pass for the service's.
    expect(await cli('users get ann', { LWA_COOKIE_NAME: 'other' })).toMatchObject({ status: 0 });
    expect(
      await Promise.all([
        cli(`users update ${id} --ban`, elsewhere),
        cli(`users update ${id} --ban`, otherClient),
        cli('users update corp:7 --ban'),
        cli(`users update ${id} --ban`, { LWA_COOKIE_NAME: 'other' }),
        cli(`users update ${id} --ban --force`, { LWA_COOKIE_NAME: 'other' }),
        cli('users update bob --ban'),
      ]),
    ).toMatchObject([
      ...['store takeover', 'store rebind', 'provider "corp"', 'or cookie name'].map(failure),
      { status: 0 },
      { status: 0 },
    ]);
  });

  test('the first change of all is refused under another URL than the service’s', async () => {
    const { cli, id, signedIn } = await start();
    const browser = await signedIn();
    const missed = await cli(`users update ${id} --ban`, { LWA_BASE_URL: 'http://localhost:1' });
    expect(missed).toMatchObject(failure('not at http://localhost:1'));
    expect(await cli(`users update ${id} --ban`)).toMatchObject({ status: 0, stderr: '' });
    expect(await statusAt(browser, '/me')).toBe(401);
  });

  test('after a new client id, list, import and doctor name store rebind, which carries a ban over', async () => {
    const app = await start();
    await app.auth.users.update('bob', { banned: true });
    await app.cli(`store export ${app.file}`);
    const changed = { LWA_CLIENT_ID: `amzn1.application-oa2-client.${'1'.repeat(32)}` };
    const imported = { ...changed, LWA_STORE: tempFolder() };
    expect(
      await Promise.all([
        app.cli('users list', changed),
        app.cli(`store import ${app.file}`, imported),
        doctor(app, changed),
      ]),
    ).toMatchObject([
      failure('store rebind'),
      failure('store rebind'),
      { findings: [{ status: 'fail', message: expect.stringContaining('store rebind') }] },
    ]);
    expect((await app.cli('store rebind', imported)).stdout).toMatch(/^Carried over .* bob\n$/);
    expect((await app.cli('users list', imported)).stdout).toBe('bob  banned  no roles\n');
    expect((await app.cli('store rebind --drop', changed)).stdout).toMatch(/^Dropped .* bob\n$/);
    expect(await app.cli('users list', changed)).toMatchObject({ status: 0, stdout: '' });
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

  test('a later change of roles in the other store lifts no ban, and a later lifting does', async () => {
    const first = await start();
    const LWA_STORE = tempFolder();
    const second = await startApp({ store: LWA_STORE }, { replicaOf: first });
    const [from, to] = [first.auth.users, second.auth.users];
    await from.update('banned-there', { banned: true });
    await from.update('lifted-here', { banned: true });
    await to.update('banned-here', { banned: true });
    await to.update('lifted-here', { banned: true });
    await sleep(5);
    await to.update('banned-there', { roles: ['member'] });
    await from.update('banned-here', { roles: ['member'] });
    await to.update('lifted-here', { banned: false });
    await sleep(5);
    await from.update('lifted-here', { roles: ['member'] });
    await first.cli(`store export ${first.file}`);
    for (const summary of ['Imported 3 records', 'Imported 0 records']) {
      const { stdout } = await first.cli(`store import ${first.file}`, { LWA_STORE });
      expect(
        await Promise.all(['banned-there', 'banned-here', 'lifted-here'].map(to.get)),
      ).toMatchObject([true, true, false].map((banned) => ({ banned, roles: ['member'] })));
      expect(stdout).toContain(summary);
    }
  });

  test('an export replaces neither another store’s, nor another namespace’s, nor a link', async () => {
    const [{ auth, cli, file, ...app }, emptied] = [await start(), await start()];
    await auth.users.update('bob', { banned: true });
    await emptied.auth.users.update('ann', { roles: ['member'] });
    await cli(`store export ${file}`);
    const backup = readFileSync(file, 'utf8');
    expect(
      await Promise.all([
        emptied.cli(`store export ${file}`),
        (await start()).cli(`store export ${file}`),
        cli(`store export ${file}`, { LWA_NAMESPACE: 'shop' }),
        cli(`store export ${app.env.LWA_STORE}`),
      ]),
    ).toMatchObject(
      ['was kept', 'was kept', 'another LWA_NAMESPACE', 'not a plain file'].map(failure),
    );
    expect(readFileSync(file, 'utf8')).toBe(backup);

    symlinkSync(file, `${file}.link`);
    await auth.users.update('ann', { banned: true });
    await cli(`store export ${file}.link`);
    expect(lstatSync(`${file}.link`).isSymbolicLink()).toBe(true);
    expect(readFileSync(file, 'utf8').length).toBeGreaterThan(backup.length);
  });

  test('a restored store does not replace a later export', async () => {
    const { auth, cli, file } = await start();
    const LWA_STORE = join(tempFolder(), 'backup');
    await auth.users.update('bob', { banned: true });
    await cli(`backup ${LWA_STORE}`);
    await cli(`store export ${file}`);
    expect(await cli(`store export ${file}`, { LWA_STORE })).toMatchObject(failure('restored'));
  });

  test('an export from before a rebind does not stop the service, and one that is cut short hides no ban', async () => {
    const app = await start();
    await app.auth.users.update('bob', { banned: true });
    const text = (await app.cli('store export -')).stdout;
    writeFileSync(app.file, text.replace(/.*\n$/, ''));
    const clientId = `amzn1.application-oa2-client.${'1'.repeat(32)}`;
    const { auth } = await startApp({ clientId }, { replicaOf: app });
    await auth.store.rebind();
    const [LWA_CLIENT_ID, LWA_STORE] = [clientId, tempFolder()];
    expect(await app.cli(`store import ${app.file}`, { LWA_CLIENT_ID })).toMatchObject(
      failure('Nothing was imported'),
    );
    expect((await auth.users.get('bob')).banned).toBe(true);
    await app.cli(`store import ${app.file}`, { LWA_CLIENT_ID, LWA_STORE });
    expect(await app.cli('users get bob', { LWA_CLIENT_ID, LWA_STORE })).toMatchObject(
      failure('store rebind'),
    );
  });

  test('an import reads what shells make of an export, and misses no line of it', async () => {
    const { auth, cli, file } = await start();
    await auth.users.update('bob', { banned: true });
    const earlier = (await cli('store export -')).stdout;
    await auth.users.update('ann', { banned: true });
    const text = (await cli('store export -')).stdout;
    const windows = `\ufeff${text.replaceAll('\n', '\r\n')}\r\n`;
    const files = [
      windows,
      Buffer.from(windows, 'utf16le'),
      text.replaceAll('\n', '\r'),
      earlier + text,
      text.split('\n').toSpliced(1, 1).join('\n'),
      `${text}more\n`,
    ];
    const results = files.map((content, index) => {
      writeFileSync(file + index, content);
      return cli(`store import ${file}${index}`, { LWA_STORE: tempFolder() });
    });
    const whole = { status: 0, stdout: expect.stringContaining('Imported 2 records') };
    expect(await Promise.all(results)).toMatchObject([
      ...[whole, whole, whole, whole],
      ...['damaged at line 4', 'damaged at line 6'].map(failure),
    ]);
  });

  test('an import leaves a record that it cannot open, and a gateway that it cannot reach', async () => {
    const [{ auth, cli, file, ...app }, LWA_STORE] = [await start(), tempFolder()];
    await auth.users.update('bob', { roles: ['admin'] });
    await cli(`store export ${file}`);
    const other = await startApp({ store: LWA_STORE }, { replicaOf: app });
    await other.auth.users.update('ann', { banned: true });
    const rotated = await startApp(
      { sessionSecret: [NEW_SECRET, SESSION_SECRET] },
      { replicaOf: other },
    );
    await rotated.auth.users.update('bob', { banned: true });
    expect(
      await Promise.all([
        cli(`store import ${file}`, { LWA_STORE }),
        cli(`store import ${file}`, { LWA_BASE_URL: 'http://localhost:1' }),
      ]),
    ).toMatchObject(['No secret opens 1 record', 'store takeover'].map(failure));
    expect((await rotated.auth.users.get('bob')).banned).toBe(true);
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

  test('an import that fails makes no store without saying so', async () => {
    const { cli, file } = await start();
    const LWA_STORE = join(tempFolder(), 'new');
    const run = () => cli(`store import ${file}`, { LWA_STORE });
    expect(await run()).toMatchObject(failure('no such file'));
    expect(existsSync(LWA_STORE)).toBe(false);
    writeFileSync(file, 'no export');
    expect(await run()).toMatchObject({ status: 1, stdout: expect.stringContaining('a new one') });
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
      found('fail', 'LWA_RETIRED_SECRETS'),
    ]);
    expect((await app.cli('store takeover', elsewhere)).stdout).toContain('now belongs to');
    expect(await doctor(app, elsewhere)).toMatchObject(found('ok', 'all open'));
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
