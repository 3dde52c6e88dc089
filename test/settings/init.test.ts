import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, readdirSync, realpathSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { loadSettingsWithFiles } from '../../src/config/load-with-files.js';
import { BIN, runCli, startProgram } from '../support/cli.js';
import { tempFolder } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { CLIENT_ID, CLIENT_SECRET, fileWith, problemsFrom, settingsOf } from './support.js';

const written = (cwd, name = '.env') =>
  loadSettingsWithFiles({ dotenvFile: join(cwd, name) }).settings;
const credentials = (secret = CLIENT_SECRET) => [
  '--client-id',
  CLIENT_ID,
  '--client-secret',
  secret,
];

test("init writes a private .env from flags, and prints what Amazon's console needs", async () => {
  const cwd = tempFolder();
  const flags = ['--base-url', 'https://example.com/shop/', '--region', 'EU', ...credentials()];
  const { status, stdout } = await runCli(['init', ...flags], { cwd });

  expect(status).toBe(0);
  expect(statSync(join(cwd, '.env')).mode & 0o777).toBe(0o600);
  expect(written(cwd)).toMatchObject({
    providers: [{ clientId: CLIENT_ID, clientSecret: CLIENT_SECRET, region: 'eu' }],
    baseUrl: 'https://example.com/shop',
    sessionSecret: [expect.stringMatching(/^[\da-f]{64}$/)],
  });
  expect(stdout).toMatch(/Allowed Origins +https:\/\/example\.com\n/);
  expect(stdout).toMatch(/Allowed Return URLs +https:\/\/example\.com\/shop\/auth\/callback\n/);
  expect(stdout).not.toContain(CLIENT_SECRET);
  expect(stdout).not.toContain(written(cwd).sessionSecret[0]);
});

test('each run draws a new session secret, and an awkward client secret reads back whole', async () => {
  const cwd = tempFolder();
  await runCli(['init', ...credentials("a#b'c d")], { cwd });
  await runCli(['init', '--dotenv', 'other.env', ...credentials()], { cwd });
  expect(written(cwd).providers[0].clientSecret).toBe("a#b'c d");
  expect(written(cwd).sessionSecret).not.toEqual(written(cwd, 'other.env').sessionSecret);
});

test.each(['plain', 'my shop', 'a#b', 'back\\new', "ann's #1", 'a$b'])(
  'init in the folder %s names a store that dotenv, Node and Docker read alike',
  async (name) => {
    const cwd = join(realpathSync(tempFolder()), name);
    mkdirSync(cwd);
    await runCli(['init', ...credentials()], { cwd });
    const store = join(cwd, '.lwa-gateway');
    expect(written(cwd)).toMatchObject({ store, hasNamedStore: true });
    const args = ['--env-file=.env', '-p', 'process.env.LWA_STORE'];
    expect(execFileSync(process.execPath, args, { cwd, env: {} }).toString()).toBe(`${store}\n`);
    // Docker takes all that follows the equals sign.
    const [, LWA_STORE] = /^LWA_STORE=(.*)/m.exec(readFileSync(join(cwd, '.env'), 'utf8'));
    expect(settingsOf({ env: { LWA_STORE } }).store).toBe(store);
  },
);

test('init takes the store of another place', async () => {
  const cwd = tempFolder();
  await runCli(['init', '--store', '/var/lib/lwa-gateway', ...credentials()], { cwd });
  expect(written(cwd).store).toBe('/var/lib/lwa-gateway');
});

test('credentials that are left out become placeholders that cannot start a gateway', async () => {
  const cwd = tempFolder();
  const { stdout } = await runCli(['init', '--base-url', 'http://localhost:8080'], { cwd });
  expect(stdout).toContain('fill in LWA_CLIENT_ID and LWA_CLIENT_SECRET');
  expect(readFileSync(join(cwd, '.env'), 'utf8')).toContain('\nPORT=8080\n');
  expect(problemsFrom(() => written(cwd))).toEqual([
    expect.stringMatching(/^LWA_CLIENT_ID .* placeholder/),
    expect.stringMatching(/^LWA_CLIENT_SECRET .* placeholder/),
  ]);
});

