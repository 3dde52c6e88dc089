// The checks look at the clock once a second, so each step of these tests takes up to that long.
import { DAY, HOUR } from '../support/app.js';
import { eventually } from '../support/net.js';
import { times } from '../support/times.js';
import { refreshes, startConnected } from './support.js';

const onlySeller = ({ seller }) => ({ connectors: { seller } });
const addSellers = (app, count) =>
  times(count, (n) => app.add({ seller: 'acme', accountId: `A${n}` }));

/** Closing a gateway waits for the checks that it has begun. */
const closeAll = (...apps) => Promise.all(apps.map(({ auth }) => auth.close()));

test('three replicas try each unused connection once a day, spread over the day', async () => {
  const app = await startConnected(onlySeller);
  const replicas = [app, await app.replica(), await app.replica()];
  const added = await addSellers(app, 100);
  const checks = () => refreshes(app.emulator).slice(100);
  app.clock.advance(DAY);
  await eventually(() => expect(checks()).toHaveLength(100));
  await Promise.all(added.map(({ id }) => app.connections.accessToken(id)));

  // All were tried at one moment, and none is tried again in the next 12 hours.
  app.clock.advance(18 * HOUR);
  await eventually(() => expect(checks().length).toBeGreaterThan(150));
  await closeAll(...replicas);
  const tokens = checks().map(({ params }) => params.refresh_token);
  expect(new Set(tokens.slice(0, 100)).size).toBe(100);
  expect(new Set(tokens.slice(100)).size).toBe(tokens.length - 100);
  expect(tokens.length - 100).toBeLessThan(95);
});

test('the checks that a stopped process left are made by the next', async () => {
  const app = await startConnected(onlySeller);
  await addSellers(app, 20);
  const gates = Array.from({ length: 8 }, () => app.emulator.hold('token'));
  app.clock.advance(DAY);
  await Promise.all(gates.map((gate) => gate.arrived));
  const closed = closeAll(app);
  setImmediate(() => gates.forEach((gate) => gate.release()));
  await closed;
  expect(refreshes(app.emulator)).toHaveLength(28);
  await app.replica();
  await eventually(() => expect(refreshes(app.emulator)).toHaveLength(40));
});

test('a withdrawn consent is found though nobody uses it, and a used connection is passed over', async () => {
  const app = await startConnected(onlySeller);
  const [withdrawn, used] = [
    await app.add({ seller: 'acme' }),
    await app.add({ seller: 'globex' }),
  ];
  app.emulator.withdrawSellerConsent('acme');
  app.clock.advance(DAY);
  await app.connections.accessToken(used.id);
  await eventually(() => expect(app.history(withdrawn.id)).toEqual(['created', 'lost']));
  await closeAll(app);
  expect(refreshes(app.emulator)).toHaveLength(4);
  expect(app.history(used.id)).toEqual(['created']);
});

test.each([
  ['an outage', (emulator) => emulator.fail('token', 'server_error', { times: 1 })],
  ['our own wrong secret', (emulator) => emulator.fail('token', 'invalid_client', { times: 1 })],
])('%s loses no connection, and the next round tries it again', async (_, fail) => {
  const app = await startConnected(({ seller }) => ({
    connectors: { seller: { ...seller, checkEvery: '1m' } },
  }));
  const { id } = await app.add({ seller: 'acme' });
  fail(app.emulator);
  await eventually(() => {
    app.clock.advance(HOUR);
    expect(refreshes(app.emulator).length).toBeGreaterThan(2);
  });
  expect((await app.connections.get(id)).status).toBe('active');
  expect(app.history(id)).toEqual(['created']);
});

test('a consent’s end is announced once, 30 days ahead, and again for the next consent', async () => {
  const app = await startConnected(onlySeller);
  await app.replica();
  const endingIn = (days) => ({
    seller: 'acme',
    consentExpiresAt: new Date(app.clock() + days * DAY).toISOString(),
  });
  const { id } = await app.add(endingIn(60));
  async function pass(days) {
    const before = refreshes(app.emulator).length;
    app.clock.advance(days * DAY);
    await eventually(() => expect(refreshes(app.emulator)).toHaveLength(before + 1));
    // This waits for the check's own refresh to be written.
    await app.connections.accessToken(id);
    return app.history(id).join(' ');
  }
  expect(await pass(29)).toBe('created');
  expect(await pass(2)).toBe('created expiring');
  expect(await pass(2)).toBe('created expiring');
  await app.add(endingIn(31));
  expect(await pass(2)).toBe('created expiring renewed expiring');
});
