import { chmodSync, mkdirSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { useChromium } from '../support/chromium.js';
import { startProgram } from '../support/cli.js';
import { tempFolder } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { startGateway } from './support.js';

const FOR_A_YEAR = 'public, max-age=31536000, immutable';

function write(files, folder = tempFolder()) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

const serve = (staticDir, mode = 'Express 5', options = {}) =>
  startGateway(mode, [], { staticDir, ...options });

const SCRIPT = 'console.log(1)';
const HAND_WRITTEN = {
  'index.html': '<iframe src="docs"></iframe>',
  'about.html': 'About us',
  '404.html': 'Nothing here',
  'docs/index.html': '<a href="intro">Intro</a>',
  'docs/intro.html': 'Welcome',
  'é 100%/index.html': 'Odd',
  '.well-known/security.txt': 'Contact',
  '.well-known/apple-app-site-association': '{}',
  '.well-known/.secret': 'hidden',
  'docs/.well-known/a.txt': 'hidden',
  'app.js': SCRIPT,
  'app.js.br': brotliCompressSync(SCRIPT),
  'app.js.gz': gzipSync(SCRIPT),
};

describe.each(['Express 5', 'Fastify', 'Hono'])('a hand-written site in %s', (mode) => {
  let visitor;
  beforeAll(async () => (visitor = (await serve(write(HAND_WRITTEN), mode)).browser()));

  test.each([
    ['/about', 200, 'About us'],
    ['/about.html', 200, 'About us'],
    ['/nowhere', 404, 'Nothing here'],
    ['/.well-known/security.txt', 200, 'Contact'],
    ['/docs?a=1', 301, '/docs/?a=1'],
    ['//docs', 301, '/docs/'],
    ['/about/', 301, '/about'],
    ['/%C3%A9%20100%25', 301, '/%C3%A9%20100%25/'],
    ['/%C3%A9%20100%25/', 200, 'Odd'],
  ])('%s is a %i: %s', async (path, status, expected) => {
    const response = await visitor.open(path);
    expect([response.status, response.location ?? response.text]).toEqual([status, expected]);
  });

  test('of the dot folders only the top .well-known is served', async () => {
    for (const path of [
      '/.well-known/.secret',
      '/docs/.well-known/a.txt',
      '/.well-known/..%2f.well-known/.secret',
    ])
      expect((await visitor.open(path)).text).not.toContain('hidden');
    const { headers } = await visitor.fetch('/.well-known/apple-app-site-association');
    expect(headers['content-type']).toMatch(/^application\/json/);
  });

  test.each([
    ['gzip, br', 'br', 'app.js.br'],
    ['gzip, br;q=0', 'gzip', 'app.js.gz'],
    ['identity', undefined, 'app.js'],
  ])('a client that takes "%s" gets the coding %s', async (accepted, coding, name) => {
    const { headers, bytes } = await visitor.fetch('/app.js', {
      headers: { 'accept-encoding': accepted },
    });
    expect([headers['content-encoding'], headers['content-type'], headers.vary]).toEqual([
      coding,
      'text/javascript; charset=utf-8',
      'Accept-Encoding',
    ]);
    expect(bytes.equals(Buffer.from(HAND_WRITTEN[name]))).toBe(true);
  });

  test('a range holds only for the version that If-Range names', async () => {
    const { etag } = (await visitor.fetch('/about')).headers;
    const ask = (headers) =>
      visitor.fetch('/about', { headers: { range: 'bytes=0-4', ...headers } });
    expect((await ask({ 'if-range': etag })).text).toBe('About');
    expect((await ask({ 'if-range': '"older"' })).text).toBe('About us');
    expect((await ask({ range: 'bytes=99-' })).headers['content-range']).toBe('bytes */8');
    expect((await ask({ 'if-none-match': `"a", W/${etag}` })).status).toBe(304);
  });
});

test('a new build whose index.html has the same size and time is served', async () => {
  const folder = tempFolder();
  const build = (text) =>
    utimesSync(join(write({ 'index.html': text }, folder), 'index.html'), 1, 1);
  build('build 1');
  const visitor = (await serve(folder)).browser();
  const { etag } = (await visitor.open('/')).headers;
  build('build 2');
  for (const headers of [
    { 'if-none-match': etag },
    { 'if-modified-since': new Date().toUTCString() },
  ])
    expect((await visitor.open('/', { headers })).text).toBe('build 2');
});

test('a single-page app keeps its fallback beside a 404.html, and 200.html always wins', async () => {
  const folder = write({ 'index.html': 'app', '404.html': 'error' });
  const visitor = (await serve(folder)).browser();
  expect(await visitor.open('/orders/7')).toMatchObject({ status: 200, text: 'app' });
  expect((await visitor.open('/.well-known/missing')).status).toBe(404);
  write({ '200.html': 'shell', 'about.html': '' }, folder);
  expect(await visitor.open('/orders/7')).toMatchObject({ status: 200, text: 'shell' });
});

test('a folder that may not be read, as a volume’s lost+found, is no page and no failure', async () => {
  const [site, app] = [{ 'team.html': '' }, {}].map((pages) => {
    const folder = write({ 'index.html': 'app', '404.html': 'error', ...pages });
    chmodSync(folder, 0o755);
    mkdirSync(join(folder, 'lost+found'), { mode: 0o600 });
    return folder;
  });
  // Root may read anything, so another process asks, once it has loaded the code.
  const script = `const { fallbackPage } = await import('./dist/esm/features/static/files.js');
    if (process.getuid() === 0) process.setuid('nobody');
    for (const root of process.argv.slice(1)) console.log((await fallbackPage(root)).file.name);`;
  const args = ['--input-type=module', '-e', script, site, app];
  const program = startProgram(process.execPath, args, { cwd: process.cwd() });
  await program.exited;
  expect(program.stdout + program.stderr).toBe('/404.html\n/index.html\n');
});

test('only a name that a bundler made is kept for a year', async () => {
  const made = ['assets/index-BxT3k_9a.js', 'static/js/main.3f2a9c1b.chunk.js'];
  const written = ['Inter-SemiBold.woff2', 'hero-homepage.png', 'a-IMG_1234.jpg', 'a-20240101.pdf'];
  const names = [...made, ...written.map((name) => `assets/${name}`)];
  const visitor = (await serve(write(Object.fromEntries(names.map((n) => [n, '.']))))).browser();
  const kept = [];
  for (const name of names)
    if ((await visitor.fetch(`/${name}`)).headers['cache-control'] === FOR_A_YEAR) kept.push(name);
  expect(kept).toEqual(made);
});

describeWith(['chromium'], 'sites in a browser', () => {
  const newPage = useChromium();

  test('a folder in a frame finds its relative links', async () => {
    const page = await newPage();
    await page.goto((await serve(write(HAND_WRITTEN))).url);
    await page.frameLocator('iframe').getByRole('link', { name: 'Intro' }).click();
    expect(await page.frameLocator('iframe').getByText('Welcome').innerText()).toBe('Welcome');
  });
});
