// What every adapter must do, on its real framework.
import { randomBytes } from 'node:crypto';
import { get } from 'node:http';
import { gzipSync } from 'node:zlib';
import { decodeJwt } from 'jose';
import { SESSION_SECRET, testEmulator, tokenCalls } from '../support/app.js';
import { HttpBrowser, NAVIGATION } from '../support/http-browser.js';
import { eventually, listen, sleep } from '../support/net.js';

const ALICE = 'alice@example.com';
const SIBLING = { origin: 'http://other.localhost', 'sec-fetch-site': 'same-site' };
const ALLOWED = 'http://127.0.0.1:5173';
const PACKED = gzipSync('a'.repeat(5000));

async function upstreamRoutes(req, res) {
  const path = req.url.split('?')[0];
  if (path === '/silent') return;
  if (path === '/reset') return req.socket.destroy();
  if (path === '/events')
    return res.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n');
  if (path === '/packed') return res.writeHead(200, { 'content-encoding': 'gzip' }).end(PACKED);
  if (path === '/nothing') return res.writeHead(204).end();
  if (path === '/moved') {
    const cookies = ['a=1; Path=/', 'lwa=forged', 'b=2; Path=/'];
    return res.writeHead(302, { location: '/there', 'set-cookie': cookies }).end();
  }
  if (path === '/echo') return req.pipe(res);
  res.setHeader('content-type', 'application/json');
  res.end(JSON.stringify({ method: req.method, url: req.url, headers: req.headers }));
}

/**
 * `start(options)` starts an app with these settings and a `baseUrl` of its own, and resolves to
 * `{ baseUrl }`. Its `onLogin` returns `{ context }`. It has the routes `/`, `/orders` (any method),
 * `/delivery`, `/token`, `/link`, `/team` and `POST /leave` of `apps.ts`, and passes `/api` to the gateway.
 */
