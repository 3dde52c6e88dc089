import { execFileSync, spawnSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { tempFolder } from './net.js';
import { describeUnless } from './programs.js';

const COMMIT = '978db67';

/**
 * `describe` for a suite that needs release 1, which it builds from the git history. `body` gets an
 * object that has its `folder` and its `createGateway` by the time the tests run.
 */
export function describeWithRelease1(title, body) {
  const hasHistory = spawnSync('git', ['cat-file', '-e', `${COMMIT}^{commit}`]).status === 0;
  const missing = hasHistory
    ? []
    : [`commit ${COMMIT} in the git history: run git fetch --unshallow`];
  describeUnless(missing, title, () => {
    const release = {};
    beforeAll(() => {
      const folder = tempFolder();
      execFileSync('tar', ['-xC', folder], {
        input: execFileSync('git', ['archive', COMMIT], { maxBuffer: 1e8 }),
      });
      symlinkSync(resolve('node_modules'), join(folder, 'node_modules'));
      execFileSync(process.execPath, ['scripts/build.js', '--no-types'], { cwd: folder });
      const { createGateway } = createRequire(import.meta.url)(join(folder, 'dist/cjs/index.js'));
      Object.assign(release, { folder, createGateway });
    }, 120_000);
    body(release);
  });
}
