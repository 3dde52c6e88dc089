import { reasonOf } from '../core/util/errors.js';
import { isLoopback } from '../core/util/network.js';
import { stopSignal } from '../server/shutdown.js';
import { startEmulator } from '../testing/emulator.js';
import { CommandError, defineCommand, explainListenError, must, parsePort } from './command.js';

const HELP = `Usage: lwa-gateway emulator [options]

Runs a local stand-in for Login with Amazon and Seller Central, with made-up
customers and sellers, and prints the settings that point a gateway at it.

  --port <number>         Default 4010. 0 takes any free port
  --host <address>        Default 127.0.0.1
  --client-id <id>        Default: a fixed one
  --client-secret <text>  Default: a fixed one
  --return-url <url>      Take only this return URL, byte for byte. May be repeated.
                          Default: any on localhost or 127.0.0.1
  --latency <ms>          How long each endpoint takes to respond. Default 0
  --rate-limit <number>   Calls a second to each API operation, past which it is a 429
  --report-time <ms>      How long a report takes. Default 3000
  --expired-secret <text> A seller app's secret whose tokens the API refuses
  --grants-file <path>    Keep consents and tokens there, so that they outlast a restart
  --always-ask            Ask who is signing in at every login`;

const OPTIONS = {
  port: { type: 'string', default: '4010' },
  host: { type: 'string', default: '127.0.0.1' },
  'client-id': { type: 'string' },
  'client-secret': { type: 'string' },
  'return-url': { type: 'string', multiple: true },
  latency: { type: 'string' },
  'rate-limit': { type: 'string' },
  'report-time': { type: 'string' },
  'expired-secret': { type: 'string' },
  'grants-file': { type: 'string' },
  'always-ask': { type: 'boolean' },
} as const;

function numberOf(flag: string, unit: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  must(/^\d+(\.\d+)?$/.test(text), `${flag} takes a number of ${unit}, not "${text}".`);
  return Number(text);
}

export const command = defineCommand({ help: HELP, options: OPTIONS }, async (flags) => {
  const { host, 'client-secret': clientSecret, 'return-url': returnUrls } = flags;
  const rate = numberOf('--rate-limit', 'calls a second', flags['rate-limit']);
  const emulator = await startEmulator({
    port: parsePort(flags.port, '--port'),
    host,
    clientId: flags['client-id'],
    clientSecret,
    returnUrls,
    latency: numberOf('--latency', 'milliseconds', flags.latency),
    rateLimit: rate === undefined ? undefined : { rate },
    reportTime: numberOf('--report-time', 'milliseconds', flags['report-time']),
    grantsFile: flags['grants-file'],
    alwaysAsk: flags['always-ask'],
  }).catch((error: unknown) => {
    throw new CommandError(reasonOf(explainListenError(error, '--port')));
  });
  if (flags['expired-secret']) emulator.expireClientSecret(flags['expired-secret']);
  // As a container's first process, Node ignores these signals unless it handles them.
  const stopAsked = stopSignal();

  if (!isLoopback(host)) {
    console.error(`Warning: anyone who can reach ${host} can sign in as any test customer.`);
  }
  // A secret that was passed in may be a real one, and this output ends up in CI logs.
  const secret =
    clientSecret === undefined ? emulator.env.LWA_CLIENT_SECRET : '<your --client-secret>';
  console.log(`The emulator is at ${emulator.url} (a local test service, not Amazon).
Give the gateway these settings:

LWA_CLIENT_ID=${emulator.env.LWA_CLIENT_ID}
LWA_CLIENT_SECRET=${secret}
LWA_ENDPOINT_URL=${emulator.url}

To be another customer in a browser: ${emulator.url}/switch
Return URLs: ${returnUrls?.join(', ') ?? 'any on localhost or 127.0.0.1'}
Customers: ${emulator.customers.map(({ key }) => key).join(', ')}
Sellers: ${emulator.sellers.map(({ key, region }) => `${key} (${region})`).join(', ')}
Seller apps: any application id, client id and secret
Ads and Selling Partner APIs: ${Object.values(emulator.apiUrls).join(', ')}`);
  await stopAsked;
  await emulator.close();
});
