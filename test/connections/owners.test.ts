import { byApp, connect, consent, connectorsAt } from '../connect/support.js';
import { times } from '../support/times.js';
import { startConnected } from './support.js';

test('an owner at the limit can renew, and add again after a deletion', async () => {
  const { add, connections } = await startConnected({ connectionsPerOwner: 3 });
  const results = await times(6, (n) =>
    add({ seller: 'acme', accountId: `A${n}` }).catch((error) => error.code),
  );
  const kept = results.filter((result) => result.id);
  expect(kept).toHaveLength(3);
  expect(results.filter((result) => result === 'too_many_connections')).toHaveLength(3);
  expect((await add({ seller: 'acme', accountId: kept[0].account.id })).id).toBe(kept[0].id);
  expect((await add({ owner: 'another team' })).status).toBe('active');
  await connections.delete(kept[0].id);
  expect((await add()).status).toBe('active');
});

test('a filter with a slip in it lists nothing, rather than everyone’s', async () => {
  const { add, connections } = await startConnected();
  await add();
  for (const filter of [{ owner: undefined }, { owner: '' }, { user: 'x' }, 'team', null]) {
    await expect(connections.list(filter)).rejects.toThrow(TypeError);
  }
});

test('erasing a user deletes their connections, and none of an owner with the same text', async () => {
  const app = await startConnected();
  const owner = app.emulator.customers[0].id;
  const own = await connect(await app.signedIn());
  const apps = await app.add({ owner });
  await app.auth.users.update(owner, { banned: true });
  expect(await app.connections.list({ owner })).toHaveLength(2);
  await app.auth.users.delete(owner);
  expect(await app.connections.list()).toEqual([apps]);
  expect(app.history(own)).toEqual(['created', 'deleted']);
});

test('a consent that is being exchanged while its user is erased is not kept', async () => {
  const app = await startConnected();
  const user = await app.signedIn();
  const callback = await consent(user);
  const gate = app.emulator.hold('token');
  const response = user.open(callback);
  await gate.arrived;
  await app.auth.users.delete(app.emulator.customers[0].id);
  gate.release();
  expect((await response).status).toBeGreaterThanOrEqual(400);
  expect(await app.connections.list()).toEqual([]);
});

test('nor is one that the app began for that user, or an import that is under way', async () => {
  const app = await startConnected();
  const asUser = { owner: app.emulator.customers[0].id, ownerIsUser: true };
  const visitor = app.browser();
  const callback = await consent(visitor, byApp({ connector: 'ads', ...asUser }));
  const gate = app.emulator.hold('token');
  const imported = app.add(asUser).catch((error) => error.code);
  await gate.arrived;
  app.clock.advance(1000);
  await app.auth.users.delete(asUser.owner);
  gate.release();
  expect([await imported, (await visitor.open(callback)).status]).toEqual(['owner_deleted', 409]);
  expect(await app.connections.list()).toEqual([]);
});

test('under another client id a connection is dormant, and its token goes nowhere', async () => {
  const app = await startConnected();
  const { id } = await app.add({ seller: 'acme' });
  const { seller } = connectorsAt(app.emulator);
  const calls = app.emulator.requests.length;
  for (const connectors of [
    { seller: { ...seller, clientId: `${seller.clientId.slice(0, -1)}1` } },
    { renamed: seller },
  ]) {
    const { connections } = (await app.replica({ connectors })).auth;
    expect([await connections.list(), await connections.check(id)]).toEqual([[], undefined]);
    await expect(connections.accessToken(id)).rejects.toMatchObject({ status: 404 });
    expect(await connections.list({ dormant: true })).toMatchObject([{ id }]);
  }
  expect(app.emulator.requests).toHaveLength(calls);
  expect((await app.connections.check(id)).status).toBe('active');
});

test('an id that is made of another record’s key is not found, and logs no damaged record', async () => {
  const { connections, signedIn, store, logger, add } = await startConnected();
  await Promise.all([signedIn(), add()]);
  for (const { key } of store.writes) {
    expect(await connections.get(`con_${key}AAAAAAAA`)).toBeUndefined();
  }
  expect(logger.events('record_unreadable')).toEqual([]);
});

test('another namespace on the same store sees no connection', async () => {
  const app = await startConnected();
  const { id } = await app.add();
  const { connections } = (await app.replica({ namespace: 'other' })).auth;
  expect([await connections.list(), await connections.get(id)]).toEqual([[], undefined]);
  expect(await connections.delete(id)).toBe(false);
  expect(await app.connections.get(id)).toBeDefined();
});
