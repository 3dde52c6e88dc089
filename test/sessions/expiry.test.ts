import { DAY, HOUR, MINUTE, startApp } from '../support/app.js';
import { down, isWrite, testStore } from '../support/test-store.js';

const daysLeft = (session, clock) => Math.round((Date.parse(session.expiresAt) - clock()) / DAY);

test('a session ends after seven idle days', async () => {
  const { signedIn, clock } = await startApp();
  const [early, late] = [await signedIn(), await signedIn()];
  clock.advance(7 * DAY - MINUTE);
  expect((await early.session()).authenticated).toBe(true);
  clock.advance(MINUTE);
  expect(await late.session()).toEqual({ authenticated: false });
  expect((await early.session()).authenticated).toBe(true);
});

test('a session in use ends after thirty days, and expiresAt is the earlier of the two limits', async () => {
  const { signedIn, clock } = await startApp();
  const customer = await signedIn();
  const left = [];
  for (let step = 0; step < 5; step++) {
    clock.advance(5 * DAY);
    left.push(daysLeft(await customer.session(), clock));
  }
  expect(left).toEqual([7, 7, 7, 7, 5]);
  clock.advance(5 * DAY);
  expect((await customer.fetch('/orders')).status).toBe(401);
});

test('both limits are settings, and the cookie lasts as long as the session can', async () => {
  const { signedIn, clock } = await startApp({ session: { idle: '10m', maxAge: '12h' } });
  const customer = await signedIn();
  const [cookie] = customer.jar.getCookiesSync(customer.baseUrl);
  expect(Math.round(cookie.TTL() / HOUR)).toBe(12);
  clock.advance(10 * MINUTE);
  expect(await customer.session()).toEqual({ authenticated: false });
});

test('an ordinary request makes one read, no write, and sets no cookie', async () => {
  const store = testStore();
  const customer = await (await startApp({ store })).signedIn();
  store.calls.length = 0;
  const answer = await customer.fetch('/orders');
  expect([answer.status, answer.headers['set-cookie'], store.calls]).toEqual([
    200,
    undefined,
    ['get'],
  ]);
});

test('every record is written with an expiry: an hour for a login, the idle limit for a grant', async () => {
  const store = testStore();
  await (await startApp({ store })).signedIn();
  expect(store.writes.map(({ ttl }) => Math.round(ttl / HOUR))).toEqual([1, 1, 1, 1, 7 * 24, 1]);
});

test('a last-seen time that cannot be written does not fail the request', async () => {
  const store = testStore();
  const { signedIn, clock } = await startApp({ store });
  const customer = await signedIn();
  store.before = async (operation) => isWrite(operation) && down();
  clock.advance(10 * MINUTE);
  expect((await customer.fetch('/orders')).status).toBe(200);
  expect(store.calls).toContain('update');
});
