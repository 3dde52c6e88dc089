// Writes test/fixtures/connections/<name>/: an export of connections as this build keeps them. Every
// later version must open them, so a folder is made once and never changed.
//
//   npm run build && node scripts/make-connections-fixture.js <name>
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createGateway } from 'lwa-gateway';
import { startEmulator } from 'lwa-gateway/testing';

const [name] = process.argv.slice(2);
if (!name) throw new Error('Name the new folder.');
const output = resolve('test/fixtures/connections', name);
mkdirSync('test/fixtures/connections', { recursive: true });
mkdirSync(output);

const [emulator, store] = [await startEmulator(), mkdtempSync(join(tmpdir(), 'lwa-fixture-'))];
const scope = 'advertising::campaign_management profile';
const settings = {
  ...emulator.options,
  baseUrl: 'http://localhost:3000',
  sessionSecret: 'the-secret-of-a-fixture-which-guards-nothing',
  connectors: { ads: { scope }, seller: { type: 'seller', ...emulator.sellerApp } },
};
const auth = createGateway({ ...settings, store, logLevel: 'error' });
const seller = (key) => ({
  connector: 'seller',
  owner: 'team:café',
  accountId: key,
  refreshToken: emulator.issueRefreshToken({ seller: key }),
});
const ads = await auth.connections.import({
  connector: 'ads',
  owner: emulator.customers[0].id,
  ownerIsUser: true,
  region: 'eu',
  refreshToken: emulator.issueRefreshToken({ customer: 'zoe', scope }),
});
await auth.connections.import({ ...seller('acme'), consentExpiresAt: '2099-03-31' });
const lost = await auth.connections.import(seller('globex'));
emulator.withdrawSellerConsent('globex');
await auth.connections.check(lost.id);

const expected = {
  settings,
  madeAt: Date.now(),
  connections: await auth.connections.list(),
  accessToken: await auth.connections.accessToken(ads.id),
};
await Promise.all([auth.close(), emulator.close()]);
writeFileSync(join(output, 'expected.json'), `${JSON.stringify(expected, null, 2)}\n`);

const config = join(store, 'gateway.json');
writeFileSync(config, JSON.stringify({ ...settings, store }));
const words = ['store', 'export', join(output, 'export.jsonl'), '--config', config];
execFileSync(process.execPath, ['dist/esm/cli/main.js', ...words], { stdio: 'inherit' });
rmSync(store, { recursive: true });
