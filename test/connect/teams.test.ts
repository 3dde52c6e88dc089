import { setTimeout as sleep } from 'node:timers/promises';
import { importOf } from '../connections/support.js';
import { startUpstream } from '../proxy/support.js';
import { HOUR } from '../support/app.js';
import { onCleanup } from '../support/cleanup.js';
import { codeBlocks } from '../support/docs.js';
import { byApp, connect, connectRoutes, consent, startWithConnectors, submit } from './support.js';

/** An agency whose team `acme` has the seller `acme`. `userWith` signs in a new user who has these teams. */
async function start(options = {}) {
  const upstream = await startUpstream();
  const routes = (app, auth) => {
    app.use('/sp', auth.proxy({ connector: 'seller', target: upstream.url }));
    connectRoutes(app, auth);
  };
  const app = await startWithConnectors({ rateLimit: 0, ...options }, { routes });
  const {
    emulator,
    baseUrl,
    auth: { connections, users },
  } = app;
  const idOf = (seller) => emulator.sellers[['acme', 'globex'].indexOf(seller)].id;
  const add = ({ seller = 'acme', ...fields } = {}) =>
    connections.import(
      importOf(emulator, { seller, owner: 'acme', accountId: idOf(seller), ...fields }),
    );
  async function userWith(teams, customer = 'alice') {
    const user = await app.signedIn({ customer });
    const { id } = (await user.session()).user;
    await users.update(id, { teams });
    return Object.assign(user, { id });
  }
  const [{ applicationId }, loginUri] = [
    emulator.sellerApp,
    `${baseUrl}/auth/connect/seller/login`,
  ];
  return {
    ...{ ...app, connections, users, add, userWith },
    link: (fields?) => connections.link({ connector: 'seller', owner: 'acme', ...fields }),
    reauthorize: async (user, seller = 'acme') =>
      user.open(await emulator.openAppstore({ seller, applicationId, loginUri })),
    /** Presses a link's button and consents. Gives the callback's URL. */
    follow: async (user, url, seller = 'acme') =>
      emulator.authorize((await submit(user, await user.open(url))).location, { seller }),
  };
}

