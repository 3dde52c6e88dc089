// The fixtures stand for what is on users' disks. If this fails, fix the code, never the fixture.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { createGateway } from 'lwa-gateway';
import { testLogger } from '../support/app.js';
import { onCleanup } from '../support/cleanup.js';
import { runCli } from '../support/cli.js';
import { tempFolder } from '../support/net.js';

const FIXTURES = resolve('test/fixtures/connections');

test.each(readdirSync(FIXTURES))('the connections of %s open, under their ids', async (name) => {
  const expected = JSON.parse(readFileSync(join(FIXTURES, name, 'expected.json'), 'utf8'));
  const [ads, ...sellers] = expected.connections;
  const cwd = tempFolder();
  const settings = { ...expected.settings, store: join(cwd, 'store') };
  writeFileSync(join(cwd, 'gateway.json'), JSON.stringify(settings));
  const words = ['store', 'import', join(FIXTURES, name, 'export.jsonl')];
  expect((await runCli([...words, '--config', 'gateway.json'], { cwd })).status).toBe(0);

  // At that time no token is due, so the provider is not called.
  const auth = createGateway({ ...settings, clock: () => expected.madeAt, logger: testLogger() });
  onCleanup(() => auth.close());
  const { list, accessToken } = auth.connections;
  expect(await list()).toEqual(expected.connections);
  expect(await list({ owner: ads.owner, ownerIsUser: true })).toEqual([ads]);
  expect(await list({ connector: 'seller' })).toEqual(sellers);
  expect(await accessToken(ads.id)).toBe(expected.accessToken);
});
