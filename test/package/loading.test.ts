// Which dependencies the built package loads, and when. V8 lists every script that has been compiled.
import { readFileSync } from 'node:fs';
import { startProgram } from '../support/cli.js';
import { listen } from '../support/net.js';

const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
/** Small, or the foundation. Any other dependency has to wait until it is used. */
const AT_IMPORT = [
  'cookie-signature',
  'express-session',
  'fastest-levenshtein',
  'helmet',
  'jose',
  'lru-cache',
  'openid-client',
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
