import { HOUR, MINUTE, SECOND, startApp, tokenCalls } from '../support/app.js';
import { eventually } from '../support/net.js';
import { down, testStore } from '../support/test-store.js';

const refreshes = ({ emulator }) => tokenCalls(emulator, 'refresh_token').length;
const tokenOf = async (customer) => (await customer.fetch('/token')).json?.end;

test('a token is renewed by the clock, in the last five minutes of its hour, while the old one still serves', async () => {
  const app = await startApp();
  const customer = await app.signedIn();
  const first = await tokenOf(customer);
  app.clock.advance(54 * MINUTE);
  expect([await tokenOf(customer), refreshes(app)]).toEqual([first, 0]);
  const refresh = app.emulator.hold('token');
  app.clock.advance(2 * MINUTE);
  expect(await tokenOf(customer)).toBe(first);
  refresh.release();
  await eventually(async () => expect(await tokenOf(customer)).not.toBe(first));
  expect(refreshes(app)).toBe(1);
});

test('a short-lived token is not renewed on every request', async () => {
  const app = await startApp();
  app.emulator.setTokenLifetime(60);
  const customer = await app.signedIn();
  for (let count = 0; count < 5; count++) await tokenOf(customer);
  expect(refreshes(app)).toBe(0);
});

test.each(['server_error', 'html', 'reset', 'hang', 'invalid_client', 'invalid_request'])(
  'a refresh that meets %s keeps the session: token calls get 503, the rest go on',
  async (fault) => {
    const app = await startApp({ providerTimeout: fault === 'hang' ? '1s' : '10s' });
    const customer = await app.signedIn();
    app.emulator.fail('token', fault);
    app.clock.advance(HOUR);

    const call = await customer.fetch('/token');
    expect([call.status, call.headers['retry-after'], call.headers['set-cookie']]).toEqual([
      503,
      '1',
      undefined,
    ]);
    expect((await customer.fetch('/orders')).status).toBe(200);
    expect((await customer.fetch('/auth/profile')).json.profile.PrimaryEmail).toBe(
      'alice@example.com',
    );

    app.emulator.recover();
    app.clock.advance(MINUTE);
    await eventually(async () => expect((await customer.fetch('/token')).status).toBe(200));
  },
);

test('requests that need no token are answered while the provider still hangs', async () => {
  const app = await startApp({ providerTimeout: '50s' });
  const customer = await app.signedIn();
  app.emulator.fail('token', 'hang');
  app.clock.advance(HOUR);
  expect((await customer.session()).authenticated).toBe(true);
  expect((await customer.fetch('/auth/profile')).json.success).toBe(true);
  expect([refreshes(app), app.logger.events('refresh_failed')]).toEqual([1, []]);
  await app.emulator.close();
});

test('retries back off, up to 30 seconds', async () => {
  const app = await startApp();
  const customer = await app.signedIn();
  app.emulator.fail('token');
  app.clock.advance(HOUR);
  app.clock.stop();
  const waits = [];
  for (let round = 1; round <= 7; round++) {
    await customer.fetch('/token');
    waits.push(Number((await customer.fetch('/token')).headers['retry-after']));
    expect(refreshes(app)).toBe(round);
    app.clock.advance(waits.at(-1) * SECOND);
  }
  expect(waits).toEqual([1, 2, 4, 8, 16, 30, 30]);
});

test('a token with a little life left is still used when its renewal fails', async () => {
  const app = await startApp();
  const customer = await app.signedIn();
  const first = await tokenOf(customer);
  app.emulator.fail('token');
  app.clock.advance(59 * MINUTE);
  expect([await tokenOf(customer), refreshes(app)]).toEqual([first, 1]);
});

test('new tokens that the store will not take are written later, from memory', async () => {
  const store = testStore();
  const app = await startApp({ store });
  app.emulator.rotateRefreshTokens();
  const customer = await app.signedIn();
  store.before = async (operation) => operation === 'update' && refreshes(app) === 1 && down();
  app.clock.advance(HOUR);
  const renewed = await tokenOf(customer);
  expect(renewed).toBeDefined();

  store.before = async () => undefined;
  const { reach } = await startApp({}, { replicaOf: app });
  expect((await customer.fetch('/token', { via: reach })).json.end).toBe(renewed);
  app.clock.advance(HOUR);
  expect((await customer.fetch('/token', { via: reach })).status).toBe(200);
  expect(refreshes(app)).toBe(2);
});

test('req.auth.accessToken() that is kept past a logout gives no token', async () => {
  let kept;
  const app = await startApp();
  app.app.get('/keep', (req, res) => res.json((kept = req.auth)));
  const customer = await app.signedIn();
  await customer.fetch('/keep');
  expect(await kept.accessToken()).toMatch(/^Atza\|/);
  await customer.fetch('/auth/logout', { method: 'POST' });
  await expect(kept.accessToken()).rejects.toMatchObject({
    name: 'GatewayError',
    code: 'login_required',
    status: 401,
  });
});
