import { startApp } from '../support/app.js';
import { testStore } from '../support/test-store.js';

test('a ban ends the sessions on every replica', async () => {
  const one = await startApp({ store: testStore() });
  const other = await startApp({}, { replicaOf: one });
  const browser = await one.signedIn();
  const { user } = (await browser.fetch('/orders')).json;
  expect(await other.auth.users.update(user.id, { banned: true })).toEqual({
    id: user.id,
    roles: [],
    banned: true,
  });
  expect((await browser.fetch('/orders')).status).toBe(401);
});
