import { HOUR, MINUTE, tokenCalls } from '../support/app.js';
import { down } from '../support/test-store.js';
import { times } from '../support/times.js';
import { holderOf, importOf, refreshes, startConnected } from './support.js';

describe('a connection’s token', () => {
  test('is its account’s, and costs no call to the provider until five minutes are left', async () => {
    const { emulator, clock, connections, add } = await startConnected();
    const { id, account } = await add();
    const first = await connections.accessToken(id);
    expect(await holderOf(emulator, first)).toBe(account.id);
    clock.advance(54 * MINUTE);
    expect(await connections.accessToken(id)).toBe(first);
    expect(refreshes(emulator)).toHaveLength(1);
    clock.advance(2 * MINUTE);
    const second = await connections.accessToken(id);
    expect(second).not.toBe(first);
    expect(await holderOf(emulator, second)).toBe(account.id);
  });

  test('is refreshed once, however many workers ask on three replicas', async () => {
    const app = await startConnected();
    const { emulator } = app;
    emulator.rotateRefreshTokens();
    const { id } = await app.add();
    const replicas = [app, await app.replica(), await app.replica()];
    emulator.delay('token', 400);
    for (const round of [1, 2]) {
      app.clock.advance(HOUR);
      const tokens = await times(30, (n) => replicas[n % 3].auth.connections.accessToken(id));
      expect(new Set(tokens).size).toBe(1);
      expect(refreshes(emulator)).toHaveLength(1 + round);
    }
  });

  test.each(['server_error', 'html', 'reset', 'invalid_client'])(
    'is a 503 when the provider fails with %s, and the connection stands',
    async (fault) => {
      const { emulator, clock, connections, add, history } = await startConnected();
      const { id, account } = await add();
      clock.advance(HOUR);
      emulator.fail('token', fault);
      await expect(connections.accessToken(id)).rejects.toMatchObject({ status: 503 });
      await expect(connections.check(id)).rejects.toMatchObject({ status: 503 });
      emulator.recover();
      clock.advance(5 * MINUTE);
      expect(await holderOf(emulator, await connections.accessToken(id))).toBe(account.id);
      expect(history(id)).toEqual(['created']);
    },
  );

  test('is a 503 while the store is down, and never a 404', async () => {
    const { store, connections, add } = await startConnected();
    const { id } = await add();
    store.before = down;
    for (const call of [connections.accessToken, connections.get, connections.delete]) {
      await expect(call(id)).rejects.toMatchObject({ status: 503 });
    }
    store.before = async () => undefined;
  });

  test('is a 409 once the provider refuses it, and is not tried again until it is renewed', async () => {
    const { emulator, clock, connections, add, history } = await startConnected();
    const { id } = await add();
    emulator.withdrawConsent('bob');
    clock.advance(HOUR);
    const lost = { status: 409, code: 'connection_lost' };
    await times(3, () => expect(connections.accessToken(id)).rejects.toMatchObject(lost));
    await expect(connections.accessToken(id)).rejects.toMatchObject(lost);
    expect(refreshes(emulator)).toHaveLength(2);
    expect(await connections.list({ status: 'lost' })).toMatchObject([{ id }]);

    expect(await add()).toMatchObject({ id, status: 'active' });
    expect(await holderOf(emulator, await connections.accessToken(id))).toBeDefined();
    expect(history(id)).toEqual(['created', 'lost', 'renewed']);
  });

  test('outlives a refusal that was the provider’s mistake', async () => {
    const { emulator, connections, add } = await startConnected();
    const { id } = await add();
    emulator.fail('token', 'invalid_grant', { times: 2 });
    const statuses = [];
    for (let turn = 0; turn < 3; turn++) statuses.push((await connections.check(id)).status);
    expect(statuses).toEqual(['lost', 'lost', 'active']);
  });

  test('is in no log line, event or listed connection, and in the store only sealed', async () => {
    const { emulator, clock, connections, add, logger, events, store } = await startConnected();
    const { id } = await add();
    clock.advance(HOUR);
    await connections.accessToken(id);
    emulator.withdrawConsent('bob');
    await connections.check(id);
    const stored = store.writes.map(({ value }) => Buffer.from(value).toString('latin1'));
    const seen = JSON.stringify([logger.lines, events, await connections.list(), stored]);
    expect(emulator.issued.length).toBeGreaterThan(2);
    expect(emulator.issued.filter((token) => seen.includes(token.slice(5, 45)))).toEqual([]);
  });
});

