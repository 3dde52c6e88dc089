// What every adapter must do, on its real framework. hosts.test.ts lists where it runs.
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { brotliCompressSync, brotliDecompressSync, gunzipSync, gzipSync } from 'node:zlib';
import { decodeJwt } from 'jose';
import { WebSocketServer } from 'ws';
import { openStream, openWebSocket, roundTrip } from '../proxy/support.js';
import { HOUR, SESSION_SECRET, testEmulator, tokenCalls } from '../support/app.js';
import { onCleanup } from '../support/cleanup.js';
import { HttpBrowser, NAVIGATION } from '../support/http-browser.js';
import { eventually, listen, sleep, tempFolder } from '../support/net.js';
import { down, testStore } from '../support/test-store.js';

const ALICE = 'alice@example.com';
const SIBLING = { origin: 'http://other.localhost', 'sec-fetch-site': 'same-site' };
const ALLOWED = 'http://127.0.0.1:5173';
const TEXT = 'a'.repeat(5000);

const MULTIPART = '--x\r\nContent-Disposition: form-data; name="a"\r\n\r\n1\r\n--x--\r\n';
const CONTINUE = 'HTTP/1.1 100 Continue\r\n\r\n';

const withoutSlash = (url) => url.replace(/\/(?=\?|$)/, '');

/** Follows the 308 with which a host adds a slash to a path, or takes one away. */
class SlashFollowingBrowser extends HttpBrowser {
  async request(address, options?) {
    const response = await super.request(address, options);
    if (response.status !== 308) return response;
    return super.request(new URL(response.location, response.url).href, options);
  }
}

/** `uploads` has the length of each body that `/count` has taken as whole, or else `cut`. */
async function startUpstream() {
  const uploads = [];
  const routes = {
    '/silent': () => undefined,
    '/reset': (req) => req.socket.destroy(),
    '/raw': (req) => req.socket.end(decodeURIComponent(req.headers['x-response'])),
    '/events': (_, res) =>
      res.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n'),
    '/cut'(req, res) {
      if (req.headers['x-packed']) res.setHeader('content-encoding', 'gzip');
      const start = gzipSync(TEXT).subarray(0, -4);
      res.write(start, () => setTimeout(() => req.socket.destroy(), 30));
    },
    '/packed': (_, res) => res.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(TEXT)),
    '/brotli': (_, res) =>
      res.writeHead(200, { 'content-encoding': 'br' }).end(brotliCompressSync(TEXT)),
    '/text': (_, res) => res.setHeader('content-type', 'text/plain').end(TEXT),
    '/nothing': (_, res) => res.writeHead(204).end(),
    '/moved'(_, res) {
      const cookies = ['a=1; Path=/', 'lwa=forged', 'b=2; Path=/'];
      res.writeHead(302, { location: '/there', 'set-cookie': cookies }).end();
    },
    '/echo': (req, res) => req.pipe(res),
    '/continue'(req, res) {
      res.writeContinue();
      res.writeContinue();
      req.pipe(res);
    },
    async '/count'(req, res) {
      const at = uploads.push('begun') - 1;
      uploads[at] = await req.toArray().then(
        (all) => Buffer.concat(all).length,
        () => 'cut',
      );
      res.end();
    },
  };
  const echo = ({ method, url, headers }, res) =>
    res.setHeader('content-type', 'application/json').end(JSON.stringify({ method, url, headers }));
  const { server, url } = await listen((req, res) =>
    (routes[withoutSlash(req.url.split('?')[0])] ?? echo)(req, res),
  );
  new WebSocketServer({ server }).on('connection', (peer) =>
    peer.on('message', () => peer.send('upstream')),
  );
  return { url, uploads };
}

/**
 * Declares the cases for one host, and gives what they run on, which is filled in before the first.
 *
 * `host.start(options)` starts the app of apps.ts with these settings and a `baseUrl` of its own, and
 * resolves to `{ baseUrl, advanceClock }`. Its `onLogin` returns `{ context }`. `host.traits` says
 * how it differs from other hosts, such as in `WebSockets`, and so which further cases apply.
 */
