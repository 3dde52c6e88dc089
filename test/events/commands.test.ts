import { join } from 'node:path';
import { connectorsAt } from '../connect/support.js';
import { importOf } from '../connections/support.js';
import { SESSION_SECRET, startApp, startServe, testEmulator } from '../support/app.js';
import { BIN, runCli, startProgram } from '../support/cli.js';
import { tempFolder } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { startReceiver, WEBHOOK_SECRET } from './support.js';

test("a command's event outlasts a move to another store, domain and secret", async () => {
  const [emulator, receiver] = [await testEmulator(), await startReceiver()];
  const hooked = { LWA_WEBHOOK_URL: receiver.url, LWA_WEBHOOK_SECRET: WEBHOOK_SECRET };
  const old = await startServe({ ...hooked, LWA_STORE: tempFolder() }, { emulator });
  await old.signedIn();
  await receiver.got('session.created');
  await old.program.stop('SIGTERM');

  const file = join(tempFolder(), 'export');
  const moved = { ...hooked, LWA_STORE: tempFolder(), LWA_SESSION_SECRET: `new-${SESSION_SECRET}` };
  for (const [args, env] of [
    [['users', 'update', 'amzn1.account.SPAMMER', '--ban'], {}],
    [['store', 'export', file], {}],
    [['store', 'import', file], { ...moved, LWA_RETIRED_SECRETS: SESSION_SECRET }],
    [['store', 'reseal'], { ...moved, LWA_RETIRED_SECRETS: SESSION_SECRET }],
    [['store', 'takeover'], { ...moved, LWA_BASE_URL: 'http://localhost:1' }],
  ]) {
    expect(await runCli(args, { env: { ...old.env, ...env } })).toMatchObject({ status: 0 });
  }
  await startServe({ ...moved, LWA_BASE_URL: 'http://localhost:1' }, { emulator });
  const [{ data }] = await receiver.got('user.updated');
  expect(data.user).toEqual({ id: 'amzn1.account.SPAMMER', roles: [], teams: {}, banned: true });
});

test("a command without LWA_WEBHOOK_URL leaves its events for the service's webhook", async () => {
  const receiver = await startReceiver();
  const hooked = { LWA_WEBHOOK_URL: receiver.url, LWA_WEBHOOK_SECRET: WEBHOOK_SECRET };
  const service = await startServe({ ...hooked, LWA_STORE: tempFolder() });
  const env = { ...service.env, LWA_WEBHOOK_URL: undefined, LWA_WEBHOOK_SECRET: undefined };
  // A command makes the store's first durable record, so the service must add its settings to it.
  await runCli(['users', 'delete', 'amzn1.account.NOBODY'], { env });
  await service.signedIn();
  await runCli(['sessions', 'revoke', '--all'], { env });
  await runCli(['users', 'update', 'amzn1.account.SPAMMER', '--ban'], { env });
  await receiver.got('session.ended');
  await receiver.got('user.updated');
}, 60_000);

describeWith(['script', 'setsid'], 'users delete on a terminal', () => {
  test('says what it erases, and goes on only after a yes or with --yes', async () => {
    const [emulator, store] = [await testEmulator(), tempFolder()];
    const app = await startApp({ store, connectors: connectorsAt(emulator) }, { emulator });
    const { users, connections } = app.auth;
    const owner = emulator.customers[0].id;
    await app.signedIn();
    await users.update(owner, { roles: ['admin'] });
    await connections.import(importOf(emulator, { seller: 'acme', owner, ownerIsUser: true }));
    // These settings have no connectors, so the connection is dormant to the command.
    const env = {
      ...emulator.env,
      LWA_BASE_URL: app.baseUrl,
      LWA_STORE: store,
      LWA_SESSION_SECRET: SESSION_SECRET,
    };
    async function run(flags, keys?) {
      const line = `"${process.execPath}" "${BIN}" users delete ${owner} ${flags}`;
      const program = startProgram('script', ['-qec', line, '/dev/null'], { env });
      if (keys) await program.printed(/Erase\?/).then(() => program.child.stdin.write(keys));
      return { status: await program.exited, shown: program.stdout };
    }

    const declined = await run('', '\r');
    expect(declined.status).toBe(1);
    expect(declined.shown).toMatch(/1 session, 1 role and 1 connection[^]*acme \(dormant\)/);
    expect(await connections.list()).toHaveLength(1);
    expect((await run('', 'y\r')).status).toBe(0);
    expect([await connections.list(), (await users.get(owner)).roles]).toEqual([[], []]);
    expect((await run('--yes')).status).toBe(0);
  }, 90_000);
});