describe('who may do what with a connection', () => {
  const json = (method, body?) => ({
    method,
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(body),
  });
  const statusOf = async (response) => (await response).status;
  const hasChanged = (app, one) => async () =>
    JSON.stringify(await app.connections.get(one.id)) !== JSON.stringify(one);
  /** 302 is the way to Seller Central, and `login` the way to the login. */
  const leadsTo = ({ status, location }) => (location?.includes('/auth/login') ? 'login' : status);
  const onPage = async (user, fields) => {
    const { headers } = await user.fetch('/auth/session');
    const form = { ...fields, session: headers['x-session-id'] ?? 'none' };
    await user.open('/auth/account', { form, headers: { 'sec-fetch-site': 'same-origin' } });
  };
  const OPERATIONS = {
    list: async (user, { id }) => (await user.fetch('/auth/connections')).text.includes(id),
    see: async (user) => (await user.open('/auth/account')).text.includes('The client'),
    call: (user, { id }) => statusOf(user.fetch('/sp/orders', { headers: { 'x-connection': id } })),
    label: (user, { id }) =>
      statusOf(user.fetch(`/auth/connections/${id}`, json('PATCH', { label: 'New' }))),
    transfer: (user, { id }) =>
      statusOf(
        user.fetch(`/auth/connections/${id}`, json('PATCH', { label: 'New', owner: 'mine' })),
      ),
    remove: (user, { id }) => statusOf(user.fetch(`/auth/connections/${id}`, { method: 'DELETE' })),
    reconnect: async (user, { id }) =>
      leadsTo(await user.open(`/auth/connect/seller?reconnect=${id}`)),
    'connect ?team': async (user) => leadsTo(await user.open('/auth/connect/seller?team=acme')),
    'connect ?owner': async (user) => leadsTo(await user.open('/auth/connect/seller?owner=acme')),
    'rename by form': (user, one, app) =>
      onPage(user, { rename: one.id, label: 'New' }).then(hasChanged(app, one)),
    'remove by form': (user, one, app) =>
      onPage(user, { disconnect: one.id, confirmed: 'true' }).then(hasChanged(app, one)),
    async 'Re-Authorize'(user, one, app) {
      const page = await app.reauthorize(user);
      if (page.status !== 200) return false;
      const before = await app.connections.accessToken(one.id);
      const { location } = await submit(user, page, { reconnect: one.id });
      if (location) await user.visit(location);
      return before !== (await app.connections.accessToken(one.id));
    },
  };
  const [Y, N, L] = [true, false, 'login'];
  // prettier-ignore
  const TABLE = {
    //                          list see call label transfer remove reconnect ?team ?owner  forms  Re-Authorize
    'its owner':                [Y,  Y,  200, 200,  400,     200,   302,      403,  400,    Y, Y,  Y],
    'a manager':                [Y,  Y,  200, 200,  400,     200,   302,      302,  400,    Y, Y,  Y],
    'a member':                 [Y,  Y,  200, 403,  403,     403,   403,      403,  400,    N, N,  N],
    "another team's manager":   [N,  N,  404, 404,  404,     404,   404,      403,  400,    N, N,  N],
    "a team named as its user": [N,  N,  404, 404,  404,     404,   404,      403,  400,    N, N,  N],
    'a former member':          [N,  N,  404, 404,  404,     404,   404,      403,  400,    N, N,  N],
    'a banned member':          [N,  N,  401, 401,  401,     401,   L,        L,    400,    N, N,  N],
    "a link's holder":          [N,  N,  401, 401,  401,     401,   L,        L,    400,    N, N,  N],
    'a stranger':               [N,  N,  404, 404,  404,     404,   404,      403,  400,    N, N,  N],
  };
  const after = (teams, change) => async (app) => {
    const user = await app.userWith(teams);
    await app.users.update(user.id, change);
    return [user];
  };
  const asUser = ({ id }) => ({ owner: id, ownerIsUser: true });
  /** Each gives a browser, and the connection's owner unless that is the team. */
  const PEOPLE = {
    'its owner': async (app) => [await app.userWith({}), asUser(app.emulator.customers[0])],
    'a manager': after({}, { teams: { acme: 'manager' } }),
    'a member': after({ acme: 'manager' }, { teams: { acme: 'member', globex: 'manager' } }),
    "another team's manager": after({}, { teams: { globex: 'manager' } }),
    async 'a team named as its user'({
      userWith,
      emulator: {
        customers: [, bob],
      },
    }) {
      return [await userWith({ [bob.id]: 'manager' }), asUser(bob)];
    },
    'a former member': after({ acme: 'manager' }, { teams: {} }),
    'a banned member': after({ acme: 'manager' }, { banned: true }),
    async "a link's holder"({ browser, follow, link }) {
      const client = browser();
      await client.visit(await follow(client, (await link()).url, 'globex'));
      return [client];
    },
    'a stranger': after({}, { roles: ['admin', 'acme', 'manager'] }),
  };

  test.each(Object.entries(TABLE))('%s', async (person, row) => {
    const names = Object.keys(OPERATIONS);
    const results = {};
    const app = await start();
    const [user, owner] = await PEOPLE[person](app);
    for (const name of names) {
      const one = await app.connections.update((await app.add(owner)).id, { label: 'The client' });
      results[name] = await OPERATIONS[name](user, one, app);
      // The connects that an operation has begun expire.
      app.clock.advance(HOUR / 3);
    }
    expect(results).toEqual(Object.fromEntries(names.map((name, column) => [name, row[column]])));
  });
});

