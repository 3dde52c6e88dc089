// The fixture stands for what is in users' stores. If this fails, fix the code, never the fixture.
import { readFileSync } from 'node:fs';
import { createWebGateway } from 'lwa-gateway/web';
import { HOUR, MINUTE, testLogger } from '../support/app.js';
import { onCleanup } from '../support/cleanup.js';
import { testStore } from '../support/test-store.js';

test('a further provider’s session, sealed as format 2, opens', async () => {
  const fixture = JSON.parse(readFileSync('test/fixtures/records/format-2.json', 'utf8'));
  const { options, signedInAt, cookie, key, tags } = fixture;
  const [store, value] = [testStore(), Buffer.from(fixture.value, 'base64')];
  await store.create(key, { value, tags, ttl: HOUR });
  const clock = () => signedInAt + MINUTE;
  const auth = createWebGateway({ ...options, store, clock, logger: testLogger() });
  onCleanup(auth.close);
  expect([value[0], fixture.auth.provider]).toEqual([2, 'eu']);
  expect(await auth.getAuth(new Headers({ cookie }))).toMatchObject(fixture.auth);
});
