import { setImmediate as nextTurn } from 'node:timers/promises';
import { Sealer } from '../../src/core/store/seal.js';
import { startApp } from '../support/app.js';
import { isWrite, testStore } from '../support/test-store.js';

async function start() {
  const store = testStore();
  const app = await startApp({ store, rateLimit: 0 });
  // The first login of all also notes the gateway's settings.
  await app.signedIn({ customer: 'bob' });
  async function callsOfLogin(query?) {
    store.calls.length = 0;
    await app.signedIn({}, query);
    return [...store.calls];
  }
  return { ...app, store, callsOfLogin };
}

test.each([{}, { mode: 'next' }])('a login with %j takes five writes', async (query) => {
  const { callsOfLogin } = await start();
  expect((await callsOfLogin(query)).filter(isWrite)).toHaveLength(5);
});

test('so does one in a popup, with its outcome', async () => {
  const { browser, store } = await start();
  const [user, id] = [browser(), 'a'.repeat(22)];
  store.calls.length = 0;
  await user.open(await user.beginLogin({ mode: 'popup', popup_id: id }));
  expect((await user.fetch(`/auth/popup?id=${id}`)).json).toEqual({ done: true });
  expect(store.calls.filter(isWrite)).toHaveLength(5);
});

test('a login waits for the store seven times', async () => {
  const { callsOfLogin, store } = await start();
  let [waits, turn] = [0, undefined];
  // Calls that are made in one turn of the event loop return together.
  store.before = () =>
    (turn ??= nextTurn().then(() => {
      waits++;
      turn = undefined;
    }));
  await callsOfLogin();
  expect(waits).toBe(7);
});

test('under the cap, a login gets and opens none of the user’s other sessions', async () => {
  const { callsOfLogin, signedIn } = await start();
  const open = jest.spyOn(Sealer.prototype, 'open');
  const first = await callsOfLogin();
  // More than the gateway remembers of its own writes.
  for (let count = 0; count < 70; count++) await signedIn();
  open.mockClear();
  expect(await callsOfLogin()).toEqual(first);
  expect(open.mock.calls.filter(([label]) => label.startsWith('grant'))).toEqual([]);
  open.mockRestore();
});

test('a request on the session takes one read', async () => {
  const { signedIn, store } = await start();
  const user = await signedIn();
  store.calls.length = 0;
  expect([(await user.fetch('/orders')).status, store.calls]).toEqual([200, ['get']]);
});

test('a commit that landed, though the store said otherwise, accepts its own repeat', async () => {
  const { browser, store, auth, emulator } = await start();
  const user = browser();
  const callback = await user.beginLogin();
  const { update } = store;
  let updates = 0;
  store.update = async (...args) => (await update(...args)) && ++updates !== 2;
  expect((await user.open(callback)).status).toBe(303);
  expect([updates, (await user.session()).authenticated]).toEqual([2, true]);
  expect(await auth.sessions.list(emulator.customers[0].id)).toHaveLength(1);
});