describe("a team's connections", () => {
  test('are made by a manager, and outlast their erasure', async () => {
    const { userWith, users, all } = await start();
    const manager = await userWith({ acme: 'manager' });
    const id = await connect(manager, '/auth/connect/seller?team=acme&return_to=/');
    expect((await manager.open('/auth/connect/seller?team=')).status).toBe(403);
    expect((await manager.open('/auth/connect/seller?team=constructor')).status).toBe(403);
    await users.delete(manager.id);
    expect(await all()).toMatchObject([{ id, owner: 'acme', ownerIsUser: false }]);
  });

  test.each(['before', 'during'])(
    'are not made by a manager who is demoted %s the exchange',
    async (when) => {
      const app = await start();
      const manager = await app.userWith({ acme: 'manager' });
      const callback = await consent(manager, '/auth/connect/seller?team=acme');
      const demote = () => app.users.update(manager.id, { teams: { acme: 'member' } });
      if (when === 'before') await demote();
      else
        app.store.before = async () => {
          if (app.exchanges() < 2) return;
          app.store.before = async () => undefined;
          await demote();
        };
      expect((await manager.open(callback)).status).toBe(403);
      expect([await app.all(), app.exchanges()]).toEqual([[], when === 'before' ? 1 : 2]);
    },
  );

  test('are out of their former owner’s reach, also for Back or a reconnect under way', async () => {
    const { userWith, connections, emulator, all } = await start();
    const user = await userWith({});
    const { location } = await user.open('/auth/connect/ads');
    await user.visit(await emulator.authorize(location));
    const [{ id }] = await all();
    const renewal = await consent(user, `/auth/connect/ads?reconnect=${id}`);
    await connections.update(id, { owner: 'acme', label: 'Internal name' });
    await user.visit(await emulator.authorize(location));
    expect(await all()).toHaveLength(1);
    expect((await user.visit(renewal)).text).not.toContain('Internal name');
  });

  test('get a label and metadata from auth.connect, which a renewal keeps', async () => {
    const { browser, all } = await start();
    const [visitor, details] = [browser(), { label: 'Bob', metadata: { crm: '7' } }];
    const options = { connector: 'seller', owner: 'acme' };
    for (const more of [details, {}]) await connect(visitor, byApp({ ...options, ...more }));
    expect(await all()).toMatchObject([details]);
    expect((await visitor.open(byApp({ ...options, label: 7 }))).status).toBe(400);
  });

  test('come in pages, each once, and are never called through unless named', async () => {
    const { userWith, add } = await start();
    const teams = { a: 'member', b: 'member', c: 'manager' };
    const ids = [];
    for (const owner of Object.keys(teams)) {
      for (const accountId of Array.from({ length: 60 }, (_, n) => `A${n}`))
        ids.push((await add({ owner, accountId })).id);
    }
    const user = await userWith(teams);
    const get = async (query) => (await user.fetch(`/auth/connections?${query}`)).json;
    const first = await get('');
    const second = await get(`cursor=${first.cursor}`);
    expect(second.cursor).toBeUndefined();
    expect([...first.connections, ...second.connections].map(({ id }) => id).sort()).toEqual(
      ids.sort(),
    );
    expect((await get('team=b')).connections.map(({ owner }) => owner)).toEqual(
      Array(60).fill('b'),
    );
    expect([(await get('cursor=abc')).error, (await get('status=old')).error]).toEqual([
      'invalid_request',
      'invalid_request',
    ]);
    const next = (await user.open('/auth/account')).text.match(/href="([^"]*cursor=[^"]*)"/)[1];
    expect((await user.open(next)).text.match(/name="disconnect"/g)).toHaveLength(60);
    expect((await user.fetch('/sp/orders')).status).toBe(404);
  });

  test('are renamed on the account page, where a label stays text', async () => {
    const { userWith, add } = await start();
    const [manager, { id }] = [await userWith({ acme: 'manager' }), await add()];
    const page = await manager.open(`/auth/account?rename=${id}`);
    // With these, the page clears after a logout elsewhere.
    expect(page.text).toMatch(
      /<meta name="lwa-session" content="[\w-]+"><script src="\/auth\/page\.js"/,
    );
    const end = await manager.open((await submit(manager, page, { label: '<b>Müller' })).location);
    expect(end.text).toContain('now listed as &lt;b&gt;Müller');
    expect(end.text).not.toContain('<b>');
  });

  test('are offered to a manager who presses Re-Authorize, and renewed only if chosen', async () => {
    const { userWith, add, reauthorize, all, connections } = await start();
    const manager = await userWith({ acme: 'manager', globex: 'member' });
    const [{ id }, other] = [await add(), await add({ owner: 'globex' })];
    const token = await connections.accessToken(id);
    const choose = async (fields, seller?) =>
      manager.visit((await submit(manager, await reauthorize(manager, seller), fields)).location);
    const { text } = await reauthorize(manager);
    expect([text.includes(id), text.includes(other.id)]).toEqual([true, false]);
    expect((await choose({ team: 'acme', marketplace: 'US' })).status).toBe(409);
    expect((await choose({ reconnect: id }, 'globex')).status).toBe(409);
    expect(await connections.accessToken(id)).toBe(token);
    expect((await choose({ reconnect: id })).status).toBe(200);
    expect(await connections.accessToken(id)).not.toBe(token);
    await choose({ team: 'acme', marketplace: 'US' }, 'globex');
    expect((await all()).map(({ owner }) => owner).sort()).toEqual(['acme', 'acme', 'globex']);
  });
});

