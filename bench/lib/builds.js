import { execFileSync } from 'node:child_process';
import { mkdtempSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { scratch } from './processes.js';

/** The gateways to measure: this build and, with `--beside`, that of another commit. */
export function buildsOf({ beside }) {
  const own = { label: 'lwa-gateway' };
  if (!beside) return [own];
  const build = mkdtempSync(join(scratch, 'build-'));
  const input = execFileSync('git', ['archive', beside], { maxBuffer: 1e8 });
  execFileSync('tar', ['-xC', build], { input });
  symlinkSync(resolve('node_modules'), join(build, 'node_modules'));
  execFileSync(process.execPath, ['scripts/build.js', '--no-types'], { cwd: build });
  return [own, { label: beside, build }];
}