test.each([
  [['--port', '4000'], { baseUrl: 'http://localhost:4000', port: 4000 }],
  [['--base-url', 'http://localhost:4100'], { baseUrl: 'http://localhost:4100', port: 4100 }],
  [['--base-url', 'https://app.example.com:8443'], { port: 3000 }],
  [['--base-url', 'https://app.example.com', '--port', '8080'], { port: 8080 }],
])('init %j writes the port to listen on', async (flags, expected) => {
  const cwd = tempFolder();
  await runCli(['init', ...flags, ...credentials()], { cwd });
  const dotenvFile = join(cwd, '.env');
  expect(loadSettingsWithFiles({ dotenvFile, flags: {} }).settings).toMatchObject(expected);
});

test('init neither overwrites a file nor follows a link', async () => {
  const cwd = tempFolder();
  fileWith('.env', 'MINE=1', cwd);
  symlinkSync('elsewhere', join(cwd, 'link'));
  for (const args of [[], ['--dotenv', 'link']]) {
    const result = await runCli(['init', ...args], { cwd });
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining('already exists') });
  }
  expect(readFileSync(join(cwd, '.env'), 'utf8')).toBe('MINE=1');
  expect(readdirSync(cwd).sort()).toEqual(['.env', 'link']);
});

test('bad flags are all reported, and nothing is written', async () => {
  const cwd = tempFolder();
  const { status, stderr } = await runCli(['init', '--base-url', 'shop', '--region', 'us'], {
    cwd,
  });
  expect(status).toBe(1);
  expect(stderr).toMatch(/LWA_BASE_URL must .*\n.*LWA_REGION must/);
  expect(readdirSync(cwd)).toEqual([]);
});

// The flags are those of util-linux's script. macOS has another, and no setsid.
describeWith(['script', 'setsid'], 'init on a terminal', () => {
  function startOnTerminal(cwd, flags = '') {
    const line = `"${process.execPath}" "${BIN}" init ${flags}`;
    const program = startProgram('script', ['-qec', line, '/dev/null'], { cwd });
    const answer = async (question, keys) => {
      await program.printed(question);
      program.child.stdin.write(keys);
    };
    return { program, answer };
  }

  test('asks for the rest, asks again after a bad answer, and hides the secret', async () => {
    const cwd = tempFolder();
    const { program, answer } = startOnTerminal(cwd, '--region fe');
    await answer(/browsers use/, '\r');
    await answer(/Client id/, 'amzn1.application.0123\r');
    await answer(/is the application id[^]*Client id/, `${CLIENT_ID}\r`);
    await answer(/Client secret/, `${CLIENT_SECRET}\r`);

    expect(await program.exited).toBe(0);
    expect(program.stdout).toContain(CLIENT_ID);
    expect(program.stdout).not.toContain(CLIENT_SECRET);
    expect(written(cwd)).toMatchObject({
      baseUrl: 'http://localhost:3000',
      providers: [{ region: 'fe', clientId: CLIENT_ID, clientSecret: CLIENT_SECRET }],
    });
  });

  test('writes nothing after Ctrl-C', async () => {
    const cwd = tempFolder();
    const { program, answer } = startOnTerminal(cwd);
    await answer(/browsers use/, '\x03');
    expect(await program.exited).toBe(1);
    expect(readdirSync(cwd)).toEqual([]);
  });

  test('keeps a file that appears while it asks', async () => {
    const cwd = tempFolder();
    const { program, answer } = startOnTerminal(cwd, `--region na ${credentials().join(' ')}`);
    await program.printed(/browsers use/);
    fileWith('.env', 'MINE=1', cwd);
    await answer(/browsers use/, '\r');
    expect(await program.exited).toBe(1);
    expect(readFileSync(join(cwd, '.env'), 'utf8')).toBe('MINE=1');
  });
});