describe('a team’s connect that the login URI confirms', () => {
  test.each([
    ['auth.connect', byApp({ connector: 'seller', owner: 'acme' })],
    ['?team=', '/auth/connect/seller?team=acme'],
  ])('renews nothing on an unsigned id, if %s began it', async (_, begin) => {
    const { userWith, add, reauthorize, connections, emulator } = await start();
    const [manager, { id }] = [await userWith({ acme: 'manager' }), await add()];
    const token = await connections.accessToken(id);
    await manager.open(begin);
    const { location } = await submit(manager, await reauthorize(manager, 'globex'));
    const [acme, globex] = emulator.sellers;
    const end = await manager.open(
      (await emulator.authorize(location)).replace(globex.id, acme.id),
    );
    expect([end.status, await connections.accessToken(id)]).toEqual([409, token]);
  });

  test('renews what it was begun for, or what a manager chooses there', async () => {
    const { userWith, add, reauthorize, connections, browser, all } = await start();
    const [manager, { id }] = [await userWith({ acme: 'manager' }), await add()];
    async function renews(user, begin, fields?) {
      const token = await connections.accessToken(id);
      await user.open(begin);
      const page = await reauthorize(user);
      const { location } = await submit(user, page, fields);
      if (location) await user.visit(location);
      return [page.text.includes(id), token !== (await connections.accessToken(id))];
    }
    const chosen = { reconnect: id };
    expect([
      await renews(manager, `/auth/connect/seller?reconnect=${id}`),
      await renews(manager, '/auth/connect/seller?team=acme', chosen),
      await renews(browser(), byApp({ connector: 'seller', owner: 'acme' }), chosen),
    ]).toEqual([
      [false, true],
      [true, true],
      [false, false],
    ]);
    expect(await all()).toHaveLength(1);
  });
});

