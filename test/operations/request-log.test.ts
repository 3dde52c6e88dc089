import { AccessDeniedError } from 'lwa-gateway';
import { approve, startSite, submit } from '../apps/support.js';
import { HOUR, shopRoutes, startApp } from '../support/app.js';
import { onCleanup } from '../support/cleanup.js';
import { eventually, freePort, listen, sleep } from '../support/net.js';
import { down, testStore } from '../support/test-store.js';
import { events, startGateway } from './support.js';

const WAIT = 60;

async function startProxying(options = {}, handler = (req, res) => res.end()) {
  const [store, upstream] = [testStore(), await listen(handler)];
  const routes = [
    { path: '/api', target: upstream.url },
    { path: '/token', target: upstream.url, forward: 'token' },
  ];
  const app = await startApp({ store, routes, slowRequest: '50ms', ...options });
  const browser = await app.signedIn();
  const lineOf = (event, { headers }) =>
    app.logger.events(event).find(({ requestId }) => requestId === headers['x-request-id']);
  return { ...app, store, browser, lineOf, userId: app.emulator.customers[0].id };
}

/** The parts of a slow request's line that took as long as the test's delay. */
const blamedIn = (line) =>
  ['store', 'provider', 'upstream'].filter((part) => line[`${part}Ms`] >= WAIT - 5);

describe('a slow request', () => {
  test('names the upstream', async () => {
    const app = await startProxying({}, async (req, res) => {
      await sleep(WAIT);
      res.end();
    });
    const line = app.lineOf('slow_request', await app.browser.fetch('/api/slow?secret=1'));
    expect(line).toMatchObject({
      level: 'warn',
      path: '/api/slow',
      status: 200,
      userId: app.userId,
    });
    expect(blamedIn(line)).toContain('upstream');
    expect(line.providerMs).toBe(0);
  });

  test('names the store, also on the app’s own route', async () => {
    const app = await startProxying();
    app.store.before = () => sleep(WAIT);
    for (const path of ['/auth/session', '/orders']) {
      await app.browser.fetch(path);
      const line = app.logger.events('slow_request').at(-1);
      expect([line.path, blamedIn(line)]).toEqual([path, ['store']]);
    }
  });

  test('names the provider in a login, and for each request that waits for one refresh', async () => {
    const app = await startProxying();
    app.emulator.delay('token', 4 * WAIT);
    const login = app.lineOf('slow_request', await app.browser.signIn());
    expect(blamedIn(login)).toContain('provider');

    app.clock.advance(2 * HOUR);
    for (const response of await Promise.all([1, 2].map(() => app.browser.fetch('/token')))) {
      expect(blamedIn(app.lineOf('slow_request', response))).toContain('provider');
    }
  });

  test('names the store in both halves of a login, and not for the app’s own hook', async () => {
    const app = await startProxying({ onLogin: () => sleep(WAIT) });
    const { durationMs, storeMs } = app.logger.events('slow_request').at(-1);
    expect(durationMs - storeMs).toBeGreaterThanOrEqual(WAIT - 5);
    app.store.before = () => sleep(WAIT);
    await app.signedIn();
    const lines = app.logger.events('slow_request').slice(-2);
    expect(lines.map((line) => [line.path, blamedIn(line).includes('store')])).toEqual([
      ['/auth/login', true],
      ['/auth/callback', true],
    ]);
  });

  test('is not logged at 0s', async () => {
    const app = await startProxying({ slowRequest: '0s' });
    app.store.before = () => sleep(WAIT);
    await app.browser.fetch('/api');
    expect([...app.logger.events('slow_request'), ...app.logger.events('request')]).toEqual([]);
  });
});

test('the access log of serve has one line a request, written at its head, with no query', async () => {
  const gateway = await startGateway({ LWA_ACCESS_LOG: 'true' }, (req, res) => {
    if (req.url === '/cut') res.destroy();
    else if (req.url === '/stream') res.flushHeaders();
    else if (req.url !== '/silent') res.writeHead(201).end();
  });
  const browser = await gateway.signedIn();
  for (const path of ['/api/orders?email=hidden', '/api/cut', '/nope']) await browser.fetch(path);
  await gateway.browser().fetch('/api');
  for (const path of ['/api/stream', '/api/silent']) {
    const leave = new AbortController();
    gateway.upstream.server.once('request', () => setTimeout(() => leave.abort(), WAIT));
    await browser.fetch(path, { signal: leave.signal }).catch(() => undefined);
  }

  const userId = gateway.emulator.customers[0].id;
  await eventually(() =>
    expect(events(gateway, 'request').map((one) => [one.path, one.status, one.userId])).toEqual([
      ['/auth/login', 302, undefined],
      ['/auth/callback', 303, userId],
      ['/api/orders', 201, userId],
      ['/api/cut', 502, userId],
      ['/nope', 404, undefined],
      ['/api', 401, undefined],
      ['/api/stream', 200, userId],
      ['/api/silent', 499, userId],
    ]),
  );
  expect(gateway.program.stdout).not.toMatch(/hidden|state=|code=/);
});

