import { connect, consent } from '../connect/support.js';
import { HOUR, SESSION_SECRET } from '../support/app.js';
import { eventually, listen } from '../support/net.js';
import { down, isWrite } from '../support/test-store.js';
import { times } from '../support/times.js';
import { importOf, refreshes, startConnected } from './support.js';

async function startRotating(options?) {
  const app = await startConnected(options);
  app.emulator.rotateRefreshTokens();
  /** A full store still reads and deletes. */
  const fill = () =>
    (app.store.before = (call) => (/create|update/.test(call) ? down() : undefined));
  const mend = () => (app.store.before = () => undefined);
  /** Fills the store while the provider has the request. Resolves to how the work ends. */
  async function fillDuring(work) {
    const gate = app.emulator.hold('token');
    const outcome = work().catch((error) => error);
    await gate.arrived;
    fill();
    gate.release();
    return outcome;
  }
  return { ...app, fill, mend, fillDuring };
}

describe('a refresh token that works once', () => {
  test('is offered once, however often and wherever its row is imported', async () => {
    const { emulator, connections, replica, history } = await startRotating();
    const [row, both] = [importOf(emulator), [connections, (await replica()).auth.connections]];
    const [{ id }, ...others] = await times(4, (n) => both[n % 2].import(row));
    expect([...others, await connections.import(row)]).toMatchObject(Array(4).fill({ id }));
    expect([refreshes(emulator).length, history(id)]).toEqual([1, ['created']]);
  });

  test('is not offered again for a row that was edited', async () => {
    const { emulator, connections } = await startRotating();
    const row = importOf(emulator);
    const { id } = await connections.import(row);
    await expect(connections.import({ ...row, region: 'eu' })).rejects.toThrow(`imported as ${id}`);
    expect(await connections.import({ ...row, consentExpiresAt: '2040-01-01' })).toMatchObject({
      id,
      consentExpiresAt: '2040-01-01T00:00:00.000Z',
    });
    expect(refreshes(emulator)).toHaveLength(1);
  });

  test('is not lost whichever write of its import fails', async () => {
    const { emulator, connections, store } = await startRotating();
    for (let failing = 1, writes = Infinity; failing <= writes; failing++) {
      const row = importOf(emulator, { seller: 'acme', owner: `team ${failing}` });
      writes = 0;
      store.before = (call) => (isWrite(call) && ++writes === failing ? down() : undefined);
      const { id } = await connections.import(row).catch(() => connections.import(row));
      store.before = () => undefined;
      expect((await connections.check(id)).status).toBe('active');
    }
  });

  test('is not offered to a full store, and is kept if the store fills meanwhile', async () => {
    const { emulator, connections, fill, mend, fillDuring, all } = await startRotating();
    const row = importOf(emulator);
    fill();
    await expect(connections.import(row)).rejects.toMatchObject({ status: 503 });
    expect(refreshes(emulator)).toEqual([]);
    mend();
    expect(await fillDuring(() => connections.import(row))).toMatchObject({ status: 503 });
    mend();
    await eventually(async () => expect(await all()).toHaveLength(1));
    const { id } = await connections.import(row);
    expect((await connections.check(id)).status).toBe('active');
  });

  test('that is in already is passed over without a write, so on a full store too', async () => {
    const { emulator, connections, fill } = await startRotating();
    const row = importOf(emulator);
    const imported = await connections.import(row);
    fill();
    expect(await connections.import(row)).toEqual(imported);
  });

  test('is not lost if the provider then fails to name the account', async () => {
    const { emulator, connections, add } = await startRotating();
    emulator.fail('profile', 'server_error', { times: 1 });
    expect((await connections.check((await add()).id)).status).toBe('active');
  });

  test('is stored although the gateway closes while the provider has it', async () => {
    const { emulator, connections, replica } = await startRotating();
    const { auth } = await replica();
    const gate = emulator.hold('token');
    const imported = auth.connections.import(importOf(emulator));
    await gate.arrived;
    const closed = auth.close();
    setImmediate(gate.release);
    await closed;
    expect((await connections.check((await imported).id)).status).toBe('active');
  });

  test('that a replica held while cut off from the store undoes the loss that another recorded', async () => {
    const { connections, add, replica, store, clock, mend, fillDuring, history } =
      await startRotating();
    const { id } = await add();
    const other = (await replica()).auth.connections;
    clock.advance(HOUR);
    store.writes.length = 0;
    await fillDuring(() => connections.accessToken(id));
    const { key } = store.writes.find(({ ttl }) => ttl <= 10_000);
    await store.inner.delete(key, (await store.inner.get(key)).version);
    await expect(other.accessToken(id)).rejects.toMatchObject({ status: 409 });
    mend();
    await eventually(() => expect(history(id)).toEqual(['created', 'lost', 'renewed']));
    clock.advance(HOUR);
    expect(await other.accessToken(id)).toMatch(/^Atza/);
  });

  test('survives the check of a lost connection on a store that fills', async () => {
    const { emulator, connections, add, fill, mend, fillDuring } = await startRotating();
    const { id } = await add();
    emulator.fail('token', 'invalid_grant', { times: 1 });
    expect((await connections.check(id)).status).toBe('lost');
    fill();
    await expect(connections.check(id)).rejects.toMatchObject({ status: 503 });
    mend();
    expect(await fillDuring(() => connections.check(id))).toMatchObject({ status: 503 });
    mend();
    await eventually(async () => expect((await connections.get(id)).status).toBe('active'));
    expect((await connections.check(id)).status).toBe('active');
  });
});

test('a consent that was exchanged is kept once the store takes it', async () => {
  const { signedIn, fillDuring, mend, all } = await startRotating();
  const user = await signedIn();
  const callback = await consent(user);
  expect(await fillDuring(() => user.open(callback))).toMatchObject({ status: 503 });
  mend();
  await eventually(async () => expect(await all()).toMatchObject([{ status: 'active' }]));
});

test('an old row does not replace a newer consent, even if its token still works', async () => {
  const { emulator, connections, add } = await startConnected();
  const row = importOf(emulator);
  const { id } = await connections.import(row);
  await add();
  const token = await connections.accessToken(id);
  await connections.import(row);
  expect(await connections.accessToken(id)).toBe(token);
});

test('of two imports of one account, the one that began later wins', async () => {
  const { emulator, add } = await startConnected();
  const gate = emulator.hold('token');
  const first = add({ consentExpiresAt: '2040-01-01' });
  await gate.arrived;
  const second = await add({ consentExpiresAt: '2041-01-01' });
  gate.release();
  expect(await first).toEqual(second);
});

test('a full backlog refuses an import before the provider is asked, but no consent or deletion', async () => {
  const receiver = await listen((_req, res) => res.writeHead(503).end());
  const { emulator, connections, add, signedIn } = await startRotating({
    webhookUrl: receiver.url,
    webhookSecret: `whsec_${Buffer.from(SESSION_SECRET).toString('base64')}`,
    webhookBacklog: 2,
  });
  let imported = 0;
  await eventually(async () => {
    await expect(add({ owner: `team ${imported}` }).then(() => imported++)).rejects.toThrow(
      'backlog',
    );
  });
  expect(refreshes(emulator)).toHaveLength(imported);
  expect(await connections.delete(await connect(await signedIn()))).toBe(true);
});
