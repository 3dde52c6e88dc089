// The CPU time of loading the package, against that of the four libraries that it is built on.
import { execFileSync } from 'node:child_process';
import { median } from './lib/load.js';
import { printTable } from './lib/report.js';

const START = `createGateway({
  clientId: 'id',
  clientSecret: 'secret',
  baseUrl: 'http://localhost:3000',
  sessionSecret: 'a secret for the benchmark with 32 characters or more',
  store: 'memory:',
  logLevel: 'silent',
})`;
const FOUNDATION = ['express', 'express-session', 'openid-client', 'helmet'];
const ROWS = [
  { name: FOUNDATION.join(', '), packages: FOUNDATION },
  { name: 'lwa-gateway', packages: ['lwa-gateway'] },
  { name: 'express, lwa-gateway', packages: ['express', 'lwa-gateway'] },
  { name: 'The same, and createGateway()', packages: ['express', 'lwa-gateway'], starts: true },
];

/** In a process of its own, and without the time that Node takes to start. */
function cpuMs(how, { packages, starts }) {
  const script = `(async () => {
    const before = process.cpuUsage();
    let last;
    for (const name of ${JSON.stringify(packages)}) last = await ${how}(name);
    ${starts ? `last.${START};` : ''}
    const { user, system } = process.cpuUsage(before);
    console.log((user + system) / 1000);
  })()`;
  return Number(execFileSync(process.execPath, ['--no-warnings', '-e', script], { env: {} }));
}

export default function run({ rounds }) {
  const table = ['import', 'require'].flatMap((how) => {
    const samples = Array.from({ length: rounds }, () => ROWS.map((row) => cpuMs(how, row)));
    const medians = ROWS.map((_, index) => median(samples.map((round) => round[index])));
    return ROWS.map(({ name }, index) => ({
      By: how,
      Loaded: name,
      'CPU ms': medians[index].toFixed(0),
      Compared: index === 0 ? '' : `${(medians[index] / medians[0]).toFixed(2)}×`,
    }));
  });
  printTable(table);
}
