// A long fault run: test/operations/fault-run.test.ts, for longer and with more browsers.
// With --without, it runs on a copy of dist/ that lacks one safeguard, and ought to fail.
import { spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';

const USAGE = `Usage: node scripts/fault-run.js [options]     (after npm run build)

  --seconds <n>      On each store, at least. Default 300
  --browsers <n>     Default 40
  --seed <text>      Fixes the faults and the browsers' choices, but not the timing. Default: random
  --store <name>     redis or postgres. Default: both
  --without <name>   lease, version-check or session-update`;

const SAFEGUARDS = {
  lease: {
    file: 'core/store/leases.js',
    code: 'const lease = {',
    replacement: 'return true; const lease = {',
  },
  // A change is written to the user record alone.
  'session-update': {
    file: 'core/session/user-statuses.js',
    code: 'async updateSessionsOf(userId) {',
    replacement: 'async updateSessionsOf(userId) { return;',
  },
  // The last writer wins, even over a delete, as in an ordinary session store.
  'version-check': {
    file: 'core/store/watched.js',
    code: 'store.update(key, version, entry)',
    replacement: `store.get(key).then((found) =>
      found ? store.update(key, found.version, entry) : store.create(key, entry))`,
  },
};

/** Gives the path of the copy's bin. */
function copyWithout({ file, code, replacement }, folder) {
  cpSync('dist/esm', join(folder, 'dist/esm'), { recursive: true });
  cpSync('package.json', join(folder, 'package.json'));
  for (const name of ['node_modules', 'views']) symlinkSync(resolve(name), join(folder, name));
  const path = join(folder, 'dist/esm', file);
  const pieces = readFileSync(path, 'utf8').split(code);
  if (pieces.length !== 2) throw new Error(`${file} should hold "${code}" once. Fix this script.`);
  writeFileSync(path, pieces.join(replacement));
  return join(folder, 'dist/esm/cli/main.js');
}

const { seconds, browsers, seed, store, without, help } = parseArgs({
  options: {
    seconds: { type: 'string', default: '300' },
    browsers: { type: 'string', default: '40' },
    seed: { type: 'string', default: String(randomInt(1e6)) },
    store: { type: 'string', default: '' },
    without: { type: 'string' },
    help: { type: 'boolean' },
  },
}).values;
const isValid =
  [seconds, browsers].every((text) => /^[1-9]\d*$/.test(text)) &&
  ['', 'redis', 'postgres'].includes(store) &&
  (without === undefined || Object.hasOwn(SAFEGUARDS, without));
if (help || !isValid) {
  console.log(USAGE);
  process.exit(help ? 0 : 1);
}

const folder = mkdtempSync(join(tmpdir(), 'lwa-fault-run-'));
try {
  console.log(`Seed ${seed}`);
  const env = {
    ...process.env,
    FAULT_SECONDS: seconds,
    FAULT_BROWSERS: browsers,
    FAULT_SEED: seed,
    ...(without && { FAULT_BIN: copyWithout(SAFEGUARDS[without], folder) }),
  };
  const jest = ['test/operations/fault-run.test.ts', '-i', '-t', `replicas on ${store}`];
  const run = spawnSync('npm', ['run', '-s', 'jest', '--', ...jest], { env, stdio: 'inherit' });
  process.exitCode = run.status ?? 1;
} finally {
  rmSync(folder, { recursive: true, force: true });
}
