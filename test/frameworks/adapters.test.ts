// What is particular to one adapter. conformance.ts has what all must do.
import { readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:http2';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { inspect } from 'node:util';
import { getRequestListener } from '@hono/node-server';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { setCookie } from 'hono/cookie';
import { cors } from 'hono/cors';
import { createGateway } from 'lwa-gateway';
import { createFastifyGateway } from 'lwa-gateway/fastify';
import { createHonoGateway } from 'lwa-gateway/hono';
import { createWebGateway } from 'lwa-gateway/web';
import { WebSocketServer } from 'ws';
import { openWebSocket, roundTrip, startUpstream } from '../proxy/support.js';
import { SESSION_SECRET, testEmulator, testLogger } from '../support/app.js';
import { onCleanup } from '../support/cleanup.js';
import { HttpBrowser, NAVIGATION } from '../support/http-browser.js';
import { eventually, listen, sleep, tempFolder } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { makeCertificates } from '../support/servers.js';
import { down, testStore } from '../support/test-store.js';
import { hurry } from '../support/timers.js';
import { expressApp, fastifyApp, honoApp, webApp } from './apps.js';

async function start(makeApp, options) {
  const { server, url: baseUrl } = await listen();
  const logger = testLogger();
  const onLogin = ({ context }) => ({ context });
  const auth = await makeApp(server, { baseUrl, logger, onLogin, ...options });
  onCleanup(() => auth.close());
  return { baseUrl, auth, logger };
}

async function startSignedIn(makeApp, options = {}) {
  const emulator = await testEmulator();
  const settings = { ...emulator.options, sessionSecret: SESSION_SECRET, store: 'memory:' };
  const app = await start(makeApp, { ...settings, ...options });
  const user = new HttpBrowser({ baseUrl: app.baseUrl, emulator });
  await user.signIn();
  return { ...app, user, emulator };
}

test.each([
  ['Fastify', fastifyApp],
  ['Hono', honoApp],
])('in %s, the access log has each of the app’s own requests once', async (_name, makeApp) => {
  const { user, logger, emulator } = await startSignedIn(makeApp, { accessLog: true });
  const before = logger.events('request').length;
  for (const path of ['/link', '/?hidden', '/admin']) await user.open(path);
  const { id } = emulator.customers[0];
  await eventually(() =>
    expect(logger.events('request').slice(before)).toMatchObject([
      { path: '/link', status: 302 },
      { path: '/', status: 200, userId: id },
      { path: '/admin', status: 403, userId: id },
    ]),
  );
});

describe('start-up is refused', () => {
  async function made(create) {
    const { options } = await testEmulator();
    const settings = { sessionSecret: SESSION_SECRET, store: 'memory:', logger: testLogger() };
    const auth = create({ ...options, ...settings, baseUrl: 'http://localhost:3000/shop' });
    onCleanup(auth.close);
    return auth;
  }

  test('in a Fastify scope, or under a prefix that the base URL lacks', async () => {
    const auth = await made(createFastifyGateway);
    const scoped = Fastify().register(async (scope) => scope.register(auth));
    await expect(scoped.ready()).rejects.toThrow('root instance');
    await expect(Fastify().register(auth, { prefix: '/v1' }).ready()).rejects.toThrow(
      'LWA_BASE_URL in /v1',
    );
    const app = await Fastify().register(auth, { prefix: '/shop' });
    expect((await app.inject('/shop/auth/session')).json()).toEqual({ authenticated: false });
  });

  test('if auth.attach is given what can carry no WebSocket', async () => {
    const auth = await made(createGateway);
    expect(() => auth.attach(express())).toThrow('not the app');
    expect(() => auth.attach(createServer())).toThrow('allowHTTP1');
  });
});

test.each([
  ['Express', expressApp],
  ['Fastify', fastifyApp],
  ['Hono', honoApp],
])('in %s, the app’s shell is not served for a path under /auth', async (_, makeApp) => {
  const staticDir = tempFolder();
  writeFileSync(join(staticDir, 'index.html'), 'the app');
  const { user } = await startSignedIn(makeApp, { staticDir });
  for (const path of ['/auth/nope', '/auth', '/auth/', '/auth/login/x?y', '/%61uth/nope']) {
    expect([path, (await user.open(path)).status]).toEqual([path, 404]);
  }
  expect((await user.open('/authors')).text).toBe('the app');
});

describe('beside the host’s own WebSocket server', () => {
  const greet = (peer) => peer.on('message', () => peer.send('host'));
  const withPath = (server) =>
    new WebSocketServer({ server, path: '/own' }).on('connection', greet);
  function afterALookup(server) {
    const own = new WebSocketServer({ noServer: true });
    server.on('upgrade', (req, socket, head) => {
      if (req.url === '/own') setTimeout(() => own.handleUpgrade(req, socket, head, greet), 100);
    });
  }
  const mounted = (mount) => (server, options) => {
    const auth = createGateway({ ...options, routes: [] });
    const proxy = auth.proxy({ target: options.routes[0].target });
    auth.attach(server.on('request', mount(express().use(auth), proxy)));
    return auth;
  };
  const inApp = mounted((app, proxy) => app.use('/:tenant/x', express.json()).use('/api', proxy));
  const inSubApp = mounted((app, proxy) => app.use('/api', express().use(proxy)));

  async function startBeside(makeApp, addOwn) {
    const routes = [{ path: '/api', target: (await startUpstream()).url }];
    const withOwn = (server, options) => (addOwn(server), makeApp(server, options));
    const { user, baseUrl } = await startSignedIn(withOwn, { routes });
    return (path, cookie = user.cookie) => openWebSocket(baseUrl + path, { cookie });
  }

  test.each([
    ['auth.proxy(), and one that refuses other paths', inApp, withPath],
    ['auth.proxy(), and one that is slow', inApp, afterALookup],
    ['auth.proxy() in a sub-app, and one that is slow', inSubApp, afterALookup],
    ['Fastify, and one that is slow', fastifyApp, afterALookup],
  ])('each gets its own sockets: %s', async (_, makeApp, addOwn) => {
    const open = await startBeside(makeApp, addOwn);
    expect(await roundTrip((await open('/own')).socket, 'hi')).toBe('host');
    expect(await roundTrip((await open('/api')).socket, 'hi')).toBe('hi');
    expect((await open('/api', '')).status).toBe(401);
  });

  test('a handshake that nobody takes gets the app’s response in the end', async () => {
    const open = await startBeside(inApp, afterALookup);
    hurry(10_000);
    expect([(await open('/other')).status, (await open('/%zz/x')).status]).toEqual([404, 400]);
  });

  test('a route at the root takes what the host leaves', async () => {
    const routes = [{ path: '/', target: (await startUpstream()).url }];
    const own = new WebSocketServer({ noServer: true });
    const { user, baseUrl } = await startSignedIn(
      (server, options) => {
        server.on(
          'upgrade',
          (req, ...rest) => req.url === '/own' && own.handleUpgrade(req, ...rest, greet),
        );
        return fastifyApp(server, options);
      },
      { routes },
    );
    const open = (path, cookie = user.cookie) => openWebSocket(baseUrl + path, { cookie });
    expect(await roundTrip((await open('/own')).socket, 'hi')).toBe('host');
    expect(await roundTrip((await open('/other')).socket, 'hi')).toBe('hi');
    expect((await open('/other', '')).status).toBe(401);
  });
});

describeWith(['openssl'], 'Fastify with HTTP/2 over TLS', () => {
  test('carries calls over HTTP/2, and a WebSocket over HTTP/1.1', async () => {
    const [tls, upstream, { options }] = [
      await makeCertificates(),
      await startUpstream(),
      await testEmulator(),
    ];
    const [ca, cert, key] = [tls.ca, tls.cert, tls.key].map((path) => readFileSync(path));
    const auth = createFastifyGateway({
      ...options,
      baseUrl: 'http://localhost:3000',
      sessionSecret: SESSION_SECRET,
      store: 'memory:',
      logger: testLogger(),
      routes: [{ path: '/api', target: upstream.url, optional: true }],
    });
    const app = Fastify({ http2: true, https: { cert, key, allowHTTP1: true } }).register(auth);
    const url = await app.listen({ host: '127.0.0.1', port: 0 });
    onCleanup(() => app.close());
    const client = connect(url, { ca });
    onCleanup(() => client.destroy());
    const call = client.request({ ':method': 'POST', ':path': '/api/x' }).end('abc');
    expect(await json(call)).toMatchObject({ body: 'abc', headers: { via: '2.0 lwa-gateway' } });
    expect(await roundTrip((await openWebSocket(`${url}/api`, {}, { ca })).socket, 'hi')).toBe(
      'hi',
    );
  });
});

test('in Hono, a body that earlier middleware has changed by reading it is not sent on', async () => {
  const upstream = await startUpstream();
  const before = (app) => app.use('/api', (c, next) => c.req.text().then(next));
  const { user } = await startSignedIn((server, options) => honoApp(server, options, { before }), {
    routes: [{ path: '/api', target: upstream.url }],
  });
  for (const [text, headers] of [
    ['\xef\xbb\xbfa'],
    ['Zo\xeb', { 'transfer-encoding': 'chunked' }],
  ]) {
    const body = Buffer.from(text, 'latin1');
    expect((await user.fetch('/api', { method: 'POST', body, headers })).status).toBe(500);
  }
  expect(upstream.calls).toEqual([]);
});

test('in Hono, a body that breaks off while middleware holds the response still fails', async () => {
  const printing = jest.spyOn(console, 'error').mockImplementation(() => undefined);
  onCleanup(() => printing.mockRestore());
  const upstream = await listen((req, res) => res.write('half', () => req.socket.destroy()));
  const before = (app) => app.use('/api', (c, next) => next().then(() => sleep(250)));
  const { user } = await startSignedIn((server, options) => honoApp(server, options, { before }), {
    routes: [{ path: '/api', target: upstream.url }],
  });
  await expect(user.fetch('/api')).rejects.toThrow();
});

test('in Hono, a guard and a logout go by an adoption earlier in the request', async () => {
  const { baseUrl, emulator, auth } = await startSignedIn((server, options) => {
    const auth = createHonoGateway(options);
    const adopt = (c, next) => auth.adopt(c, { refreshToken: c.req.header('x-token') }).then(next);
    const app = new Hono().use(auth).post('/both', adopt, auth.require(), (c) => auth.logout(c));
    server.on('request', getRequestListener(app.fetch, { overrideGlobalObjects: false }));
    return auth;
  });
  const user = new HttpBrowser({ baseUrl, emulator });
  const headers = { 'x-token': emulator.issueRefreshToken({ customer: 'bob' }) };
  expect((await user.fetch('/both', { method: 'POST', headers })).status).toBe(200);
  expect(await auth.sessions.list(emulator.customers[1].id)).toEqual([]);
});

test('in Hono with no error handler, an outage during accessToken() is a 503', async () => {
  const store = testStore();
  const makeApp = (server, options) => {
    const auth = createHonoGateway(options);
    const app = new Hono().use(auth).get('/token', auth.require(), async (c) => {
      store.before = down;
      return c.text(await c.var.auth.accessToken());
    });
    server.on('request', getRequestListener(app.fetch, { overrideGlobalObjects: false }));
    return auth;
  };
  const { user } = await startSignedIn(makeApp, { store });
  const { status, headers, json } = await user.fetch('/token');
  store.before = async () => undefined;
  expect([status, headers['retry-after'], json?.error]).toEqual([
    503,
    '1',
    'temporarily_unavailable',
  ]);
});

test('in Hono, the headers and cookies of earlier middleware do not replace the gateway’s', async () => {
  const { user } = await startSignedIn((server, options) => {
    const auth = createHonoGateway(options);
    const app = new Hono().use(cors(), async (c, next) => {
      c.header('cache-control', 'public, max-age=600');
      setCookie(c, 'theme', 'dark');
      await next();
    });
    app.use(auth).post('/leave', async (c) => {
      await auth.logout(c);
      c.header('x-user', c.var.auth?.user.id ?? 'nobody');
      return c.res;
    });
    server.on('request', getRequestListener(app.fetch, { overrideGlobalObjects: false }));
    return auth;
  });
  const { json, headers } = await user.fetch('/auth/session');
  expect([json.authenticated, headers['cache-control']]).toEqual([true, 'no-store']);
  expect(user.cookie).toContain('theme=dark');
  expect((await user.fetch('/leave', { method: 'POST' })).headers['x-user']).toBe('nobody');
});

test('in Hono, an app that logs its context’s variables logs no token', async () => {
  const { user, emulator } = await startSignedIn((server, options) => {
    const auth = createHonoGateway(options);
    const app = new Hono().use(auth).get('/log', (c) => c.text(inspect(c.var, { depth: null })));
    server.on('request', getRequestListener(app.fetch, { overrideGlobalObjects: false }));
    return auth;
  });
  const { text } = await user.fetch('/log');
  expect(text).toContain(emulator.customers[0].id);
  expect(text).not.toMatch(/At[zc]/);
});

test('a login works where Hono’s Node server has replaced the global Request and Response', async () => {
  const { Request, Response } = globalThis;
  onCleanup(() =>
    Object.defineProperties(globalThis, {
      Request: { value: Request },
      Response: { value: Response },
    }),
  );
  const { user } = await startSignedIn((server, options) => {
    const auth = createHonoGateway(options);
    server.on('request', getRequestListener(new Hono().use(auth).fetch));
    return auth;
  });
  expect(globalThis.Response).not.toBe(Response);
  expect((await user.fetch('/auth/session')).json.authenticated).toBe(true);
});

describe('with headers alone', () => {
  test('a sibling’s form is not taken for its link', async () => {
    const { auth, user } = await startSignedIn(webApp);
    const link = { ...NAVIGATION, cookie: user.cookie, 'sec-fetch-site': 'same-site' };
    expect(await auth.getAuth(new Headers(link))).toBeDefined();
    for (const origin of ['http://other.localhost', 'null']) {
      expect(await auth.getAuth(new Headers({ ...link, origin }))).toBeUndefined();
    }
    expect(await auth.getAuth(new Headers({ ...link, 'sec-fetch-dest': 'empty' }))).toBeUndefined();
  });

  test.each([
    ['loopback', 429],
    [1, 302],
  ])('and trustProxy %s, a second forwarded address gets %i', async (trustProxy, status) => {
    const { options } = await testEmulator();
    const baseUrl = 'http://localhost:3000';
    const settings = {
      baseUrl,
      sessionSecret: SESSION_SECRET,
      store: 'memory:',
      logger: testLogger(),
    };
    const auth = createWebGateway({ ...options, ...settings, rateLimit: 1, trustProxy });
    onCleanup(auth.close);
    const from = (address) =>
      auth.handle(
        new Request(`${baseUrl}/auth/login`, { headers: { 'x-forwarded-for': address } }),
      );
    await from('192.0.2.1');
    expect((await from('192.0.2.2')).status).toBe(status);
  });
});

test('an unknown option to auth.login warns once, and the login goes on', async () => {
  const { auth, baseUrl, logger } = await startSignedIn(webApp);
  for (let round = 0; round < 2; round++) {
    expect((await auth.login(new Request(baseUrl), { return_to: '/x' })).status).toBe(302);
  }
  const warnings = logger.events('settings').filter(({ message }) => message.includes('return_to'));
  expect(warnings).toMatchObject([{ message: expect.stringContaining('It takes returnTo') }]);
});
