// What RFC 9110 and 9111 ask of a gateway, through both relays.
import { once } from 'node:events';
import { startApp, startServe } from '../support/app.js';
import { signInAtEmulator, useChromium } from '../support/chromium.js';
import { eventually } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { testStore } from '../support/test-store.js';
import { openStream, readAll, sendLines, startGateway, startUpstream } from './support.js';

describe.each(['serve', 'Hono'])('the relay in %s', (mode) => {
  let upstream, gateway, alice;
  beforeAll(async () => {
    upstream = await startUpstream();
    upstream.server.maxHeaderSize = 100_000;
    const target = upstream.url;
    gateway = await startGateway(mode, [
      { path: '/api', target },
      { path: '/open', target, optional: true },
      { path: '/ads', target, forward: 'token', tokenHeader: 'x-amz-access-token' },
      { path: '/named', target, headers: { host: 'inner.test' } },
      { path: '/once', target, keepAlive: '0s' },
      { path: '/brief', target, keepAlive: '50ms' },
    ]);
    alice = await gateway.signedIn();
  });
  const headersWith = async (headers, path = '/api/x', user = alice) => {
    upstream.answer((req, res) => res.writeHead(200, headers).end());
    return (await user.fetch(path)).headers;
  };
  const raw = (start, lines = [], body?) =>
    readAll(
      sendLines(
        gateway.url,
        [start, 'Host: localhost', 'Connection: close', `Cookie: ${alice.cookie}`, ...lines],
        body,
      ),
    );

  test.each([
    [{ vary: 'Authorization', 'cache-control': 'public, max-age=60' }, 'Authorization, Cookie'],
    [{ vary: ['Accept', 'x-auth-user'] }, 'Accept, x-auth-user, Cookie'],
    [{ vary: 'Cookie, Authorization' }, 'Cookie, Authorization'],
    [{ 'cache-control': 'max-age=60' }, 'Cookie'],
    [{ 'last-modified': new Date(0).toUTCString() }, 'Cookie'],
    [{ vary: '*', etag: '"1"' }, '*'],
    [{ 'cache-control': 'public, max-age=60' }, undefined],
    [{ 'cache-control': 'max-age=5, S-Maxage="60", private="Set-Cookie"' }, undefined],
  ])('a response with %j varies by %s', async (given, vary) => {
    expect((await headersWith(given)).vary).toBe(vary);
  });

  test('the token’s own header, and a signed-out visitor’s response, vary by the cookie', async () => {
    expect((await headersWith({ vary: 'X-Amz-Access-Token' }, '/ads/x')).vary).toMatch(/Cookie/);
    const { vary } = await headersWith({ vary: 'Authorization' }, '/open/x', gateway.browser());
    expect(vary).toBe('Authorization, Cookie');
  });

  test('a rule for CDNs cannot override private, unless it says public', async () => {
    const rules = { 'cdn-cache-control': 'max-age=60', 'surrogate-control': 'max-age=60' };
    expect(Object.keys(await headersWith(rules)).filter((name) => name in rules)).toEqual([]);
    expect(await headersWith({ ...rules, 'cache-control': 'public' })).toMatchObject(rules);
  });

  test.each([
    'private, max-age=60, s-maxage=0',
    'max-age=60, s-maxage=0',
    'max-age=60, s-maxage=soon',
    'public, private, max-age=60',
    'max-age=60, no-cache="a, public, private, b"',
    'max-age=60, must-understand, no-store',
  ])('"%s" is not leave to share a response', async (rule) => {
    const forCdns = { 'cdn-cache-control': rule, 'edge-control': 'max-age=60' };
    const headers = await headersWith({ 'cache-control': rule, ...forCdns });
    expect(headers.vary).toBe('Cookie');
    expect(headers['cache-control']).toMatch(/^(public, )?private, /);
    expect(Object.keys(headers).filter((name) => name in forCdns)).toEqual([]);
  });

  test('no gateway’s cookie reaches a backend, or can be set by one', async () => {
    const others = await Promise.all(
      [{ cookie: { name: 'shop' } }, { baseUrl: 'https://shop.example/shop' }].map(
        async (options) => (await (await startApp(options)).signedIn()).cookie,
      ),
    );
    const theirs = `connect.sid=s%3A${'a'.repeat(32)}.${'b'.repeat(43)}`;
    const headers = { cookie: [theirs, alice.cookie, ...others].join('; ') };
    expect((await alice.fetch('/api/x', { headers })).json.headers.cookie).toBe(theirs);
    const set = [...others, theirs].map((pair) => `${pair}; Path=/`);
    const response = await headersWith({ 'set-cookie': set }, '/open/x', gateway.browser());
    expect(response['set-cookie']).toEqual([`${theirs}; Path=/`]);
  });

  test('the upstream’s own host becomes the public one under either scheme', async () => {
    const inner = `https://127.0.0.1:${upstream.port}/items/`;
    expect((await headersWith({ location: inner })).location).toBe(`${gateway.baseUrl}/api/items/`);
    const named = await headersWith({ location: 'http://inner.test/a' }, '/named/x');
    expect(named.location).toBe(`${gateway.baseUrl}/named/a`);
    const other = 'https://127.0.0.1:1/items/';
    expect((await headersWith({ location: other })).location).toBe(other);
  });

  test('a request gains Via, and OPTIONS counts Max-Forwards down', async () => {
    const options = (hops) =>
      alice.fetch('/api/x', { method: 'OPTIONS', headers: { via: '2 cdn', 'max-forwards': hops } });
    expect((await options('3')).json.headers).toMatchObject({
      via: '2 cdn, 1.1 lwa-gateway',
      'max-forwards': '2',
    });
    expect(await options('0')).toMatchObject({ status: 200, text: '' });
  });

  test('a transfer coding that would be lost is refused in both directions', async () => {
    const coded = 'Transfer-Encoding: gzip, chunked';
    expect(await raw('POST /api/x HTTP/1.1', [coded], '0\r\n\r\n')).toMatch(/^HTTP\/1.1 501/);
    upstream.answer((req) => req.socket.end(`HTTP/1.1 200 OK\r\n${coded}\r\n\r\n0\r\n\r\n`));
    expect((await alice.fetch('/api/x')).status).toBe(502);
  });

  test('40 KB of response headers pass, and 70 KB are a 502', async () => {
    upstream.answer((req, res) => res.setHeader('x-big', 'x'.repeat(req.url.slice(1))).end());
    expect(await raw('GET /api/40000 HTTP/1.1')).toContain('x'.repeat(40_000));
    expect(await raw('GET /api/70000 HTTP/1.1')).toMatch(/^HTTP\/1.1 502/);
  });

  test('keepAlive bounds how long the upstream’s connection is kept', async () => {
    await alice.fetch('/once/x');
    expect(upstream.calls.at(-1).headers.connection).toBe('close');
    // Left to itself, the gateway would keep the connection as long as this header allows.
    await headersWith({ connection: 'keep-alive', 'keep-alive': 'timeout=600' }, '/brief/x');
    const { socket } = upstream.calls.at(-1);
    socket.setTimeout(0);
    await eventually(() => expect(socket.destroyed).toBe(true));
  });

  if (mode !== 'serve') return;

  test('trailers arrive, except one that could pass for a header', async () => {
    upstream.answer((req, res) => {
      res.writeHead(200, { trailer: 'Server-Timing' }).write('.');
      res.addTrailers({ 'server-timing': 'db;dur=5', 'set-cookie': 'lwa=x' });
      res.end();
    });
    const headers = { cookie: alice.cookie, te: 'trailers' };
    const { response } = await openStream(`${gateway.url}/api/x`, headers);
    expect([await readAll(response), response.headers.trailer, { ...response.trailers }]).toEqual([
      '.',
      'Server-Timing',
      { 'server-timing': 'db;dur=5' },
    ]);
    expect(await raw('GET /api/x HTTP/1.0')).toMatch(/^HTTP\/1.1 200.*\r\n\r\n\.$/s);
    expect(upstream.calls.at(-1).headers.via).toBe('1.0 lwa-gateway');
  });

  test('18 KB of cookies pass, and 70 KB get a 431 that says what to do', async () => {
    const withCookie = (size) => raw('GET /api/x HTTP/1.1', [`Cookie: a=${'x'.repeat(size)}`]);
    expect(await withCookie(18_000)).toMatch(/^HTTP\/1.1 200/);
    expect(await withCookie(70_000)).toMatch(/^HTTP\/1.1 431.*Delete this site's cookies/s);
  });

  test('a target in absolute form is served, and a 405 says what is allowed', async () => {
    expect(await raw(`GET ${gateway.baseUrl}/api/x?a HTTP/1.1`)).toContain('"url":"/x?a"');
    expect(await raw('TRACE /api/x HTTP/1.1')).toMatch(/^HTTP\/1.1 405.*\r\nallow: GET/s);
  });
});

test('LWA_KEEP_ALIVE sets how long a client’s idle connection is kept', async () => {
  const { url } = await startServe({ LWA_KEEP_ALIVE: '1s' });
  const socket = sendLines(url, ['GET /healthz HTTP/1.1', 'Host: x']);
  expect(String(await once(socket, 'data'))).toContain('Keep-Alive: timeout=1\r\n');
  await once(socket, 'close');
});

test('without its prefix the cookie has the bare name, the log warns, and nobody is signed out', async () => {
  const options = { baseUrl: 'https://shop.example', store: testStore() };
  const before = await startApp({ ...options, cookie: { name: '__session' } });
  const cookie = { name: '__session', prefix: false };
  const after = await startApp({ cookie }, { replicaOf: before });
  const [earlier, later] = [await before.signedIn(), await after.signedIn()];
  expect(later.cookie).toMatch(/^__session=/);
  const status = async (app, { cookie }, path = '/orders', method = 'GET') =>
    (await app.browser().fetch(path, { method, headers: { cookie } })).status;
  expect([await status(after, earlier), await status(after, later)]).toEqual([200, 200]);
  expect(await status(before, later)).toBe(401);
  await status(after, earlier, '/auth/logout', 'POST');
  expect(await status(after, earlier)).toBe(401);
  expect(JSON.stringify(after.logger.events('settings'))).toContain('plant a session cookie');
});

describeWith(['chromium'], 'a browser’s cache', () => {
  const newPage = useChromium();

  test('does not give one user’s response to the next', async () => {
    const upstream = await startUpstream();
    upstream.answer((req, res) => {
      const vary = req.url === '/varies' ? { vary: 'Authorization' } : {};
      res.writeHead(200, { 'cache-control': 'max-age=600', ...vary });
      res.end(req.headers['x-auth-user']);
    });
    const { baseUrl, emulator } = await startApp({
      routes: [{ path: '/api', target: upstream.url }],
    });
    const page = await newPage();
    const read = (path, init?) =>
      page.evaluate(async (call) => (await fetch(...call)).text(), [path, init]);
    for (const [index, name] of [/alice/i, /bob/i].entries()) {
      await page.context().clearCookies();
      await page.goto(`${baseUrl}/auth/login`);
      await signInAtEmulator(page, name);
      await page.waitForURL(`${baseUrl}/`);
      for (const path of ['/api/varies', '/api/silent-on-it', '/api/varies'])
        expect(await read(path)).toBe(emulator.customers[index].id);
    }
    expect(upstream.calls).toHaveLength(4);
  });
});
