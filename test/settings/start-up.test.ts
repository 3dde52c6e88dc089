import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import express from 'express';
import { ConfigError, createGateway } from 'lwa-gateway';
import { onCleanup } from '../support/cleanup.js';
import { runCli, startCli } from '../support/cli.js';
import { listen, tempFolder } from '../support/net.js';
import { CLIENT_ID, CLIENT_SECRET, REQUIRED, dotenvText, fileWith } from './support.js';

/** Where the gateway would send a browser to sign in. The redirect is not followed. */
async function authorizationUrl(loginUrl) {
  const response = await fetch(loginUrl, { redirect: 'manual' });
  return new URL(response.headers.get('location'));
}

async function serve(args, options) {
  const program = startCli(['serve', '--port', '0', ...args], options);
  const [, port] = await program.printed(/"port":(\d+)/);
  return `http://127.0.0.1:${port}`;
}

function setEnvironment(variables) {
  const original = process.env;
  process.env = { ...original, ...variables };
  onCleanup(() => (process.env = original));
}

test('createGateway puts its options over the environment, and logs the warnings', async () => {
  setEnvironment({ ...REQUIRED, LWA_REGION: 'fe', LWA_GATEWAY_URL: 'x', PORT: 'a-pipe' });
  const warnings = [];
  const logger = {
    debug() {},
    info() {},
    error() {},
    warn: (_fields, text) => warnings.push(text),
  };
  const auth = createGateway({ region: 'eu', store: 'memory:', logger });
  onCleanup(() => auth.close());
  const { url } = await listen(express().use(auth));

  const { host, searchParams } = await authorizationUrl(`${url}/auth/login`);
  expect([host, searchParams.get('client_id')]).toEqual(['eu.account.amazon.com', CLIENT_ID]);
  expect(warnings).toEqual([expect.stringContaining('LWA_GATEWAY_URL')]);
});

test('createGateway throws a ConfigError at once', () => {
  setEnvironment(REQUIRED);
  const start = () => createGateway({ region: 'mars', onlogin() {} });
  expect(start).toThrow(ConfigError);
  expect(start).toThrow(/Did you mean onLogin[^]*must be one of na, eu, fe/);
});

test('a misspelt option of auth.require() is named', () => {
  setEnvironment(REQUIRED);
  const auth = createGateway({ store: 'memory:', logLevel: 'silent' });
  onCleanup(() => auth.close());
  expect(() => auth.require({ role: 'admin' })).toThrow('Did you mean roles?');
});

test('serve combines flags, the environment, a .env from Windows and the settings file', async () => {
  const cwd = tempFolder();
  const dotenv = dotenvText({ ...REQUIRED, LWA_REGION: 'fe', LWA_SCOPE: 'profile:user_id' });
  fileWith('.env', Buffer.from(`\ufeff${dotenv.replaceAll('\n', '\r\n')}`, 'utf16le'), cwd);
  fileWith('gateway.yaml', 'basePath: /sso\nregion: na\nscope: profile', cwd);
  const url = await serve(['--config', 'gateway.yaml'], {
    cwd,
    // Node 22 before 22.12 cannot require an ES module.
    env: { LWA_REGION: 'EU', PORT: 'x', NODE_OPTIONS: '--no-experimental-require-module' },
  });

  const { host, searchParams } = await authorizationUrl(`${url}/sso/login`);
  expect(host).toBe('eu.account.amazon.com');
  expect(searchParams.get('scope')).toBe('profile:user_id');
});

test('serve runs on what init wrote, and uses the return URL that init printed', async () => {
  const cwd = tempFolder();
  const flags = ['--client-id', CLIENT_ID, '--client-secret', CLIENT_SECRET];
  const { stdout } = await runCli(['init', '--dotenv', 'app.env', ...flags], { cwd });
  const url = await serve(['--dotenv', 'app.env'], { cwd });

  const { searchParams } = await authorizationUrl(`${url}/auth/login`);
  expect(searchParams.get('redirect_uri')).toBe(stdout.match(/Return URLs +(\S+)/)[1]);
});

test('serve passes over a folder named .env, but not a --dotenv file that is missing', async () => {
  const cwd = tempFolder();
  mkdirSync(join(cwd, '.env'));
  const url = await serve([], { cwd, env: REQUIRED });
  expect((await fetch(`${url}/healthz`)).status).toBe(200);
  expect(await runCli(['serve', '--dotenv', 'gone.env'], { cwd, env: REQUIRED })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('gone.env cannot be read'),
  });
});

test('serve lists every problem and stops, with no stack trace and no secret', async () => {
  const env = {
    LWA_CLIENT_ID: CLIENT_SECRET,
    LWA_CLIENT_SECRET: CLIENT_ID,
    LWA_SESSION_SECRET: 'hunter2',
  };
  const { status, stdout, stderr } = await runCli(['serve'], { env });
  expect(status).toBe(1);
  expect(stderr.trimEnd().split('\n')).toEqual([
    'lwa-gateway cannot use these settings:',
    expect.stringMatching(/LWA_BASE_URL .* is not set/),
    expect.stringMatching(/LWA_SESSION_SECRET must be 32 characters/),
    expect.stringMatching(/swapped/),
  ]);
  expect(stdout + stderr).not.toMatch(new RegExp(`hunter2|${CLIENT_SECRET}`));
});