describe('while another replica refreshes a connection', () => {
  async function startRefreshing() {
    const app = await startConnected();
    app.emulator.rotateRefreshTokens();
    const { id } = await app.add();
    const other = (await app.replica()).auth.connections;
    app.clock.advance(HOUR);
    const refresh = async () => {
      const gate = app.emulator.hold('token');
      const outcome = other.accessToken(id).catch((error) => error.status);
      await gate.arrived;
      return () => (gate.release(), outcome);
    };
    return { ...app, id, other, refresh };
  }

  test('a deletion stands', async () => {
    const { id, connections, other, refresh, history } = await startRefreshing();
    const finish = await refresh();
    expect(await connections.delete(id)).toBe(true);
    expect(await finish()).toBe(404);
    expect([await connections.list(), await other.get(id)]).toEqual([[], undefined]);
    expect(history(id)).toEqual(['created', 'deleted']);
  });

  test('a deletion and a new consent stand, and the old id stays dead', async () => {
    const { id, connections, refresh, add, emulator } = await startRefreshing();
    const finish = await refresh();
    await connections.delete(id);
    const next = await add();
    const token = await connections.accessToken(next.id);
    await finish();
    expect(await connections.get(id)).toBeUndefined();
    expect(await connections.accessToken(next.id)).toBe(token);
    expect(await holderOf(emulator, token)).toBe(next.account.id);
  });

  test('a renewal is not undone by the refusal of the old token', async () => {
    const { id, connections, refresh, add, emulator, history } = await startRefreshing();
    emulator.withdrawConsent('bob');
    const finish = await refresh();
    await add();
    await finish();
    expect((await connections.check(id)).status).toBe('active');
    expect(history(id)).toEqual(['created', 'renewed']);
  });
});

describe('an import', () => {
  test('that the provider refuses, or cannot check, keeps nothing', async () => {
    const { emulator, connections, add } = await startConnected();
    await expect(add({ refreshToken: 'Atzr|made-up' })).rejects.toMatchObject({
      status: 400,
      code: 'invalid_grant',
    });
    emulator.addSellerApp();
    const sellers = importOf(emulator, { seller: 'acme', connector: 'ads' });
    await expect(connections.import(sellers)).rejects.toMatchObject({ code: 'invalid_grant' });
    emulator.fail('token');
    await expect(add()).rejects.toMatchObject({ status: 503 });
    expect(await connections.list()).toEqual([]);
  });

  test('ten times at once makes one connection, and another region or owner another', async () => {
    const { connections, add } = await startConnected();
    const ids = (await times(10, () => add())).map(({ id }) => id);
    expect(new Set(ids).size).toBe(1);
    await Promise.all([add({ region: 'eu' }), add({ owner: 'other' })]);
    expect(await connections.list()).toHaveLength(3);
  });

  test('takes the account from the provider where that names one, and else as a claim', async () => {
    const { emulator, add } = await startConnected();
    expect((await add({ accountId: 'somebody-else' })).account).toEqual({
      id: emulator.customers[1].id,
      verified: true,
    });
    expect((await add({ seller: 'acme' })).account).toEqual({ id: 'acme', verified: false });
  });

  test.each([
    [{ owner: '' }, /owner/],
    [{ region: 'asia' }, /region must be na or eu or fe/],
    [{ connector: 'adds' }, /ads, seller/],
    [{ refreshToken: 'Atzr|a b' }, /the token alone/],
    [{ consentExpiresAt: '2027-02-30' }, /consentExpiresAt/],
    [{ refresh_token: 'Atzr|secret' }, /^An import is an object that may have (?!.*secret)/],
  ])('with %j is refused before the provider is asked', async (fields, reason) => {
    const { emulator, add } = await startConnected();
    await expect(add(fields)).rejects.toThrow(reason);
    expect(refreshes(emulator)).toEqual([]);
  });
});

describe('a grantless token', () => {
  const SCOPE = 'sellingpartnerapi::notifications';

  test('is fetched once for as long as it lasts', async () => {
    const { emulator, clock, connections } = await startConnected();
    const tokens = await times(5, () => connections.grantlessToken('seller', SCOPE));
    expect(new Set([...tokens, await connections.grantlessToken('seller', SCOPE)]).size).toBe(1);
    clock.advance(HOUR);
    expect(await connections.grantlessToken('seller', SCOPE)).not.toBe(tokens[0]);
    expect(tokenCalls(emulator, 'client_credentials')).toHaveLength(2);
  });

  test('is only for a seller app, and for a scope that Amazon knows', async () => {
    const { connections } = await startConnected();
    await expect(connections.grantlessToken('ads', SCOPE)).rejects.toThrow('seller or vendor');
    for (const scope of ['profile', 'sellingpartnerapi::unknown']) {
      await expect(connections.grantlessToken('seller', scope)).rejects.toMatchObject({
        code: 'invalid_scope',
      });
    }
  });
});
