import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { startApp, startServe } from '../support/app.js';
import { tempFolder } from '../support/net.js';
import { EXPRESSES, MODES, startUpstream } from './support.js';

/** The build is inside a dot folder, as Nuxt's is. Each file holds its own name. */
function buildSite() {
  const folder = join(tempFolder(), '.output');
  const names = [
    'index.html',
    'assets/app.js',
    'help/index.html',
    'é 1.txt',
    '.env',
    '.git/config',
  ];
  for (const name of [...names, '../outside.txt']) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), `file ${name}`);
  }
  return folder;
}

describe.each(MODES)('staticDir in %s', (mode) => {
  let gateway, visitor;
  beforeAll(async () => {
    const [staticDir, { url: target }] = [buildSite(), await startUpstream()];
    gateway =
      mode === 'serve'
        ? await startServe({ LWA_STATIC_DIR: staticDir, LWA_UPSTREAM: target })
        : await startApp(
            { staticDir, routes: [{ path: '/api', target }] },
            { express: EXPRESSES[mode], routes: (app, auth) => app.use(auth) },
          );
    visitor = gateway.browser();
  });

  test('one process serves the app, its login and its API', async () => {
    const customer = gateway.browser();
    expect((await customer.open('/api/x')).status).toBe(401);
    expect((await customer.visit('/auth/login?return_to=/orders/7')).text).toBe('file index.html');
    expect((await customer.fetch('/api/x')).json.url).toBe('/x');
  });

  test('a file has its type, and is revalidated', async () => {
    const { headers } = await visitor.fetch('/assets/app.js?v=1');
    expect(headers).toMatchObject({
      'content-type': expect.stringContaining('javascript'),
      'x-content-type-options': 'nosniff',
      'cache-control': 'public, max-age=0',
    });
    const again = await visitor.fetch('/assets/app.js', {
      headers: { 'if-none-match': headers.etag },
    });
    expect(again.status).toBe(304);
  });

  test.each([
    ['/', 'index.html'],
    ['/orders/7?tab=1', 'index.html'],
    ['/users/a.b@example.com', 'index.html'],
    ['//other.example/assets', 'index.html'],
    ['/%zz', 'index.html'],
    ['/help/', 'help/index.html'],
    ['/%C3%A9%201.txt', 'é 1.txt'],
  ])('a navigation to %s gets %s', async (path, name) => {
    expect(await visitor.open(path)).toMatchObject({ status: 200, text: `file ${name}` });
  });

  test('a missing script, a call and a form get no index.html', async () => {
    expect((await visitor.fetch('/assets/old.js')).status).toBe(404);
    expect((await visitor.fetch('/orders', { headers: { accept: 'text/html' } })).status).toBe(404);
    expect((await visitor.open('/orders', { method: 'POST' })).status).toBe(404);
  });

  test.each([
    '/.env',
    '/%2eenv',
    '/.git/config',
    '/assets/../.env',
    '/../outside.txt',
    '/%2e%2e%2foutside.txt',
    '/.env%00',
  ])('%s is not served', async (path) => {
    expect([(await visitor.open(path)).status, (await visitor.fetch(path)).status]).toEqual([
      404, 404,
    ]);
  });

  test('a range or a precondition that fails is no fault of the server’s', async () => {
    const status = async (headers) => (await visitor.fetch('/assets/app.js', { headers })).status;
    expect(await status({ range: 'bytes=0-3' })).toBe(206);
    expect(await status({ range: 'bytes=900-' })).toBe(416);
    expect(await status({ 'if-match': '"other"' })).toBe(412);
  });
});

test('under a path prefix, the app is served there', async () => {
  const visitor = (
    await startApp({ baseUrl: 'https://shop.example/shop', staticDir: buildSite() })
  ).browser();
  expect((await visitor.fetch('/assets/app.js')).text).toBe('file assets/app.js');
  expect((await visitor.open('https://shop.example/shop')).text).toBe('file index.html');
});
