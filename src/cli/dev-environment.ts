// The emulator and the variables that `dev` gives a gateway.
import { randomInt } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Issues } from '../config/issues.js';
import { readDotenv } from '../config/load-with-files.js';
import { SETTINGS } from '../config/schema.js';
import type { Settings } from '../config/settings.js';
import type { Environment } from '../config/sources/environment.js';
import { DEV_FOLDER, DEV_STORE } from '../config/store-folder.js';
import { reasonOf } from '../core/util/errors.js';
import { randomId } from '../core/util/random.js';
import { isLoopbackUrl } from '../testing/apps.js';
import { type Emulator, startEmulator } from '../testing/emulator.js';
import { CommandError, freePort, localPort, must } from './command.js';
import { defaultDotenvFile } from './settings.js';

/**
 * These belong with the settings that are replaced. They are made blank and not removed, because an
 * app may load `.env` again, which sets only what is absent.
 */
const BLANKED = [
  'LWA_CLIENT_SECRET_FILE',
  'LWA_COOKIE_DOMAIN',
  'LWA_RETIRED_SECRETS',
  'LWA_RETIRED_SECRETS_FILE',
  'LWA_SESSION_SECRET_FILE',
  'LWA_STORE_FILE',
];

/** Next.js and Vite load these over `.env`, but never over a variable that they were started with. */
const LOCAL_DOTENVS = ['.env.development', '.env.local', '.env.development.local'];

/** What must stay the same from run to run, since stored records are bound to both. */
interface State {
  readonly emulatorPort: number;
  readonly sessionSecret: string;
}

/** Starts the emulator, and gives the whole environment for a gateway that uses it. */
export async function startDevEnvironment(
  flags: Partial<Record<'port' | 'dotenv', string | undefined>>,
  hasCommand: boolean,
): Promise<{ env: Environment; port: number; baseUrl: string; emulator: Emulator }> {
  const local = hasCommand ? LOCAL_DOTENVS.filter((file) => existsSync(file)) : [];
  const files = flags.dotenv ? [flags.dotenv] : [defaultDotenvFile() ?? [], local].flat();
  const given = givenVariables(files);
  const { port, baseUrl } = await addressOf(flags.port, given);
  const { emulator, sessionSecret } = await resumeEmulator(resolve(DEV_FOLDER));
  const env = {
    ...given,
    ...Object.fromEntries(BLANKED.map((name) => [name, ''])),
    ...furtherClients(given, emulator),
    ...emulator.env,
    LWA_ENDPOINT_BROWSER_URL: emulator.url,
    LWA_BASE_URL: baseUrl,
    LWA_SESSION_SECRET: sessionSecret,
    LWA_STORE: resolve(DEV_STORE),
    PORT: String(port),
  };
  return { env, port, baseUrl, emulator };
}

/** The environment over the files. It throws if they would mix made-up users with real ones. */
function givenVariables(dotenvFiles: string[]): Environment {
  const issues = new Issues();
  const inFiles = Object.fromEntries(
    dotenvFiles.flatMap((file) => Object.entries(readDotenv(file, issues))),
  );
  // Nothing here expands `${NAME}`, so another program's value with one is left to its own loader.
  const plain = Object.entries(inFiles).filter(
    ([name, value]) => name.startsWith('LWA_') || !value?.includes('${'),
  );
  const given = { ...Object.fromEntries(plain), ...process.env };
  refuseRemoteHooks({ loginHookUrl: given.LWA_LOGIN_HOOK_URL, webhookUrl: given.LWA_WEBHOOK_URL });
  if (given.LWA_OIDC_ISSUER) {
    issues.refuse(
      'LWA_OIDC_ISSUER',
      'replaces Amazon, which is all that dev stands in for. Run serve or your app directly, or give --dotenv another file.',
    );
  }
  issues.throwIfAny();
  return given;
}

/** A real backend must not hear of made-up users. */
export function refuseRemoteHooks(hooks: Pick<Settings, 'loginHookUrl' | 'webhookUrl'>): void {
  for (const key of ['loginHookUrl', 'webhookUrl'] as const) {
    must(
      !hooks[key] || isLoopbackUrl(hooks[key]),
      `${SETTINGS[key].env} is not on this machine, and would be sent made-up users. Set it to a URL on localhost for this command, or use another settings file.`,
    );
  }
}

/** A base URL on this machine stands, as for a proxy in front, unless a port overrides its source. */
async function addressOf(
  flag: string | undefined,
  { LWA_BASE_URL = '', PORT = '' }: Environment,
): Promise<{ port: number; baseUrl: string }> {
  const urls = LWA_BASE_URL.split(',');
  const local = urls.every(isLoopbackUrl) ? URL.parse(urls[0] ?? '') : undefined;
  const port = await localPort(flag, PORT || (local?.protocol === 'http:' ? local.port : ''));
  const isOverridden = !process.env.LWA_BASE_URL && Boolean(flag ?? process.env.PORT);
  const stands = local?.port && !isOverridden;
  return { port, baseUrl: stands ? urls.join() : `http://localhost:${port}` };
}

/** Connectors' own clients, and further providers at Amazon, are the emulator's too. */
function furtherClients(given: Environment, { env, url }: Emulator): Environment {
  const prefixes = Object.entries(given).flatMap(([name, value = '']) => {
    const isAtAmazon = name.startsWith('LWA_CONNECTORS__') || value.startsWith('amzn1.');
    return value && isAtAmazon ? (/^(LWA_[A-Z]+__.+__)CLIENT_/.exec(name)?.[1] ?? []) : [];
  });
  return Object.fromEntries(
    prefixes.flatMap((prefix) => [
      [`${prefix}CLIENT_ID`, env.LWA_CLIENT_ID],
      [`${prefix}CLIENT_SECRET`, env.LWA_CLIENT_SECRET],
      [`${prefix}CLIENT_SECRET_FILE`, ''],
      [`${prefix}ENDPOINT_URL`, url],
    ]),
  );
}

async function resumeEmulator(folder: string): Promise<State & { emulator: Emulator }> {
  try {
    const state = await stateIn(folder);
    const grantsFile = join(folder, 'grants');
    return { ...state, emulator: await startEmulator({ port: state.emulatorPort, grantsFile }) };
  } catch (error) {
    const { code, port } = error as { code?: string; port?: number };
    throw new CommandError(
      code === 'EADDRINUSE'
        ? `Port ${String(port)}, which this folder's emulator uses, is taken. Stop the dev that is running here. If there is none, delete ${folder} to start afresh.`
        : `Cannot use ${folder}: ${reasonOf(error)}\nDelete it to start afresh, in a folder that you can write to.`,
    );
  }
}

async function stateIn(folder: string): Promise<State> {
  const file = join(folder, 'state.json');
  if (existsSync(file)) return JSON.parse(readFileSync(file, 'utf8')) as State;
  let emulatorPort: number | undefined;
  // The system hands out no port in this range by itself, so it is likely to be free next time.
  for (let tries = 0; tries < 20 && !emulatorPort; tries++) {
    emulatorPort = await freePort(randomInt(20_000, 30_000)).catch(() => undefined);
  }
  const state = { emulatorPort: emulatorPort ?? (await freePort(0)), sessionSecret: randomId() };
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  writeFileSync(join(folder, '.gitignore'), '*\n');
  writeFileSync(file, JSON.stringify(state), { mode: 0o600 });
  return state;
}
