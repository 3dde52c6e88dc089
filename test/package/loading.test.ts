// Which dependencies and features the built package loads, and when.
// V8 lists every script that has been compiled.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import semver from 'semver';
import { SESSION_SECRET, testEmulator } from '../support/app.js';
import { BIN, startProgram } from '../support/cli.js';
import { HttpBrowser } from '../support/http-browser.js';
import { eventually, freePort, listen, tempFolder } from '../support/net.js';

const { dependencies, peerDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
/** Small, or the foundation. Any other dependency has to wait until it is used. */
const AT_IMPORT = [
  'cookie-signature',
  'express-session',
  'fastest-levenshtein',
  'helmet',
  'jose',
  'lru-cache',
  'openid-client',
  'p-limit',
  'proxy-addr',
];

/** The dependencies beyond `AT_IMPORT` that are loaded once `steps` have run. */
async function loadedAfter(how, steps = '') {
  const script = `(async () => {
    const { createGateway } = await ${how}('lwa-gateway');
    const options = {
      clientId: 'id',
      clientSecret: 'secret',
      baseUrl: 'http://localhost:3000',
      sessionSecret: 'a secret for tests that has 32 characters or more',
      store: 'memory:',
      logLevel: 'silent',
    };
    const logger = { debug() {}, info() {}, warn() {}, error() {} };
    ${steps}
    const inspector = new (require('node:inspector').Session)();
    const scripts = [];
    inspector.connect();
    inspector.on('Debugger.scriptParsed', ({ params }) => scripts.push(params.url));
    inspector.post('Debugger.enable');
    process.stdout.write(JSON.stringify(scripts), () => process.exit());
  })()`;
  const program = startProgram(process.execPath, ['-e', script], { cwd: process.cwd() });
  expect({ status: await program.exited, stderr: program.stderr }).toEqual({
    status: 0,
    stderr: '',
  });
  return Object.keys(dependencies).filter(
    (name) => !AT_IMPORT.includes(name) && program.stdout.includes(`/node_modules/${name}/`),
  );
}

describe.each(['import', 'require'])('by %s', (how) => {
  test('the package loads nothing beyond its foundation', async () => {
    expect(await loadedAfter(how)).toEqual([]);
  });

  test('a gateway with a logger of its own loads nothing more', async () => {
    expect(await loadedAfter(how, 'createGateway({ ...options, logger });')).toEqual([]);
  });

  test('a gateway with no logger loads pino', async () => {
    expect(await loadedAfter(how, 'createGateway(options);')).toEqual(['pino']);
  });

  test.each([
    ['redis', '@redis/client'],
    ['postgres', 'pg'],
  ])('a %s URL loads its own driver alone', async (scheme, driver) => {
    const { url } = await listen();
    const store = url.replace('http', scheme);
    // This server is no store. The failed connection is logged only after the driver has loaded.
    const steps = `await new Promise((error) => {
      setInterval(() => {}, 1000);
      createGateway({ ...options, store: '${store}', logger: { ...logger, error } });
    });`;
    expect(await loadedAfter(how, steps)).toEqual([driver]);
  });
});

// Yarn 1, and npm with `engine-strict`, stop an install at such a dependency.
test.each(['20.19.0', '22.0.0', '24.0.0'])('no dependency refuses Node %s', (version) => {
  const { packages } = JSON.parse(readFileSync('package-lock.json', 'utf8'));
  const refusing = Object.entries(packages).filter(
    ([, { dev, engines }]) => !dev && !semver.satisfies(version, engines?.node ?? '*'),
  );
  expect(refusing.map(([path]) => path)).toEqual([]);
});

test('the built modules import no package that an install leaves out', () => {
  const imported = readdirSync('dist/esm', { recursive: true })
    .filter((name) => name.endsWith('.js'))
    .flatMap((name) => [
      ...readFileSync(join('dist/esm', name), 'utf8').matchAll(
        /^(?:import .*|\}) from "(?!node:)((?:@[\w-]+\/)?\w[\w-]*)/gm,
      ),
    ])
    .map(([, name]) => name);
  expect(imported).toContain('dotenv');
  expect(imported.filter((name) => !(name in { ...dependencies, ...peerDependencies }))).toEqual(
    [],
  );
});

const DIST = pathToFileURL(resolve('dist/esm')).href;
const MIDDLEWARE = `
  import express from '${pathToFileURL(resolve('node_modules/express/index.js'))}';
  import { createGateway } from '${DIST}/index.js';
  const auth = createGateway();
  express().use(auth).listen(process.env.PORT, '127.0.0.1');
  process.on('SIGTERM', () => auth.close().then(() => process.exit()));`;

/** The features with code in a built file. A bundle names each of its source files in a comment. */
function featuresIn(url) {
  const sources = readFileSync(new URL(url), 'utf8').match(/^\/\/ src\/.*/gm) ?? [];
  return [url.slice(DIST.length), ...sources].flatMap(
    (path) => /\/features\/([^/]+)\//.exec(path)?.[1] ?? [],
  );
}

// The CommonJS build is one file, so it cannot leave a feature unread.
describe.each([
  ['as middleware', ['--input-type=module', '-e', MIDDLEWARE]],
  ['as serve', [BIN, 'serve']],
])('%s, from its start through a login and a logout to its end', (_mode, args) => {
  async function loadedFeatures(extra = {}) {
    const [emulator, port, coverage] = [await testEmulator(), await freePort(), tempFolder()];
    const baseUrl = `http://127.0.0.1:${port}`;
    const settings = { ...emulator.env, LWA_BASE_URL: baseUrl, LWA_SESSION_SECRET: SESSION_SECRET };
    const env = { ...settings, ...extra, PORT: port, NODE_V8_COVERAGE: coverage };
    const program = startProgram(process.execPath, args, { env });
    const user = new HttpBrowser({ baseUrl, emulator });
    await eventually(() => user.session());
    await user.signIn();
    expect((await user.session()).authenticated).toBe(true);
    await user.fetch('/auth/logout', { method: 'POST' });
    expect((await user.session()).authenticated).toBe(false);
    expect(await program.stop('SIGTERM')).toBe(0);

    const scripts = readdirSync(coverage)
      .flatMap((name) => JSON.parse(readFileSync(join(coverage, name), 'utf8')).result)
      .filter(({ url }) => url.startsWith(DIST));
    return [...new Set(scripts.flatMap(({ url }) => featuresIn(url)))];
  }

  test('a gateway with four settings loads no feature’s code', async () => {
    expect(await loadedFeatures()).toEqual([]);
  });

  test('apps are loaded only if there is one', async () => {
    expect(await loadedFeatures({ LWA_APPS__TV__DEVICE: 'true' })).toEqual(['apps']);
  });

  test('a fifth setting loads its own feature alone', async () => {
    const site = tempFolder();
    writeFileSync(join(site, 'index.html'), 'Home');
    expect(await loadedFeatures({ LWA_STATIC_DIR: site })).toEqual(['static']);
  });
});