describe('a connect link', () => {
  test('tells a client whom Amazon remembers which account it takes, before and after', async () => {
    const { link, browser, emulator } = await start();
    const client = browser();
    const page = await client.open((await link({ connector: 'ads' })).url);
    expect(page.text).toContain('without asking which');
    const { location } = await submit(client, page);
    const end = await client.visit(await emulator.authorize(location, { customer: 'bob' }));
    expect(end.text).toMatch(
      new RegExp(`${emulator.customers[1].id}[^]*Not the one that you meant`),
    );
  });

  test.each([
    ['deleted', false],
    ['renewed and deleted', true],
  ])(
    'is used up just if it connected, wherever its process dies (then %s)',
    async (_, isRenewed) => {
      const realNow = Date.now;
      let skipped = 0;
      const spy = jest.spyOn(Date, 'now').mockImplementation(() => realNow() + skipped);
      onCleanup(() => spy.mockRestore());
      const outcomes = new Set();
      for (let fatal = 1, hasFinished = false; !hasFinished; fatal++) {
        // A gateway for each, since the write of a dead one times out and is tried again.
        const { add, link, browser, follow, connections, store, exchanges } = await start();
        const [client, owner] = [browser(), 'acme'];
        const { url } = await link({ owner });
        const [callback, before] = [await follow(client, url), exchanges()];
        // That write is made, and the process never hears of it.
        let die;
        const death = new Promise((resolve) => (die = resolve));
        const { create, update } = store;
        let writes = 0;
        const dying =
          (write) =>
          async (...args) => {
            const result = await write(...args);
            if (exchanges() === before || ++writes !== fatal) return result;
            die(false);
            return new Promise((resolve) => onCleanup(() => resolve(result)));
          };
        Object.assign(store, { create: dying(create), update: dying(update) });
        hasFinished = await Promise.race([client.open(callback).then(() => true), death]);
        Object.assign(store, { create, update });
        skipped += 11_000;
        const isConnected = (await connections.list({ owner })).length === 1;
        outcomes.add(isConnected);
        const other = browser();
        expect([fatal, (await other.open(url)).status]).toEqual([fatal, isConnected ? 410 : 200]);
        if (!isConnected) await other.open(await follow(other, url, 'globex'));
        const made = await connections.list({ owner });
        expect(made).toHaveLength(1);
        if (isRenewed) await add({ owner });
        await connections.delete(made[0].id);
        expect((await other.open(url)).status).toBe(410);
      }
      expect(outcomes.size).toBe(2);
    },
  );

  test('says who is asking, survives scanners, connects once, and signs nobody in', async () => {
    const app = await start({ siteName: 'Northwind' });
    const details = { label: 'Internal name', metadata: { crm: '7' } };
    const { id, url, expiresAt } = await app.link({ ...details, marketplace: 'DE' });
    expect(Date.parse(expiresAt) - app.clock()).toBeGreaterThan(167 * HOUR);
    const [client, writes] = [app.browser(), app.store.writes.length];
    const page = await app.browser().open(url);
    expect([
      page.text.match(/<button/g).length,
      page.headers['set-cookie'],
      app.store.writes.length,
    ]).toEqual([1, undefined, writes]);
    expect(page.text).toMatch(/Northwind[^]*asks for access[^]*acme/);
    const callback = await app.follow(client, url, 'nordlicht');
    const end = await client.visit(callback);
    expect(end.text).toContain('Account connected');
    expect(page.text + end.text).not.toContain(details.label);
    expect((await client.visit(callback)).url).toBe(end.url);
    expect(await app.all()).toMatchObject([{ ...details, owner: 'acme', region: 'eu' }]);
    expect([(await client.session()).authenticated, (await client.open(url)).status]).toEqual([
      false,
      410,
    ]);
    const secret = new URL(url).searchParams.get('key');
    expect(
      id + JSON.stringify([app.logger.lines, app.store.writes.map(({ key, tags }) => [key, tags])]),
    ).not.toContain(secret);
  });

  test('makes one connection of two consents at once', async () => {
    const { link, browser, follow, all, store, exchanges } = await start();
    const { url } = await link();
    const [one, other] = [browser(), browser()];
    const callbacks = [await follow(one, url), await follow(other, url, 'globex')];
    // The first to be exchanged waits for the other, and then their calls to the store alternate.
    store.before = async () => {
      for (let turn = 0; turn < 50 && exchanges() === 1; turn++) await sleep(5);
      await sleep(5);
    };
    const ends = await Promise.all([one.open(callbacks[0]), other.open(callbacks[1])]);
    expect(ends.map(({ status }) => status).sort()).toEqual([303, 410]);
    expect(await all()).toHaveLength(1);
  });

  test('renews only what it names, and stays good after a refusal', async () => {
    const { link, add, browser, follow, all, connections } = await start();
    const [{ id }, other] = [await add(), await add({ seller: 'globex' })];
    const tokens = () => Promise.all([id, other.id].map((one) => connections.accessToken(one)));
    const [before, client] = [await tokens(), browser()];
    const [plain, renewing] = [await link(), await link({ reconnect: id })];
    expect((await client.open(await follow(client, plain.url))).status).toBe(409);
    const refusal = await client.open(await follow(client, renewing.url, 'globex'));
    expect([refusal.status, await tokens()]).toEqual([409, before]);
    const again = refusal.text.match(/href="([^"]*again=[^"]*)"/)[1];
    expect((await browser().open(again)).status).toBe(404);
    expect((await client.open(await follow(client, again))).location).toContain(id);
    expect(await tokens()).toEqual([expect.not.stringContaining(before[0]), before[1]]);
    expect(await all()).toHaveLength(2);
    await expect(link({ owner: 'globex', reconnect: id })).rejects.toMatchObject({ status: 404 });
  });

  test('renews an expiring connection that was imported without its id, and gives it the id', async () => {
    const { link, add, browser, follow, connections, clock, emulator } = await start();
    await add({ accountId: undefined, consentExpiresAt: new Date(clock() + HOUR).toISOString() });
    const [{ id }] = await connections.list({ status: 'expiring' });
    const client = browser();
    await client.open(await follow(client, (await link({ reconnect: id })).url));
    expect(await connections.list({ status: 'expiring' })).toEqual([]);
    await add();
    expect(await connections.list({ owner: 'acme' })).toMatchObject([
      { id, account: { id: emulator.sellers[0].id } },
    ]);
  });

  test.each([
    ['it is withdrawn', 404, (app, link) => app.connections.withdrawLink(link.id)],
    ['it expires', 410, (app) => app.clock.advance(61_000)],
    [
      'its connection is transferred',
      404,
      (app, _, one) => app.connections.update(one.id, { owner: 'other' }),
    ],
    ['its owner is erased', 404, (app, _, one) => app.users.delete(one.owner)],
    ['its owner is banned', 403, (app, _, one) => app.users.update(one.owner, { banned: true })],
  ])('stops, even for a consent under way, when %s', async (_, status, end) => {
    const app = await start();
    const owner = { owner: app.emulator.customers[0].id, ownerIsUser: true };
    const [one, client] = [await app.add(owner), app.browser()];
    const link = await app.link({ ...owner, reconnect: one.id, expiresIn: 60 });
    const callback = await app.follow(client, link.url);
    await end(app, link, one);
    const responses = [await client.open(callback), await client.open(link.url)];
    expect([...responses.map((response) => response.status), app.exchanges()]).toEqual([
      status,
      status,
      0,
    ]);
  });
});

test('the code of the manual makes a team, renews what expires, and keeps what a leaver connected', async () => {
  const app = await start();
  const [user, leaverId] = [await app.signedIn(), app.emulator.customers[1].id];
  const consentExpiresAt = new Date(app.clock() + HOUR).toISOString();
  const expiring = await app.add({ consentExpiresAt });
  const left = await app.add({ seller: 'globex', owner: leaverId, ownerIsUser: true });
  const client = app.browser();
  const mailClient = async (_, url) => client.open(await app.follow(client, url));
  const given = { auth: app.auth, userId: app.emulator.customers[0].id, leaverId, mailClient };
  const AsyncFunction = mailClient.constructor;
  const code = codeBlocks('docs/teams.md', 'js').join('\n');
  await new AsyncFunction(...Object.keys(given), code)(...Object.values(given));
  const listed = async (query = '') =>
    (await user.fetch(`/auth/connections${query}`)).json.connections.map(({ id }) => id).sort();
  expect([await listed(), await listed('?status=expiring')]).toEqual([
    [expiring.id, left.id].sort(),
    [],
  ]);
});