export function conformance({ start, traits }) {
  const running = {};
  let emulator, baseUrl, advanceClock, store, upstream, prefix;
  const has = (trait) => traits.includes(trait);
  const testIf = (trait, ...given) => has(trait) && test(...given);
  const browser = () => new SlashFollowingBrowser({ baseUrl, emulator });
  /** For a client that follows no redirect. */
  const urlOf = (path) => baseUrl + path + (has('trailing slash') ? '/' : '');
  const signedIn = async (choices?) => {
    const user = browser();
    await user.signIn(choices);
    return user;
  };
  beforeAll(async () => {
    [emulator, upstream, store] = [await testEmulator(), await startUpstream(), testStore()];
    const staticDir = tempFolder();
    writeFileSync(join(staticDir, 'app.js'), 'a script');
    ({ baseUrl, advanceClock } = await start({
      ...emulator.options,
      sessionSecret: SESSION_SECRET,
      store,
      staticDir,
      rateLimit: 0,
      allowedOrigins: [ALLOWED],
      connectors: { ads: { scope: 'advertising::campaign_management' } },
      routes: [
        { path: '/api', target: upstream.url },
        { path: '/api/hasty', target: upstream.url, timeout: '100ms' },
        { path: '/api/ads', target: upstream.url, connector: 'ads' },
      ],
    }));
    prefix = new URL(baseUrl).pathname.replace(/\/$/, '');
    Object.assign(running, { baseUrl, emulator, store, upstream, signedIn });
  }, 300_000);
  afterEach(() => {
    emulator.recover();
    store.before = async () => undefined;
  });

  describe('connections', () => {
    test('auth.connect works for a visitor with no session, and signs nobody in', async () => {
      const visitor = browser();
      const end = await visitor.visit('/team');
      expect([withoutSlash(end.url).split('con_')[0], end.json]).toEqual([
        `${baseUrl}?connection=`,
        { auth: null },
      ]);
    });

    test('a user connects an account, calls its API and removes it', async () => {
      const user = await signedIn();
      const id = (await user.visit('/auth/connect/ads?region=eu')).url.split('=')[1];
      const { headers } = (await user.fetch('/api/ads/v2/profiles')).json;
      expect(headers['amazon-advertising-api-clientid']).toBe(emulator.options.clientId);
      await user.fetch(`/auth/connections/${id}`, { method: 'DELETE' });
      expect((await user.fetch('/api/ads/v2/profiles')).status).toBe(404);
    });
  });

  describe('login', () => {
    test('a protected page leads through the provider and back, under a new cookie', async () => {
      const user = browser();
      expect((await user.fetch('/')).json).toEqual({ auth: null });
      expect((await user.fetch('/orders')).json.error).toBe('login_required');
      const page = await user.visit('/orders?page=2');
      expect([withoutSlash(page.url), page.json.user.email]).toEqual([
        `${baseUrl}/orders?page=2`,
        ALICE,
      ]);
      const cookies = user.received
        .flatMap(({ headers }) => headers['set-cookie'] ?? [])
        .filter((cookie) => cookie.startsWith('lwa'));
      expect(new Set(cookies.map((cookie) => cookie.split(';')[0])).size).toBe(2);
      for (const cookie of cookies) expect(cookie).toMatch(/^lwa[\w-]*=.*HttpOnly.*SameSite=Lax/i);
      expect((await user.fetch('/')).json.auth.user.email).toBe(ALICE);
      expect(JSON.stringify(user.received)).not.toMatch(/Atz[ar]\|/);
    });

    test('a missing scope is a 403 for a script, and is asked for by a page', async () => {
      const user = await signedIn();
      expect((await user.fetch('/delivery')).json.error).toBe('insufficient_scope');
      expect((await user.visit('/delivery')).json.scope).toContain('postal_code');
    });

    test('a missing role is a 403', async () => {
      expect((await (await signedIn()).fetch('/admin')).json.error).toBe('insufficient_role');
    });

    test('a context reaches onLogin, whose result is the session’s data', async () => {
      expect((await browser().visit('/link')).json.data).toEqual({ context: 'account-7' });
    });

    test('another browser’s callback signs nobody in', async () => {
      const [url, victim] = [await browser().beginLogin(), browser()];
      await victim.beginLogin();
      expect([(await victim.open(url)).status, await victim.session()]).toEqual([
        400,
        { authenticated: false },
      ]);
    });

    test('a callback that is abandoned leaves the earlier session', async () => {
      const [user, hangUp] = [await signedIn(), new AbortController()];
      const url = await user.beginLogin({ interactive: 'always' }, { customer: 'bob' });
      const calls = (endpoint) =>
        emulator.requests.filter((call) => call.endpoint === endpoint).length;
      const [exchanges, profiles] = [
        tokenCalls(emulator, 'authorization_code').length,
        calls('profile'),
      ];
      const gate = emulator.hold('token');
      user.open(url, { signal: hangUp.signal }).catch(() => undefined);
      await eventually(() =>
        expect(tokenCalls(emulator, 'authorization_code')).toHaveLength(exchanges + 1),
      );
      hangUp.abort();
      // The hang-up has reached the host once a later request has been answered.
      await user.session();
      gate.release();
      await eventually(() => expect(calls('profile')).toBeGreaterThan(profiles));
      // Nothing outside shows that a commit has not happened, so it is given time to.
      await sleep(100);
      expect((await user.session()).user.email).toBe(ALICE);
    });

    test.each([{ 'sec-purpose': 'prefetch' }, { purpose: 'prefetch' }])(
      'a prefetch with %j begins none',
      async (headers) => {
        for (const path of ['/auth/login', '/link']) {
          const { status, headers: got } = await browser().open(path, { headers });
          expect([status, /lwa/.test(got['set-cookie'])]).toEqual([400, false]);
        }
      },
    );

    test('the pages, the script and the keys are served', async () => {
      const user = await signedIn();
      const page = await user.open('/auth/account');
      expect(page.text).toContain(ALICE);
      expect(page.headers['cache-control']).toBe('no-store');
      const { headers, text } = await user.fetch('/auth/login1.js');
      expect(text).toContain('GATEWAY_SETTINGS');
      expect(
        (await user.fetch('/auth/login1.js', { headers: { 'if-none-match': headers.etag } }))
          .status,
      ).toBe(304);
      expect((await user.fetch('/auth/jwks.json')).json.keys).toHaveLength(1);
    });

    test('the routes take a trailing slash, and an unknown one is a 404', async () => {
      const user = await signedIn();
      expect((await user.fetch('/auth/session/')).json.authenticated).toBe(true);
      expect((await user.open('/auth/nope')).status).toBe(404);
    });

    testIf('own headers', 'a public page that shows the user is not stored', async () => {
      const user = await signedIn();
      expect((await user.open('/')).headers['cache-control']).toBe('no-store');
      for (const other of [await browser().open('/'), await user.fetch('/')]) {
        expect(other.headers['cache-control']).toBeUndefined();
      }
    });

    testIf(
      'own session',
      'the host’s session and the gateway’s leave each other alone',
      async () => {
        const user = browser();
        await user.fetch('/visits');
        await user.signIn();
        expect((await user.fetch('/visits')).json).toEqual({ visits: 2, email: ALICE });
        await user.fetch('/leave', { method: 'POST' });
        expect((await user.fetch('/visits')).json).toEqual({ visits: 3 });
      },
    );
  });

  describe('auth.adopt', () => {
    const adopt = (user, token, headers?) =>
      user.fetch('/adopt', { method: 'POST', headers: { 'x-token': token, ...headers } });

    test('signs a browser in from a refresh token, once', async () => {
      const [user, other, token] = [browser(), browser(), emulator.issueRefreshToken()];
      expect((await adopt(user, token)).json.user.email).toBe(ALICE);
      expect((await user.fetch('/orders')).json.user.email).toBe(ALICE);
      expect(await adopt(other, token)).toMatchObject({
        status: 401,
        json: { error: 'invalid_grant' },
      });
      expect(await other.session()).toEqual({ authenticated: false });
    });

    test('refuses a sibling’s call, which spends nothing', async () => {
      const [user, token] = [browser(), emulator.issueRefreshToken()];
      expect((await adopt(user, token, SIBLING)).status).toBe(403);
      expect((await adopt(user, token)).status).toBe(200);
    });
  });

  test('a store that is down is a 503 and no sign-out, and one that is up is read once', async () => {
    const user = await signedIn();
    store.before = down;
    const calls = [
      user.fetch('/orders'),
      user.fetch('/api/x'),
      user.fetch('/leave', { method: 'POST' }),
    ];
    expect((await Promise.all(calls)).map(({ status }) => status)).toEqual([503, 503, 503]);
    store.before = async () => undefined;
    // Housekeeping in the background uses the store too.
    await eventually(async () => {
      store.calls.length = 0;
      expect([(await user.fetch('/orders')).status, store.calls]).toEqual([200, ['get']]);
    });
  });

  testIf('every path', 'static files are served', async () => {
    expect((await browser().fetch('/app.js')).text).toBe('a script');
    expect((await browser().fetch('/missing.js')).status).toBe(404);
  });

  describe('logout', () => {
    test.each(['/auth/logout', '/leave'])('POST %s ends the session', async (path) => {
      const user = await signedIn();
      const headers = { cookie: user.cookie };
      expect((await user.fetch(path, { method: 'POST' })).status).toBe(200);
      expect(user.cookie).not.toBe(headers.cookie);
      expect((await user.fetch('/orders', { headers })).status).toBe(401);
    });

    test('a form is read, within a limit', async () => {
      const user = await signedIn();
      const form = { x: 'x'.repeat(20_000) };
      const huge = { form, headers: has('body parser') ? {} : { 'transfer-encoding': 'chunked' } };
      expect((await user.open('/auth/logout', huge)).status).toBe(413);
      expect(
        (await user.open('/auth/logout', { form: { return_to: `${prefix}/bye` } })).location,
      ).toBe(`${baseUrl}/bye`);
    });

    test('one device is signed out by its id', async () => {
      const [one, other] = [await signedIn(), await signedIn()];
      const { sessionId } = (await other.fetch('/orders')).json;
      await one.fetch(`/auth/sessions/${sessionId}`, { method: 'DELETE' });
      if (has('every path')) await one.fetch('/auth/sessions/', { method: 'DELETE' });
      expect([(await one.fetch('/orders')).status, (await other.fetch('/orders')).status]).toEqual([
        200, 401,
      ]);
    });

    test('DELETE /auth/sessions ends the user’s other sessions too', async () => {
      const [one, other] = [await signedIn(), await signedIn()];
      await one.fetch('/auth/sessions', { method: 'DELETE' });
      expect((await other.fetch('/orders')).status).toBe(401);
    });
  });

  describe('the origin check', () => {
    test('refuses a sibling’s call, form and frame, and lets its link load a page', async () => {
      const user = await signedIn();
      const link = { ...NAVIGATION, 'sec-fetch-site': 'same-site' };
      for (const path of ['/orders', '/leave', '/auth/logout', '/api/x']) {
        expect((await user.fetch(path, { method: 'POST', headers: SIBLING })).status).toBe(403);
        expect((await user.open(path, { method: 'POST', headers: SIBLING })).status).toBe(403);
      }
      for (const headers of [SIBLING, { ...link, 'sec-fetch-dest': 'iframe' }]) {
        expect((await user.fetch('/', { headers })).json).toEqual({ auth: null });
      }
      expect((await user.request('/', { headers: link })).json.auth.user.email).toBe(ALICE);
      expect((await user.request('/api/x', { headers: link })).status).toBe(403);
    });

    test('answers an allowed origin’s preflight and call', async () => {
      const user = await signedIn();
      const headers = { origin: ALLOWED, 'sec-fetch-site': 'same-site' };
      const asking = { ...headers, 'access-control-request-method': 'DELETE' };
      const preflight = await user.fetch('/auth/sessions', { method: 'OPTIONS', headers: asking });
      expect([preflight.status, preflight.headers['access-control-allow-origin']]).toEqual([
        204,
        ALLOWED,
      ]);
      expect((await user.fetch('/auth/session', { headers })).json.authenticated).toBe(true);
    });
  });

  describe('refresh', () => {
    test('many calls with an expired token share one, and an outage is a 503 that keeps the session', async () => {
      const user = await signedIn();
      const first = (await user.fetch('/token')).json.end;
      await advanceClock(HOUR);
      const before = tokenCalls(emulator, 'refresh_token').length;
      emulator.delay('token', 50);
      const calls = await Promise.all([1, 2, 3, 4, 5].map(() => user.fetch('/token')));
      expect(new Set([first, ...calls.map(({ json }) => json.end)]).size).toBe(2);
      expect(tokenCalls(emulator, 'refresh_token')).toHaveLength(before + 1);
      emulator.fail('token', 'server_error', { times: 99 });
      await advanceClock(HOUR);
      expect((await user.fetch('/token')).status).toBe(503);
      expect((await user.fetch('/orders')).status).toBe(200);
    });
  });

  describe('a proxied route', () => {
    let user;
    beforeAll(async () => (user = await signedIn({ customer: 'bob' })));

    test('says who is calling, and passes on neither our cookie nor a forged identity', async () => {
      const headers = {
        cookie: `${user.cookie.match(/lwa[^;]*/)[0]}; theme=dark`,
        'x-auth-user': 'admin',
        authorization: 'x',
      };
      const { json } = await user.fetch('/api/items/a%20b?q=1', { headers });
      const { id } = emulator.customers[1];
      expect(withoutSlash(json.url)).toBe('/items/a%20b?q=1');
      expect(json.headers).toMatchObject({
        cookie: 'theme=dark',
        'x-auth-user': id,
        'x-forwarded-prefix': `${prefix}/api`,
        'x-forwarded-for': has('every path') ? '127.0.0.1' : 'unknown',
      });
      expect(decodeJwt(json.headers.authorization.slice(7)).sub).toBe(id);
      expect((await browser().fetch('/api/items')).status).toBe(401);
      expect((await user.fetch('/api/a%2f..%2f..%2fb')).status).toBe(400);
    });

    test('carries bodies as they are', async () => {
      for (const framing of [{}, { 'transfer-encoding': 'chunked' }]) {
        for (const [type, body] of [
          ['application/octet-stream', randomBytes(300_000)],
          ['application/json', '{"name":"Zoë 🌸"}'],
          ['application/x-www-form-urlencoded', 'a=1&a=2&name=Zo%C3%AB+M'],
          ['multipart/form-data; boundary=x', MULTIPART],
        ]) {
          const headers = { 'content-type': type, ...framing };
          const { bytes } = await user.fetch('/api/echo', { method: 'POST', body, headers });
          expect([type, bytes.equals(Buffer.from(body))]).toEqual([type, true]);
        }
      }
      expect((await user.fetch('/api/nothing', { method: 'DELETE' })).status).toBe(204);
      expect((await user.fetch('/api/x', { method: 'HEAD' })).status).toBe(200);
    });

    test('gives a body that is packed as its header says', async () => {
      const unpackers = { gzip: gunzipSync, br: brotliDecompressSync };
      for (const path of ['/api/text', '/api/packed', '/api/brotli']) {
        const { headers, bytes } = await user.fetch(path, {
          headers: { 'accept-encoding': 'gzip, br' },
        });
        expect(String(unpackers[headers['content-encoding']]?.(bytes) ?? bytes)).toBe(TEXT);
      }
    });

    test('never lets a body that breaks off pass for whole, either way', async () => {
      // Hono's server prints the error of a stream.
      const printing = jest.spyOn(console, 'error').mockImplementation(() => undefined);
      onCleanup(() => printing.mockRestore());
      for (const headers of [{}, { 'x-packed': '1' }]) {
        await expect(user.fetch('/api/cut', { headers })).rejects.toThrow();
      }
      if (has('buffers uploads')) return;
      const headers = { cookie: user.cookie, 'content-type': 'application/octet-stream' };
      const upload = request(urlOf('/api/count'), { method: 'POST', headers, agent: false });
      upload.on('error', () => undefined).write('a start');
      await eventually(() => expect(upstream.uploads).toEqual(['begun']));
      upload.destroy();
      await eventually(() => expect(upstream.uploads).toEqual(['cut']), 3000);
    });

    test('lets a body that breaks off at once fail, and sends no other in its place', async () => {
      const printing = jest.spyOn(console, 'error').mockImplementation(() => undefined);
      onCleanup(() => printing.mockRestore());
      for (const rest of [
        'Content-Length: 9\r\n\r\na',
        'Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n?',
      ]) {
        const headers = { 'x-response': encodeURIComponent(`HTTP/1.1 200 OK\r\n${rest}`) };
        await expect(user.fetch('/api/raw', { headers })).rejects.toThrow();
      }
    });

    test('passes over a 100 Continue that nobody asked for, on a new connection and a used one', async () => {
      for (const options of [
        {},
        { method: 'POST', body: CONTINUE },
        { method: 'PUT', body: 'b' },
      ]) {
        const { status, text } = await user.fetch('/api/continue', options);
        expect([status, text]).toEqual([200, options.body ?? '']);
      }
    });

    test.each([
      ['999 Denied', 502],
      ['600 Odd', 502],
      ['099 Odd', 502],
      ['101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: h2c', 502],
      ['599 Odd', 599],
      ['103 Early Hints\r\n\r\nHTTP/1.1 201 Created', 201],
      ['200 OK\r\nX-Content-Type-Options: nosniff\r\nX-Content-Type-Options: nosniff', 200],
      ['304 Not Modified', 304],
      ['205 Reset Content', 205],
    ])('makes of the upstream’s %j a %i', async (head, status) => {
      const response = `HTTP/1.1 ${head}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`;
      const headers = { 'x-response': encodeURIComponent(response) };
      expect((await user.fetch('/api/raw', { headers })).status).toBe(status);
    });

    test.each([
      ['Content-Encoding: gzip\r\nContent-Length: 0', ''],
      ['Content-Encoding: \r\nContent-Length: 1', 'a'],
      ['Content-Encoding: UTF-8\r\nContent-Length: 1', 'a'],
      ['Content-Disposition: attachment; filename="請求書.pdf"\r\nContent-Length: 1', 'a'],
      ['Location: /請求書\r\nLink: <http://[>\r\nContent-Length: 1', 'a'],
      ['Content-Type: text/plain\r\nContent-Type: text/html\r\nETag: "a"\r\nETag: "b"', 'a'],
      ['Proxy-Connection: close\r\nKeep-Alive: timeout=5\r\nHTTP2-Settings: a\r\nTE: gzip', 'a'],
      ['Trailer: X-Sum\r\nSet-Cookie: \r\nVary: *\r\nContent-Length: 1', 'a'],
    ])('passes on a response with %j', async (fields, body) => {
      const response = `HTTP/1.1 200\r\nConnection: close\r\n${fields}\r\n\r\n${body}`;
      const headers = { 'x-response': encodeURIComponent(response) };
      expect(await user.fetch('/api/raw', { headers })).toMatchObject({ status: 200, text: body });
    });

    test('makes a redirect public, and lets the upstream set any cookie but ours', async () => {
      const { location, headers } = await user.fetch('/api/moved');
      expect([
        location,
        headers['set-cookie'].filter((cookie) => !cookie.startsWith('host')),
      ]).toEqual([`${prefix}/api/there`, ['a=1; Path=/', 'b=2; Path=/']]);
      expect(headers['cache-control']).toBe('private');
    });

    test('is a 502 or a 504 when its upstream hangs up or stays silent', async () => {
      expect([
        (await user.fetch('/api/reset')).status,
        (await user.fetch('/api/hasty/silent')).status,
      ]).toEqual([502, 504]);
    });

    test('delivers an event at once, and ends the stream after a logout', async () => {
      const own = await signedIn();
      const events = await openStream(urlOf('/api/events'), { cookie: own.cookie });
      expect(await events.next()).toBe('data: 1\n\n');
      await own.fetch('/auth/logout', { method: 'POST' });
      expect(await events.next()).toBeUndefined();
    });

    testIf(
      'WebSockets',
      'carries a WebSocket, for a signed-in page of its own origin',
      async () => {
        const [url, cookie] = [urlOf('/api/live'), user.cookie];
        expect(await roundTrip((await openWebSocket(url, { cookie })).socket, 'hi')).toBe(
          'upstream',
        );
        expect((await openWebSocket(url, {})).status).toBe(401);
        expect((await openWebSocket(url, { cookie, origin: SIBLING.origin })).status).toBe(403);
      },
    );

    testIf('no WebSockets', 'refuses a WebSocket with a 501', async () => {
      expect((await openWebSocket(urlOf('/api/live'), { cookie: user.cookie })).status).toBe(501);
    });

    testIf('own WebSocket', 'leaves the host’s own WebSocket alone', async () => {
      const { socket } = await openWebSocket(urlOf('/own'), { cookie: user.cookie });
      expect(await roundTrip(socket, 'hi')).toBe('host');
    });

    testIf('WebSockets', 'takes a request that offers h2c for an ordinary one', async () => {
      const headers = { connection: 'Upgrade, close', upgrade: 'h2c' };
      expect((await user.fetch('/api/echo', { method: 'PUT', body: 'abc', headers })).text).toBe(
        'abc',
      );
    });
  });

  return running;
}
