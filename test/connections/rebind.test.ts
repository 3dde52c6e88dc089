import { DurableKeys } from '../../src/core/store/keyring.js';
import { Records } from '../../src/core/store/records.js';
import { HOUR } from '../../src/core/util/clock.js';
import { connectorsAt } from '../connect/support.js';
import { SESSION_SECRET, startApp, testEmulator } from '../support/app.js';
import { down, isWrite, testStore } from '../support/test-store.js';
import { importOf, refreshes } from './support.js';

/** A connection of a user of the provider `first`. `rename` gives that provider another id. */
async function startImported(...others) {
  const emulator = await testEmulator();
  emulator.rotateRefreshTokens();
  const { endpointUrl, clientId, clientSecret } = emulator.options;
  const lwa = { endpointUrl, clientId, clientSecret };
  const store = testStore();
  const options = {
    ...{ clientId: 'shop', clientSecret: 'a-secret', oidc: { issuer: 'https://id.example' } },
    connectors: { seller: { ...connectorsAt(emulator).seller, endpointUrl } },
    store,
  };
  const providers = Object.fromEntries(['first', ...others].map((name) => [name, lwa]));
  const app = await startApp({ ...options, providers }, { emulator });
  const ownerAt = (provider) => `${provider}:${emulator.customers[0].id}`;
  const row = importOf(emulator, { seller: 'acme', owner: ownerAt('first'), ownerIsUser: true });
  const { id } = await app.auth.connections.import(row);
  const restartAs = (provider) =>
    startApp({ ...options, providers: { [provider]: lwa } }, { replicaOf: app });
  async function rename(provider) {
    const { auth } = await restartAs(provider);
    await auth.store.rebind();
    const [moved] = await auth.connections.list();
    expect(moved).toMatchObject({ id, owner: ownerAt(provider) });
    return { users: auth.users, connections: auth.connections, moved };
  }
  return { app, emulator, store, row, id, ownerAt, restartAs, rename };
}

test('a rebind that any one write cuts short is finished by the next', async () => {
  const { store, id, ownerAt, restartAs } = await startImported();
  for (let failing = 1, writes = Infinity; failing <= writes; failing++) {
    const [{ auth }, owner] = [await restartAs(`p${failing}`), ownerAt(`p${failing}`)];
    writes = 0;
    store.before = (call) => (isWrite(call) && ++writes === failing ? down() : undefined);
    await auth.store.rebind().catch(() => undefined);
    store.before = () => undefined;
    await auth.store.rebind();
    expect(await auth.connections.list({ owner })).toMatchObject([{ id }]);
    expect(await auth.connections.check(id)).toMatchObject({ owner, status: 'active' });
    await auth.close();
  }
});

test.each([0, 1])(
  'of two connections that a rebind makes one, the one that works stays (%i)',
  async (lost) => {
    const { app, emulator, id, ownerAt, restartAs } = await startImported('second');
    const row = importOf(emulator, { seller: 'acme', owner: ownerAt('second'), ownerIsUser: true });
    const ids = [id, (await app.auth.connections.import(row)).id];
    emulator.fail('token', 'invalid_grant', { times: 1 });
    await app.auth.connections.check(ids[lost]);
    const { auth } = await restartAs('third');
    expect((await auth.store.rebind()).join()).toContain(`Dropped the connection ${ids[lost]}`);
    const kept = { id: ids[1 - lost], owner: ownerAt('third'), status: 'active' };
    expect(await auth.connections.list()).toMatchObject([kept]);
    expect(await auth.connections.check(kept.id)).toMatchObject(kept);
  },
);

test('a spent token is not offered again after rebinds have moved its connection', async () => {
  const { emulator, row, rename } = await startImported();
  const second = await rename('second');
  await expect(second.connections.import({ ...row, owner: second.moved.owner })).rejects.toThrow(
    `imported as ${second.moved.id}`,
  );
  await rename('third');
  const { connections, moved } = await rename('first');
  expect(await connections.import(row)).toEqual(moved);
  expect(refreshes(emulator)).toHaveLength(1);
});

test("a rebind carries a connection that was transferred to its user, and the user's teams", async () => {
  const { app, row, id, rename } = await startImported();
  await app.auth.connections.update(id, { owner: 'team', label: 'Acme' });
  await app.auth.connections.update(id, { owner: row.owner, ownerIsUser: true });
  await app.auth.users.update(row.owner, { teams: { team: 'member' } });
  const { users, connections, moved } = await rename('second');
  expect(await connections.list({ owner: moved.owner })).toMatchObject([{ label: 'Acme' }]);
  expect((await users.get(moved.owner)).teams).toEqual({ team: 'member' });
});

test('the receipts of a moved connection go with its deletion, after a renewal too', async () => {
  const { emulator, row, rename } = await startImported();
  const { connections, moved } = await rename('second');
  const again = { ...row, owner: moved.owner };
  const renew = () =>
    connections.import(
      importOf(emulator, { seller: 'acme', owner: moved.owner, ownerIsUser: true }),
    );
  await connections.delete((await renew()).id);
  // A receipt that had stayed would now find a connection at its key.
  await renew();
  await expect(connections.import(again)).rejects.toThrow('The provider refused');
});

test('a row that the command of release 1.0.0 noted finds its connection after a rebind', async () => {
  const { emulator, store, row, id, rename } = await startImported();
  const keys = new DurableKeys({
    namespace: 'default',
    sessionSecret: [SESSION_SECRET],
    retiredSecrets: [],
    providers: [{}],
  } as never);
  const notes = new Records(store, keys, { name: 'imported', ttl: () => HOUR });
  const fields = ['seller', row.owner, true, 'Atzr|spent', 'na', 'acme', undefined];
  await notes.create(notes.keyOf(JSON.stringify(fields)), { id });
  await rename('second');
  const { connections, moved } = await rename('first');
  expect(await connections.import({ ...row, refreshToken: 'Atzr|spent' })).toEqual(moved);
  expect(refreshes(emulator)).toHaveLength(1);
});
