// A server bundled into one file, and run far from the package's folder.
import { copyFileSync, mkdirSync, readFileSync, realpathSync, symlinkSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { build } from 'esbuild';
import { startProgram } from '../support/cli.js';
import { tempFolder } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { startPostgres, startRedis } from '../support/servers.js';

const SERVER = `
  import express from 'express';
  import * as gateway from 'lwa-gateway';
  import * as testing from 'lwa-gateway/testing';
  import signInThrough from './test/package/project/scenario.cjs';
  signInThrough(express, gateway, testing).then(console.log, (error) => {
    console.error(error.name, error.message);
    process.exit(1);
  });`;
/** Express needs this in any ES module bundle. It is taken from the manual, so that stays right. */
const [, BANNER] = /--banner:js="(.+)"/.exec(readFileSync('docs/middleware.md', 'utf8'));
const SIGNED_IN = { status: 0, stdout: 'alice@example.com\n', stderr: '' };

describe.each([
  ['an ES module', 'server.mjs', { format: 'esm', banner: { js: BANNER } }],
  ['CommonJS', 'server.cjs', { format: 'cjs' }],
])('a server bundled as %s', (_title, name, options) => {
  let outfile;
  let result;

  beforeAll(async () => {
    outfile = join(tempFolder(), name);
    result = await build({
      ...options,
      stdin: { contents: SERVER, resolveDir: resolve('.') },
      bundle: true,
      platform: 'node',
      outfile,
      metafile: true,
      logLevel: 'silent',
    });
  });

  async function runOn(store, cwd = tempFolder()) {
    copyFileSync(outfile, join(cwd, basename(outfile)));
    const program = startProgram(process.execPath, [name], { cwd, env: { LWA_STORE: store } });
    return { status: await program.exited, stdout: program.stdout, stderr: program.stderr };
  }

  test('builds with no warning, and holds nothing that only the command needs', () => {
    expect(result.warnings).toEqual([]);
    const unwanted = /node_modules\/(yaml|dotenv|prom-client|lmdb)\//;
    expect(Object.keys(result.metafile.inputs).filter((path) => unwanted.test(path))).toEqual([]);
  });

  test('signs in on memory:, and serves its pages and scripts', async () => {
    expect(await runOn('memory:')).toEqual(SIGNED_IN);
  });

  for (const [title, programs, start] of [
    ['Redis', ['redis-server'], startRedis],
    ['PostgreSQL', ['initdb', 'postgres'], startPostgres],
  ]) {
    describeWith(programs, `on ${title}`, () => {
      test('signs in', async () => {
        expect(await runOn((await start()).url)).toEqual(SIGNED_IN);
      });
    });
  }

  test('signs in on the embedded store when lmdb is installed beside it', async () => {
    const folder = tempFolder();
    mkdirSync(join(folder, 'node_modules'));
    symlinkSync(realpathSync('node_modules/lmdb'), join(folder, 'node_modules/lmdb'));
    expect(await runOn('./sessions', folder)).toEqual(SIGNED_IN);
  });

  test('refuses the embedded store at start-up without lmdb, and names the fix', async () => {
    expect(await runOn('./sessions')).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/^ConfigError [^]*LWA_STORE: .*npm install lmdb/),
    });
  });
});
