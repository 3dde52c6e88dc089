import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { transformSync } from 'esbuild';
import { reachable, SESSION_SECRET, testEmulator } from '../support/app.js';
import { BIN, startProgram } from '../support/cli.js';
import { codeBlocks } from '../support/docs.js';
import { send } from '../support/http-browser.js';
import { eventually, freePort, tempFolder } from '../support/net.js';

/** The one code block of a page that has this text. */
export function blockWith(page, text) {
  const blocks = codeBlocks(page).filter((code) => code.includes(text));
  expect(blocks).toHaveLength(1);
  return blocks[0];
}

/** An empty project in which the package, its command and the frameworks are installed. */
export function newProject() {
  const cwd = tempFolder();
  mkdirSync(join(cwd, 'node_modules/.bin'), { recursive: true });
  symlinkSync(resolve('.'), join(cwd, 'node_modules/lwa-gateway'));
  symlinkSync(BIN, join(cwd, 'node_modules/.bin/lwa-gateway'));
  for (const name of ['express', 'fastify', 'hono', '@hono']) {
    symlinkSync(resolve('node_modules', name), join(cwd, 'node_modules', name));
  }
  return cwd;
}

/** Runs a program of the manual against an emulator, on a free port in place of 3000. */
export async function startSample(typescript, env = {}) {
  const [cwd, emulator, port] = [newProject(), await testEmulator(), await freePort()];
  const url = `http://127.0.0.1:${port}`;
  const { code } = transformSync(typescript.replaceAll('3000', port), { loader: 'ts' });
  writeFileSync(join(cwd, 'app.mjs'), code);
  const settings = { LWA_BASE_URL: url, LWA_SESSION_SECRET: SESSION_SECRET, LWA_STORE: 'memory:' };
  const program = startProgram(process.execPath, ['app.mjs'], {
    cwd,
    env: { ...emulator.env, ...settings, ...env },
  });
  await eventually(() => send(`${url}/auth/session`), 45_000).catch(() => {
    throw new Error(`The sample did not start:\n${program.stderr}`);
  });
  return reachable(url, url, emulator);
}

/** Runs shell commands of the manual, and fails if one does. */
export async function runCommands(commands, { cwd = newProject(), env = {} } = {}) {
  // npx would start npm for each command, only to find the same file.
  const script = commands.replaceAll('npx lwa-gateway', 'node_modules/.bin/lwa-gateway');
  const shell = startProgram('bash', ['-eo', 'pipefail', '-c', script], { cwd, env });
  shell.child.stdin.end();
  const status = await shell.exited;
  if (status !== 0) throw new Error(`${commands} exited with ${status}:\n${shell.stderr}`);
  return shell.stdout;
}
