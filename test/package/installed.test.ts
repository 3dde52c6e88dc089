// The package as users get it: packed, and installed outside the checkout.
import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { signIn } from 'lwa-gateway/testing';
import { testEmulator } from '../support/app.js';
import { onCleanup } from '../support/cleanup.js';
import { startProgram } from '../support/cli.js';
import { codeBlocks } from '../support/docs.js';
import { send } from '../support/http-browser.js';
import { eventually, freePort, tempFolder } from '../support/net.js';
import { describeUnless, findProgram } from '../support/programs.js';

const LONG = 600_000;
const INSTALL = ['install', '--prefer-offline', '--no-audit', '--no-fund'];
/** Without what `npm test` has added, which would point npm back at the checkout. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(?!config_)|npm_config_local_prefix|LWA_|JEST_|NODE_TEST)/.test(name),
  ),
);
const hasRegistry =
  spawnSync('npm', ['view', 'express', 'version', '--fetch-retries=0'], { env, timeout: 60_000 })
    .status === 0;
const missing = [
  ...(hasRegistry ? [] : ['the npm registry']),
  ...(findProgram('git') ? [] : ['git']),
];

async function run(cwd, command, ...args) {
  const program = startProgram(command, args, { cwd, env });
  const status = await program.exited;
  if (status !== 0)
    throw new Error(`${command} ${args.join(' ')} failed:\n${program.stdout}${program.stderr}`);
  return program.stdout;
}

function newProject() {
  const folder = tempFolder();
  writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  return folder;
}

async function expectDemoToSignIn(cwd) {
  const port = await freePort();
  const demo = startProgram('npx', ['--no', 'lwa-gateway', 'demo', '--port', port], {
    cwd,
    env,
    detached: true,
  });
  // npx passes no SIGKILL on, so its whole group is ended.
  onCleanup(() => process.kill(-demo.child.pid, 'SIGKILL'));
  const [baseUrl] = await demo.printed(/http:\/\/[\w.]+:\d+/, 50_000);
  const headers = { cookie: (await signIn({ baseUrl })).cookieHeader };
  expect((await send(`${baseUrl}/auth/profile`, { headers })).json.profile.PrimaryEmail).toBe(
    'alice@example.com',
  );
  expect((await send(baseUrl)).text).toContain('<script');
}

describeUnless(missing, 'the installed package', () => {
  let source;
  let tarball;
  let project;

  beforeAll(async () => {
    // A copy, because packing builds, and other tests are using this checkout's build.
    source = tempFolder();
    const left = ['node_modules', 'dist', '.git', '.tools', '.lwa-gateway', '.env'];
    cpSync('.', source, { recursive: true, filter: (path) => !left.includes(basename(path)) });
    await run(source, 'git', 'init', '-q');
    await run(source, 'git', 'add', '-A');
    await run(
      source,
      'git',
      '-c',
      'user.name=test',
      '-c',
      'user.email=test@example.com',
      '-c',
      'commit.gpgsign=false',
      'commit',
      '-qm',
      'Test',
    );
    symlinkSync(resolve('node_modules'), join(source, 'node_modules'));
    const packed = tempFolder();
    await run(source, 'npm', 'pack', '--pack-destination', packed);
    tarball = join(packed, readdirSync(packed)[0]);

    project = newProject();
    cpSync('test/package/project', project, { recursive: true });
    await run(project, 'npm', ...INSTALL, tarball, 'express@5', 'express4@npm:express@4');
  }, LONG);

  test.each([
    ['by-import.mjs', 'express'],
    ['by-import.mjs', 'express4'],
    ['by-require.cjs', 'express'],
    ['by-require.cjs', 'express4'],
  ])('signs in %s, under %s, and lets the process end', async (file, express) => {
    expect(await run(project, process.execPath, file, express)).toBe(
      'alice@example.com function\n',
    );
  });

  test('signs in from a CommonJS jest suite with no configuration', async () => {
    const jest = resolve('node_modules/jest/bin/jest.js');
    const report = await run(
      project,
      process.execPath,
      jest,
      '--json',
      '--testRegex',
      'spec\\.cjs$',
    );
    expect(JSON.parse(report)).toMatchObject({ numPassedTests: 1, numFailedTests: 0 });
  });

  test('exports exactly what it means to keep', async () => {
    const script = `for (const entry of ['', '/testing', '/client']) console.log(Object.keys(require('lwa-gateway' + entry)).sort().join())`;
    expect((await run(project, process.execPath, '-e', script)).trim().split('\n')).toEqual([
      'AccessDeniedError,ConfigError,GatewayError,UNSET,createGateway',
      'signIn,startEmulator,storeConformance',
      'AuthError,createAuthClient',
    ]);
  });

  test(
    'compiles under strict TypeScript, as ES module and CommonJS, and so does the middleware page',
    async () => {
      const typed = readFileSync(join(project, 'typed.ts'), 'utf8');
      const examples = codeBlocks('docs/middleware.md', 'ts').map((code, index) => [
        `example-${index}.mts`,
        code,
      ]);
      const files = Object.fromEntries([['typed.mts', typed], ['typed.cts', typed], ...examples]);
      for (const [name, code] of Object.entries(files)) writeFileSync(join(project, name), code);
      const flags = [
        '--strict',
        '--exactOptionalPropertyTypes',
        '--noEmit',
        '--module',
        'nodenext',
        '--target',
        'es2022',
      ];
      expect(examples).toHaveLength(2);
      expect(
        await run(
          project,
          process.execPath,
          resolve('node_modules/typescript/bin/tsc'),
          ...flags,
          ...Object.keys(files),
        ),
      ).toBe('');
    },
    LONG,
  );

  test('runs the README’s app on the .env that init writes', async () => {
    const { options, url } = await testEmulator();
    const port = await freePort();
    const baseUrl = `http://127.0.0.1:${port}`;
    await run(
      project,
      'npx',
      '--no',
      'lwa-gateway',
      'init',
      '--base-url',
      baseUrl,
      '--client-id',
      options.clientId,
      '--client-secret',
      options.clientSecret,
    );
    writeFileSync(join(project, 'app.mjs'), codeBlocks('README.md', 'js')[0]);
    startProgram(process.execPath, ['--env-file=.env', 'app.mjs'], {
      cwd: project,
      env: { PORT: port, LWA_ENDPOINT_URL: url },
    });
    await eventually(async () => expect((await send(baseUrl)).json).toEqual({ hello: 'stranger' }));
    const headers = { cookie: (await signIn({ baseUrl })).cookieHeader };
    expect((await send(`${baseUrl}/orders`, { headers })).json.email).toBe('alice@example.com');
  });

  test('passes the tests of the testing guide', async () => {
    writeFileSync(join(project, 'guide.mjs'), codeBlocks('docs/testing.md', 'js')[0]);
    expect(
      await run(project, process.execPath, '--test', '--test-reporter=tap', 'guide.mjs'),
    ).toMatch(/# pass 2\n# fail 0/);
  });

  test('runs the demo by npx', () => expectDemoToSignIn(project));

  test(
    'runs the demo when it is installed from a git URL',
    async () => {
      const fromGit = newProject();
      await run(fromGit, 'npm', ...INSTALL, `git+file://${source}`);
      await expectDemoToSignIn(fromGit);
    },
    LONG,
  );
});
