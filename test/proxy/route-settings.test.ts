import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { HOUR, startApp, startServe } from '../support/app.js';
import { onCleanup } from '../support/cleanup.js';
import { listen } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { makeCertificates } from '../support/servers.js';
import { down, testStore } from '../support/test-store.js';
import { startGateway, startUpstream } from './support.js';

let upstream;
beforeEach(async () => (upstream = await startUpstream()));

test('LWA_UPSTREAM is one route at /api', async () => {
  const { signedIn } = await startServe({ LWA_UPSTREAM: upstream.url });
  const { json } = await (await signedIn()).fetch('/api/orders?page=2');
  expect(json).toMatchObject({
    url: '/orders?page=2',
    headers: { 'x-auth-name': 'Alice Example' },
  });
});

test('the longest path wins, and another spelling of it does not slip into a laxer route', async () => {
  const routes = [
    { path: '/', target: upstream.url, optional: true, kind: 'page' },
    { path: '/api/admin', target: `${upstream.url}/api/admin` },
  ];
  const visitor = (await startApp({ routes })).browser();
  expect((await visitor.fetch('/api/admin/users')).status).toBe(401);
  for (const path of [
    '/api/%61dmin',
    '/API/admin',
    '/api//admin',
    '/api%2fadmin',
    '/api;v=1/admin/x',
    '/api/;a%2fx/admin',
    '//host/api/admin',
  ])
    expect([path, (await visitor.fetch(path)).status]).toEqual([path, 400]);
  expect(upstream.calls).toEqual([]);
  expect((await visitor.fetch('/api/administrators')).json.url).toBe('/api/administrators');
  expect((await visitor.session()).authenticated).toBe(false);
});

test('a redirect within the upstream never becomes one to another host', async () => {
  const routes = [{ path: '/', target: `${upstream.url}/v1`, optional: true }];
  const { browser, baseUrl } = await startApp({ routes });
  upstream.answer((req, res) => res.writeHead(302, { location: '/v1//other.example' }).end());
  expect((await browser().fetch('/x')).location).toBe(`${baseUrl}//other.example`);
});

test.each([
  ['keeps', '/shop/api/x'],
  ['strips', '/api/x'],
])('under a path prefix that the proxy in front %s, addresses are public', async (_, path) => {
  const routes = [{ path: '/api', target: upstream.url }];
  const app = await startApp({ baseUrl: 'https://www.shop.example/shop', routes });
  const theirs = { location: '/y', 'set-cookie': 'a=1; Domain=shop.example' };
  upstream.answer((req, res) => res.writeHead(302, theirs).end());
  const answer = await (await app.signedIn()).fetch('/', { via: () => app.url + path });
  expect(answer.headers).toMatchObject({
    location: '/shop/api/y',
    'set-cookie': [theirs['set-cookie']],
  });
  expect(upstream.calls[0].url).toBe('/x');
  expect(upstream.calls[0].headers).not.toHaveProperty('cookie');
  expect(upstream.calls[0].headers).toMatchObject({
    'x-forwarded-prefix': '/shop/api',
    'x-forwarded-proto': 'https',
    'x-forwarded-host': 'www.shop.example',
  });
});

test('forward: token sends a renewed token once the first has expired', async () => {
  const app = await startApp({
    routes: [{ path: '/ads', target: upstream.url, forward: 'token' }],
  });
  const alice = await app.signedIn();
  const token = async () => (await alice.fetch('/ads')).json.headers.authorization;
  const first = await token();
  app.clock.advance(2 * HOUR);
  const headers = { authorization: await token() };
  expect(headers.authorization).not.toBe(first);
  expect((await fetch(`${app.emulator.url}/user/profile`, { headers })).status).toBe(200);
});

test('when the store is down, only an optional page goes on, and it names nobody', async () => {
  const [store, target] = [testStore(), upstream.url];
  const routes = [
    { path: '/api', target },
    { path: '/open', target, optional: true },
    { path: '/home', target, optional: true, kind: 'page' },
  ];
  const alice = await (await startApp({ store, routes })).signedIn();
  store.before = down;
  expect([(await alice.fetch('/api')).status, (await alice.fetch('/open')).status]).toEqual([
    503, 503,
  ]);
  expect((await alice.open('/home')).json.headers).not.toHaveProperty('x-auth-user');
});

describeWith(['openssl'], 'an https upstream', () => {
  test('is called only if a trusted authority vouches for its name', async () => {
    const [good, stranger] = [await makeCertificates(), await makeCertificates()];
    const served = [];
    const start = async (path, { key, cert }, host = '127.0.0.1') => {
      const files = { key: readFileSync(key), cert: readFileSync(cert) };
      const server = createServer(files, (req, res) => res.end(String(served.push(path))));
      await once(server.listen(0, '127.0.0.1'), 'listening');
      onCleanup(() => server.close().closeAllConnections());
      return { path, target: `https://${host}:${server.address().port}` };
    };
    const routes = [
      await start('/good', good),
      await start('/stranger', stranger),
      await start('/misnamed', good, 'localhost'),
    ];
    const gateway = await startGateway('serve', routes, {}, { NODE_EXTRA_CA_CERTS: good.ca });
    const alice = await gateway.signedIn();
    const statuses = [];
    for (const { path } of routes) statuses.push((await alice.fetch(path)).status);
    expect([statuses, served]).toEqual([[200, 502, 502], ['/good']]);
    await gateway.program.printed(/"event":"upstream_failed".*(ALTNAME|altnames)/);
  });

  test('on another machine is reached through HTTPS_PROXY', async () => {
    const tls = await makeCertificates('DNS:upstream.invalid');
    const files = { key: readFileSync(tls.key), cert: readFileSync(tls.cert) };
    const secure = createServer(files, (req, res) => res.end(req.headers.host));
    const proxy = await listen();
    proxy.server.on('connect', (req, socket) => {
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      secure.emit('connection', socket);
    });
    const routes = [{ path: '/api', target: 'https://upstream.invalid' }];
    const env = { NODE_EXTRA_CA_CERTS: tls.ca, HTTPS_PROXY: proxy.url };
    const alice = await (await startGateway('serve', routes, {}, env)).signedIn();
    expect((await alice.fetch('/api')).text).toBe('upstream.invalid');
  });
});
