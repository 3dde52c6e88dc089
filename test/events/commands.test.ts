import { join } from 'node:path';
import { SESSION_SECRET, startServe, testEmulator } from '../support/app.js';
import { runCli } from '../support/cli.js';
import { tempFolder } from '../support/net.js';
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
  ]) {
    expect(await runCli(args, { env: { ...old.env, ...env } })).toMatchObject({ status: 0 });
  }
  await startServe(moved, { emulator });
  const [{ data }] = await receiver.got('user.updated');
  expect(data.user).toEqual({ id: 'amzn1.account.SPAMMER', roles: [], banned: true });
});
