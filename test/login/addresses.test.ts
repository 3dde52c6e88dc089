import { startApp, startServe, tokenCalls } from '../support/app.js';
import { testStore } from '../support/test-store.js';

describe('with https outside and plain http inside', () => {
  test('the configured return URL is in both calls, whatever the request claims, and the cookie is Secure', async () => {
    const { browser, emulator } = await startApp({ baseUrl: 'https://shop.example' });
    const customer = browser({
      headers: {
        host: 'internal:8080',
        'x-forwarded-host': 'evil.example',
        'x-forwarded-proto': 'http',
      },
    });
    const answer = await customer.signIn();
    const returnUrls = [emulator.requests[0], ...tokenCalls(emulator, 'authorization_code')].map(
      ({ params }) => params.redirect_uri,
    );
    expect(returnUrls).toEqual([
      'https://shop.example/auth/callback',
      'https://shop.example/auth/callback',
    ]);
    expect(answer.location).toBe('https://shop.example/');
    expect(answer.headers['set-cookie']).toEqual([
      expect.stringMatching(
        /^__Host-Http-lwa=[^;]+; Path=\/; Expires=[^;]+; HttpOnly; Secure; SameSite=Lax$/,
      ),
    ]);
  });
});

describe.each(['https://shop.example/shop', 'https://shop.example/shop/'])(
  'under the base URL %s',
  (baseUrl) => {
    test('everything lives under /shop, never twice', async () => {
      const routes = (app, auth) => {
        app.use('/shop', auth);
        app.get('/shop/orders', auth.require(), (req, res) => res.json(req.auth));
      };
      const { browser, emulator } = await startApp({ baseUrl }, { routes });
      const customer = browser();
      const page = await customer.visit('/orders?a=1');
      expect([page.url, page.status]).toEqual(['https://shop.example/shop/orders?a=1', 200]);
      expect(emulator.requests[0].params.redirect_uri).toBe(
        'https://shop.example/shop/auth/callback',
      );
      const links = (await customer.open('/auth/account')).text.match(
        /https:\/\/shop\.example[^"]*/g,
      );
      expect(new Set(links)).toEqual(
        new Set(
          ['', 'auth/style.css', 'auth/logout'].map((path) => `https://shop.example/shop/${path}`),
        ),
      );
    });
  },
);

test('serve works under a prefix, whether or not the proxy strips it', async () => {
  const { browser, url } = await startServe({ LWA_BASE_URL: 'https://shop.example/shop' });
  for (const replaced of ['https://shop.example', 'https://shop.example/shop']) {
    const page = await browser({ reach: (address) => address.replace(replaced, url) }).visit(
      '/auth/login',
    );
    expect(page.url).toBe('https://shop.example/shop/');
    expect(page.text).toContain('alice@example.com');
  }
});

test('basePath moves every route', async () => {
  const { browser, baseUrl, emulator } = await startApp({ basePath: '/id/amazon' });
  const customer = browser();
  expect((await customer.visit('/orders')).status).toBe(200);
  expect(emulator.requests[0].params.redirect_uri).toBe(`${baseUrl}/id/amazon/callback`);
  expect((await customer.fetch('/id/amazon/session')).json.authenticated).toBe(true);
  expect((await customer.fetch('/auth/session')).status).toBe(404);
});

describe('two gateways that share a secret and a store', () => {
  test.each([
    ['another cookie name', { cookie: { name: 'admin' } }, 'admin'],
    ['another base URL', { baseUrl: 'http://127.0.0.1:1' }, 'lwa'],
    ['another base path', { basePath: '/admin' }, 'lwa'],
    ['another client', { clientId: 'other' }, 'lwa'],
    ['the sandbox', { sandbox: true }, 'lwa'],
    ['Amazon in place of the emulator', { endpointUrl: undefined }, 'lwa'],
  ])('do not share a session when one has %s', async (_, difference, name) => {
    const shop = await startApp({ store: testStore() });
    const customer = await shop.signedIn();
    const other = await startApp(difference, { replicaOf: shop });
    const cookie = customer.cookie.replace(/^lwa/, name);
    expect((await other.browser().fetch('/orders', { headers: { cookie } })).status).toBe(401);
    expect(await other.auth.sessions.list(shop.emulator.customers[0].id)).toEqual([]);
  });

  test('share sessions when only the region differs', async () => {
    const shop = await startApp({ store: testStore() });
    const customer = await shop.signedIn();
    const { reach } = await startApp({ region: 'eu' }, { replicaOf: shop });
    expect((await customer.fetch('/orders', { via: reach })).status).toBe(200);
  });

  test('get cookies of different names under different prefixes', async () => {
    const nameAt = async (baseUrl) =>
      (await (await startApp({ baseUrl })).signedIn()).cookie.split('=')[0];
    const names = [
      await nameAt('https://a.example'),
      await nameAt('https://a.example/shop'),
      await nameAt('https://a.example/admin'),
    ];
    expect(new Set(names).size).toBe(3);
  });
});
