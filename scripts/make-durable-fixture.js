// Writes test/fixtures/durable/<name>/: durable records in an embedded store and in an export, as
// this build keeps them. Every later version must open them, so a folder is made once and never changed.
//
//   npm run build && node scripts/make-durable-fixture.js <name>
import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { DurableKeys } from '../dist/esm/store/durable/keys.js';
import { SealedRecords } from '../dist/esm/store/durable/sealed-records.js';
import { openStore } from '../dist/esm/store/open.js';

const CENTURY = 100 * 365 * 86_400_000;

const [name] = process.argv.slice(2);
if (!name) throw new Error('Name the new folder.');
const output = resolve('test/fixtures/durable', name);
mkdirSync('test/fixtures/durable', { recursive: true });
mkdirSync(output);

const env = {
  LWA_CLIENT_ID: `amzn1.application-oa2-client.${'0'.repeat(32)}`,
  LWA_CLIENT_SECRET: 'f'.repeat(64),
  LWA_BASE_URL: 'https://shop.example',
  LWA_SESSION_SECRET: 'the-secret-of-a-fixture-which-guards-nothing',
  LWA_NAMESPACE: 'shop',
  LWA_PROVIDERS__CORP__ISSUER: 'https://id.example',
  LWA_PROVIDERS__CORP__CLIENT_ID: 'shop',
  LWA_PROVIDERS__CORP__CLIENT_SECRET: 'a-client-secret-which-guards-nothing',
};
const users = [
  { id: 'amzn1.account.ADMIN', roles: ['admin', 'café'], banned: false },
  { id: 'amzn1.account.BANNED', roles: [], banned: true },
  { id: 'corp:7', roles: ['staff'], banned: true },
];

const folder = mkdtempSync(join(tmpdir(), 'lwa-fixture-'));
const bin = (args, more) =>
  execFileSync(process.execPath, [resolve('dist/esm/cli/main.js'), ...args], {
    cwd: folder,
    env: { ...env, LWA_STORE: folder, ...more },
    stdio: 'inherit',
  });
await openStore(folder, console).close();

// A command sends no event, so each change leaves one in the outbox.
const webhook = {
  LWA_WEBHOOK_URL: 'https://shop.example/events',
  LWA_WEBHOOK_SECRET: `whsec_${btoa('a webhook secret that guards nothing')}`,
};
for (const { id, roles, banned } of users) {
  const roleFlags = roles.length > 0 ? ['--roles', roles.join()] : [];
  bin(['users', 'update', id, ...roleFlags, banned ? '--ban' : '--unban'], webhook);
}
bin(['store', 'export', join(output, 'export.jsonl')]);
writeFileSync(join(output, 'expected.json'), `${JSON.stringify({ env, users }, null, 2)}\n`);

// Stores expire records by the real clock, which a test cannot set back.
const store = openStore(folder, console);
const settings = {
  namespace: env.LWA_NAMESPACE,
  sessionSecret: [env.LWA_SESSION_SECRET],
  retiredSecrets: [],
};
const records = new SealedRecords({ store, keys: new DurableKeys(settings) });
for await (const record of records.all()) {
  const { key, version, value } = record;
  await store.update(key, version, { value, tags: records.open(record).tags, ttl: CENTURY });
}
await store.close();
copyFileSync(join(folder, 'lwa-store.mdb'), join(output, 'lwa-store.mdb'));
rmSync(folder, { recursive: true });
