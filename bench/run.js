import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { findProgram } from './lib/processes.js';

const PARTS = ['peers', 'scale', 'logins', 'soak', 'burst', 'overload', 'import'];
const USAGE = `Usage: npm run bench -- [${PARTS.join('|')}] [--rounds 3] [--seconds 4] [--only <pattern>] [--chart <file.svg>] [--minutes 10] [--latency 50]`;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '4' },
    minutes: { type: 'string', default: '10' },
    latency: { type: 'string', default: '50' },
    only: { type: 'string', default: '' },
    chart: { type: 'string' },
  },
});
const [part = 'peers'] = positionals;
const [rounds, seconds, minutes] = [values.rounds, values.seconds, values.minutes].map(Number);
const programs = part === 'import' ? [] : ['wrk', 'redis-server'];
const missing = programs.filter((name) => !findProgram(name));
if (
  !PARTS.includes(part) ||
  ![rounds, seconds, minutes, Number(values.latency)].every(
    (number) => Number.isInteger(number) && number > 0,
  )
)
  stop(USAGE);
if (missing.length > 0) stop(`Install these first: ${missing.join(' ')}`);

console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.version}`);
const { default: run } = await import(`./${part}.js`);
await run({ ...values, rounds, seconds, minutes });
process.exit();

function stop(message) {
  console.error(message);
  process.exit(1);
}