test('the access log of middleware has one line a request, for the app’s own routes too', async () => {
  const upstream = await listen((req, res) => res.writeHead(201).end());
  const routes = (app, auth) => {
    shopRoutes(app, auth);
    app.use('/legacy', auth.proxy({ target: upstream.url }));
  };
  const app = await startApp({ accessLog: true }, { routes });
  const [browser, [{ id }]] = [await app.signedIn(), app.emulator.customers];
  const before = app.logger.events('request').length;
  for (const path of ['/orders?hidden', '/legacy/a', '/people/bob%40example.org/cart']) {
    await browser.fetch(path);
  }
  await app.browser().fetch('/orders');
  await eventually(() => {
    const lines = app.logger.events('request').slice(before);
    expect(lines.map(({ path, status, userId }) => [path, status, userId])).toEqual([
      ['/orders', 200, id],
      ['/legacy/a', 201, id],
      ['/people/*/cart', 404, id],
      ['/orders', 401, undefined],
    ]);
  });
});

/** Registers a tracer where an OpenTelemetry SDK would, and gives all that its spans are told. */
function recordSpans() {
  const [told, api] = [[], Symbol.for('opentelemetry.js.api.1')];
  const keep = (value) => void told.push(value);
  const span = {
    spanContext: () => ({ traceId: 'a'.repeat(32), spanId: 'b'.repeat(16), traceFlags: 1 }),
    ...{ updateName: keep, setAttributes: keep, setStatus: keep, end: keep },
  };
  globalThis[api] = { trace: { getTracer: () => ({ startSpan: () => span }) } };
  onCleanup(() => delete globalThis[api]);
  return told;
}

test('apps, connect links and a second host put no secret, query or name in a line or a span', async () => {
  const spans = recordSpans();
  const connectors = { ads: { scope: 'advertising::campaign_management profile' } };
  const site = await startSite({ accessLog: true, slowRequest: '1ms', connectors });
  const [tv, phone, browser] = [await site.device(), site.phone(), site.browser()];
  await approve(browser, await tv.ask(browser));
  const token = (await tv.poll()).json.access_token;
  const code = await phone.code();
  const phoneToken = (await phone.redeem(code)).json.access_token;
  expect((await site.call(token, '/orders?q=1')).status).toBe(200);
  await phone.redeem(code);
  await site.post('revoke', { client_id: 'tv', token });
  await browser.open('/auth/device?user_code=BCDF-GHJK');
  await browser.open(site.phone({ redirect_uri: 'https://alice@example.com/?q=1' }).url);

  const { url } = await site.auth.connections.link({ connector: 'ads', owner: 'acme' });
  const client = site.browser();
  const { location } = await submit(client, await client.open(url));
  await client.open(await site.emulator.authorize(location));
  expect(await site.auth.connections.list()).toHaveLength(1);
  for (const spent of [url, `${url}x`]) await site.browser().open(spent);

  const baseUrl = [site.baseUrl, 'https://shop.example.de'];
  const other = await startSite({ baseUrl }, { replicaOf: site });
  await other.call(phoneToken, '/auth/login?return_to=/?q=1', {
    headers: { host: 'shop.example.de' },
  });

  const told = JSON.stringify([spans, site.logger.lines, other.logger.lines]);
  expect(told).toMatch(/POST \/auth\/oauth\/token.*GET \/auth\/connect\/ads\/link.*slow_request/);
  const key = new URL(url).searchParams.get('key');
  const secrets = [
    token,
    phoneToken,
    code,
    tv.device_code,
    tv.user_code,
    'BCDF',
    key,
    ...site.emulator.issued,
  ];
  expect(secrets.filter((secret) => told.includes(secret))).toEqual([]);
  expect(told).not.toMatch(/alice|\?\w+=/i);
});

describe('the line with an error page’s request id', () => {
  function lineOf({ logger }, page) {
    const lines = logger.lines.filter(
      ({ requestId }) => requestId && page.text.includes(requestId),
    );
    return lines.find(({ cause }) => cause);
  }
  const refuse = () => Promise.reject(new AccessDeniedError('Ask your manager.'));
  const crash = () => Promise.reject(new Error('no such table'));

  test.each([
    ['a ban', {}, /banned/],
    ['the list of users', { allow: { users: '@example.org' } }, /LWA_ALLOW_USERS/],
    ['a hook’s refusal', { onLogin: refuse }, /onLogin .*refused/],
    ['a hook’s fault', { onLogin: crash }, /no such table/],
  ])('has the user, and %s as the cause', async (name, options, cause) => {
    const app = await startApp(options);
    const [{ id: userId }] = app.emulator.customers;
    if (name === 'a ban') await app.auth.users.update(userId, { banned: true });
    const page = await app.browser().visit('/orders');
    expect(lineOf(app, page)).toMatchObject({ userId, cause: expect.stringMatching(cause) });
    expect(page.text).not.toMatch(cause);
  });

  test('has a missing role, an upstream’s fault and the store’s', async () => {
    const [store, target] = [testStore(), `http://127.0.0.1:${await freePort()}`];
    const routes = (app, auth) => {
      shopRoutes(app, auth);
      app.get('/admin', auth.require({ roles: 'admin' }));
      app.use('/legacy', auth.proxy({ target, kind: 'page' }));
    };
    const app = await startApp({ store }, { routes });
    const [browser, [{ id: userId }]] = [await app.signedIn(), app.emulator.customers];
    for (const [path, cause] of [
      ['/admin', /roles admin/],
      ['/legacy', /ECONNREFUSED/],
    ]) {
      const line = lineOf(app, await browser.open(path));
      expect(line).toMatchObject({ userId, cause: expect.stringMatching(cause) });
    }
    store.before = down;
    expect(lineOf(app, await browser.open('/orders')).cause).toMatch(/the store is down/);
  });
});