export function adapterBehaviour(start) {
  let emulator, baseUrl;
  const browser = () => new HttpBrowser({ baseUrl, emulator });
  const signedIn = async (choices?) => {
    const user = browser();
    await user.signIn(choices);
    return user;
  };
  beforeAll(async () => {
    emulator = await testEmulator();
    const { url: target } = await listen(upstreamRoutes);
    ({ baseUrl } = await start({
      ...emulator.options,
      sessionSecret: SESSION_SECRET,
      store: 'memory:',
      allowedOrigins: [ALLOWED],
      connectors: { ads: { scope: 'advertising::campaign_management' } },
      routes: [
        { path: '/api', target, timeout: '2s' },
        { path: '/api/ads', target: emulator.apiUrls, connector: 'ads' },
      ],
    }));
  }, 300_000);
  afterEach(() => {
    emulator.recover();
    emulator.setTokenLifetime(3600);
  });

  describe('connections', () => {
    test('auth.connect works for a visitor with no session, and signs nobody in', async () => {
      const visitor = browser();
      const end = await visitor.visit('/team');
      expect([end.url.split('con_')[0], end.json]).toEqual([
        `${baseUrl}/?connection=`,
        { auth: null },
      ]);
    });

    test('a user connects an account, calls its API and removes it', async () => {
      const user = await signedIn();
      const id = (await user.visit('/auth/connect/ads?region=eu')).url.split('=')[1];
      expect((await user.fetch('/api/ads/v2/profiles')).json).toMatchObject([
        { countryCode: 'DE' },
      ]);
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
      expect([page.url, page.json.user.email]).toEqual([`${baseUrl}/orders?page=2`, ALICE]);
      const cookies = user.received.flatMap(({ headers }) => headers['set-cookie'] ?? []);
      expect(new Set(cookies.map((cookie) => cookie.split(';')[0])).size).toBe(2);
      for (const cookie of cookies) expect(cookie).toMatch(/^lwa=.*HttpOnly.*SameSite=Lax/i);
      expect((await user.fetch('/')).json.auth.user.email).toBe(ALICE);
      expect(JSON.stringify(user.received)).not.toMatch(/Atz[ar]\|/);
    });

    test('a missing scope is a 403 for a script, and is asked for by a page', async () => {
      const user = await signedIn();
      expect((await user.fetch('/delivery')).json.error).toBe('insufficient_scope');
      expect((await user.visit('/delivery')).json.scope).toContain('postal_code');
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
      emulator.delay('token', 1000);
      user.open(url, { signal: hangUp.signal }).catch(() => undefined);
      await eventually(() =>
        expect(tokenCalls(emulator, 'authorization_code')).toHaveLength(exchanges + 1),
      );
      hangUp.abort();
      await eventually(() => expect(calls('profile')).toBeGreaterThan(profiles));
      // Nothing outside shows that a commit has not happened, so it is given time to.
      await sleep(300);
      expect((await user.session()).user.email).toBe(ALICE);
    });

    test.each([{ 'sec-purpose': 'prefetch' }, { purpose: 'prefetch' }])(
      'a prefetch with %j begins none',
      async (headers) => {
        for (const path of ['/auth/login', '/link']) {
          const { status, headers: got } = await browser().open(path, { headers });
          expect([status, got['set-cookie']]).toEqual([400, undefined]);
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
      const huge = { form: { x: 'x'.repeat(20_000) }, headers: { 'transfer-encoding': 'chunked' } };
      expect((await user.open('/auth/logout', huge)).status).toBe(413);
      expect((await user.open('/auth/logout', { form: { return_to: '/bye' } })).location).toBe(
        `${baseUrl}/bye`,
      );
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
      emulator.setTokenLifetime(2);
      const user = await signedIn();
      const first = (await user.fetch('/token')).json.end;
      await sleep(2000);
      const before = tokenCalls(emulator, 'refresh_token').length;
      emulator.delay('token', 400);
      const calls = await Promise.all([1, 2, 3, 4, 5].map(() => user.fetch('/token')));
      expect(new Set([first, ...calls.map(({ json }) => json.end)]).size).toBe(2);
      expect(tokenCalls(emulator, 'refresh_token')).toHaveLength(before + 1);
      emulator.fail('token', 'server_error', { times: 99 });
      await eventually(async () => expect((await user.fetch('/token')).status).toBe(503));
      expect((await user.fetch('/orders')).status).toBe(200);
    });
  });

  describe('a proxied route', () => {
    let user;
    beforeAll(async () => (user = await signedIn({ customer: 'bob' })));

    test('says who is calling, and passes on neither our cookie nor a forged identity', async () => {
      const headers = {
        cookie: `${user.cookie}; theme=dark`,
        'x-auth-user': 'admin',
        authorization: 'x',
      };
      const { json } = await user.fetch('/api/items/a%20b?q=1', { headers });
      const { id } = emulator.customers[1];
      expect(json).toMatchObject({
        url: '/items/a%20b?q=1',
        headers: { cookie: 'theme=dark', 'x-auth-user': id },
      });
      expect(decodeJwt(json.headers.authorization.slice(7)).sub).toBe(id);
      expect((await browser().fetch('/api/items')).status).toBe(401);
      expect((await user.fetch('/api/a%2f..%2f..%2fb')).status).toBe(400);
    });

    test('carries bodies as they are', async () => {
      const body = randomBytes(3_000_000);
      expect((await user.fetch('/api/echo', { method: 'POST', body })).bytes.equals(body)).toBe(
        true,
      );
      expect((await user.fetch('/api/packed')).bytes.equals(PACKED)).toBe(true);
      expect((await user.fetch('/api/nothing', { method: 'DELETE' })).status).toBe(204);
      expect((await user.fetch('/api/x', { method: 'HEAD' })).status).toBe(200);
    });

    test('makes a redirect public, and lets the upstream set any cookie but ours', async () => {
      const { location, headers } = await user.fetch('/api/moved');
      expect([location, headers['set-cookie']]).toEqual([
        '/api/there',
        ['a=1; Path=/', 'b=2; Path=/'],
      ]);
      expect(headers['cache-control']).toBe('private');
    });

    test('is a 502 or a 504 when its upstream hangs up or stays silent', async () => {
      expect([
        (await user.fetch('/api/reset')).status,
        (await user.fetch('/api/silent')).status,
      ]).toEqual([502, 504]);
    });

    test('delivers an event at once, and ends the stream after a logout', async () => {
      const own = await signedIn();
      const stream = await new Promise((resolve) =>
        get(`${baseUrl}/api/events`, { headers: { cookie: own.cookie }, agent: false }, resolve),
      );
      const events = stream.iterator();
      expect(String((await events.next()).value)).toBe('data: 1\n\n');
      await own.fetch('/auth/logout', { method: 'POST' });
      expect((await events.next()).done).toBe(true);
    });
  });
}
