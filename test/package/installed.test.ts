// The package as users get it: packed, and installed outside the checkout.
import { spawnSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { signIn } from 'lwa-gateway/testing';
import { transformSync } from 'esbuild';
import { click, shows } from '../examples/support.js';
import { buildApp, serveApp } from '../frameworks/next-support.js';
import { SESSION_SECRET, testEmulator } from '../support/app.js';
import { signInAtEmulator, useChromium } from '../support/chromium.js';
import { onCleanup } from '../support/cleanup.js';
import { startProgram } from '../support/cli.js';
import { brokenLinks, codeBlocks } from '../support/docs.js';
import { send } from '../support/http-browser.js';
import { eventually, freePort, tempFolder } from '../support/net.js';
import { describeUnless, describeWith, findProgram } from '../support/programs.js';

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
    const left = ['node_modules', 'dist', '.git', '.next', '.tools', '.lwa-gateway', '.env'];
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
      'connectAccount,signIn,startEmulator,storeConformance',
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
      expect(examples).not.toHaveLength(0);
      // The page's examples declare a type of `data` for their whole program.
      for (const names of [['typed.mts', 'typed.cts'], examples.map(([name]) => name)]) {
        const tsc = resolve('node_modules/typescript/bin/tsc');
        expect(await run(project, process.execPath, tsc, ...flags, ...names)).toBe('');
      }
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

  test('has the manual, and each link works but those to the tests', () => {
    const broken = brokenLinks(join(project, 'node_modules/lwa-gateway'));
    expect(broken.filter((link) => !link.startsWith('docs/security.md: ](../test/'))).toEqual([]);
  });

  test('passes the tests of the testing guide', async () => {
    writeFileSync(join(project, 'guide.mjs'), codeBlocks('docs/testing.md', 'js').join('\n'));
    expect(
      await run(project, process.execPath, '--test', '--test-reporter=tap', 'guide.mjs'),
    ).toMatch(/# pass 3\n# fail 0/);
  });

  test.each([
    ['publint', '--strict'],
    ['attw', '--no-definitely-typed'],
  ])(
    'passes %s',
    (name, flag) => run(project, resolve('node_modules/.bin', name), tarball, flag),
    LONG,
  );

  describeWith(['chromium'], 'in a fresh Next.js app', () => {
    const newPage = useChromium();
    let app;

    beforeAll(async () => {
      app = tempFolder();
      const filter = (path) => !['.next', 'dev.js'].includes(basename(path));
      cpSync('examples/next-app', app, { recursive: true, filter });
      writeFileSync(join(app, 'package.json'), '{ "private": true, "type": "module" }');
      const { devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
      const names = ['next', 'react', 'react-dom', 'fastify', 'hono', '@types/react'];
      const packages = names.map((name) => `${name}@${devDependencies[name]}`);
      await run(app, 'npm', ...INSTALL, tarball, ...packages);
    }, LONG);

    test.each([
      ['require', 'commonjs', 'require'],
      ['import', 'module', 'await import'],
    ])('every entry loads through %s', async (_name, type, load) => {
      const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
      const entries = Object.keys(exports).filter((name) => name !== './package.json');
      const script = entries.map(
        (entry) =>
          `console.log(Object.keys(${load}('lwa-gateway${entry.slice(1)}')).sort().join());`,
      );
      const printed = await run(
        app,
        process.execPath,
        `--input-type=${type}`,
        '-e',
        script.join(''),
      );
      const lines = printed.split('\n');
      const errors = 'AccessDeniedError,ConfigError,GatewayError';
      expect(
        Object.fromEntries(entries.map((entry, index) => [entry, lines[index]])),
      ).toMatchObject({
        './web': `${errors},UNSET,createWebGateway`,
        './next': `${errors},UNSET,createNextGateway`,
        './fastify': expect.stringContaining(errors),
        './hono': expect.stringContaining(errors),
        './react': 'AuthProvider,useAuth',
      });
    });

    test(
      'the files of the Next.js page compile under strict TypeScript',
      async () => {
        const blocks = [
          ...codeBlocks('docs/nextjs.md', 'ts'),
          ...codeBlocks('docs/nextjs.md', 'tsx'),
        ];
        const files = blocks.map((code) => {
          const file = join(app, 'manual', /^\/\/ (\S+)/.exec(code)[1]);
          mkdirSync(dirname(file), { recursive: true });
          writeFileSync(file, code);
          return file;
        });
        const flags = '--strict --noEmit --skipLibCheck --jsx react-jsx --module preserve'.split(
          ' ',
        );
        const tsc = resolve('node_modules/typescript/bin/tsc');
        expect(files).toHaveLength(3);
        try {
          expect(await run(app, process.execPath, tsc, ...flags, ...files)).toBe('');
        } finally {
          rmSync(join(app, 'manual'), { recursive: true });
        }
      },
      LONG,
    );

    test(
      'the files of the Next.js page greet a user and sign them out',
      async () => {
        const folder = tempFolder();
        const layout =
          '// app/layout.tsx\nexport default ({ children }) => <html><body>{children}</body></html>;';
        for (const source of [...codeBlocks('docs/nextjs.md'), layout]) {
          const file = join(folder, /^\/\/ (\S+)/.exec(source)[1].replace(/ts(x?)$/, 'js$1'));
          mkdirSync(dirname(file), { recursive: true });
          writeFileSync(file, transformSync(source, { loader: 'tsx', jsx: 'preserve' }).code);
        }
        await run(app, 'cp', '-al', 'package.json', 'node_modules', folder);
        await buildApp(folder);
        const [emulator, port] = [await testEmulator(), await freePort()];
        const baseUrl = `http://127.0.0.1:${port}`;
        const settings = { LWA_BASE_URL: baseUrl, LWA_SESSION_SECRET: SESSION_SECRET };
        await serveApp(folder, 'start', port, { ...emulator.env, ...settings });
        const page = await newPage();
        await page.goto(`${baseUrl}/greeting`);
        await signInAtEmulator(page);
        await shows(page, 'Hello, Alice Example');
        await click(page, 'Sign out');
        await page.waitForURL('**/auth/signed-out');
      },
      LONG,
    );

    test(
      'the example is built with no settings, and signs in on the default store',
      async () => {
        expect(readFileSync(join(app, 'next.config.js'), 'utf8')).not.toMatch(/external/i);
        expect(await buildApp(app)).not.toMatch(/warning/i);
        expect(existsSync(join(app, '.lwa-gateway'))).toBe(false);

        const [emulator, port] = [await testEmulator(), await freePort()];
        const baseUrl = `http://127.0.0.1:${port}`;
        const settings = { LWA_BASE_URL: baseUrl, LWA_SESSION_SECRET: SESSION_SECRET };
        await serveApp(app, 'start', port, { ...emulator.env, ...settings });
        const page = await newPage();
        await page.goto(baseUrl);
        await shows(page, 'You are signed out.');
        await page.getByRole('link', { name: 'Your orders' }).click();
        await signInAtEmulator(page);
        await shows(page, 'A teapot for Alice Example');
        await shows(page, 'Receipts go to alice@example.com.');
        expect(await page.content()).not.toMatch(/Atz[ar]\|/);
        expect(existsSync(join(app, '.lwa-gateway'))).toBe(true);

        await page.getByRole('link', { name: 'Home' }).click();
        await click(page, 'Sign out');
        await shows(page, 'You are signed out.');
        await page.reload();
        await shows(page, 'You are signed out.');
      },
      LONG,
    );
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
