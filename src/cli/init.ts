import { parse } from 'dotenv';
import { randomBytes } from 'node:crypto';
import { lstatSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { parseEnv } from 'node:util';
import { loadSettings } from '../config/load.js';
import { SETTINGS } from '../config/schema.js';
import type { Settings } from '../config/settings.js';
import type { Environment } from '../config/sources/environment.js';
import { holdsStore, SUB_FOLDER } from '../config/store-folder.js';
import { ConfigError, reasonOf } from '../core/util/errors.js';
import { CommandError, defineCommand, type Flags, must, parsePort } from './command.js';

const HELP = `Usage: lwa-gateway init [options]

Writes a private .env with a fresh session secret, and prints what to enter in Amazon's console.
On a terminal it asks for what the flags leave out. It never overwrites a file.

  --base-url <url>          The URL that browsers use (default: ${SETTINGS.baseUrl.example}),
                            or several between commas
  --port <number>           The port to listen on (default: that of an http base URL)
  --region <na|eu|fe>       Amazon's region (default: ${SETTINGS.region.default})
  --client-id <id>          Left out, it is a placeholder for you to replace
  --client-secret <secret>  The same. A flag stays in your shell's history; an answer does not
  --store <folder|url>      Where the data is kept (default: .lwa-gateway beside the file)
  --dotenv <file>           The file to write (default: .env)`;

const OPTIONS = {
  'base-url': { type: 'string' },
  port: { type: 'string' },
  region: { type: 'string' },
  'client-id': { type: 'string' },
  'client-secret': { type: 'string' },
  store: { type: 'string' },
  dotenv: { type: 'string', default: '.env' },
} as const;

const QUESTIONS = [
  ['base-url', 'The URL that browsers use [%s]: '],
  ['region', `Amazon's region, na, eu or fe [${SETTINGS.region.default}]: `],
  ['client-id', 'Client id [fill in later]: '],
  ['client-secret', 'Client secret, not shown as you type [fill in later]: '],
] as const;

/** Stands in for a credential that was left out, since a placeholder would fail the check. */
const LATER = 'later';

type Answers = Flags<typeof OPTIONS>;

export const command = defineCommand({ help: HELP, options: OPTIONS }, async (answers) => {
  const file = answers.dotenv;
  const fix = 'Edit it, or pass --dotenv <file>.';
  const exists = lstatSync(file, { throwIfNoEntry: false });
  must(!exists, `${file} already exists, and init never overwrites. ${fix}`);
  check(answers);
  if (process.stdin.isTTY && process.stdout.isTTY) await askForRest(answers);
  const settings = check(answers);
  const text = dotenvText(settings, answers.port);
  try {
    // The file may have appeared while the user was answering.
    writeFileSync(file, text, { flag: 'wx', mode: 0o600 });
  } catch (error) {
    throw new CommandError(`Cannot write ${file}: ${reasonOf(error)}`);
  }
  console.log(nextSteps(file, settings, text.match(/^\w+(?==replace-with-)/gm) ?? []));
});

function defaultBaseUrl({ port = SETTINGS.port.default }: Answers): string {
  return `http://localhost:${parsePort(port, '--port')}`;
}

/** Checks the answers as `serve` will, with stand-ins for those that are missing. */
function check(answers: Answers): Settings {
  const or = (answer = '', standIn: string): string => answer.trim() || standIn;
  // A store that is already in the working folder must not be left behind.
  const home = holdsStore(SUB_FOLDER) ? '.' : dirname(answers.dotenv);
  const env = {
    LWA_BASE_URL: or(answers['base-url'], defaultBaseUrl(answers)),
    LWA_REGION: answers.region,
    LWA_CLIENT_ID: or(answers['client-id'], LATER),
    LWA_CLIENT_SECRET: or(answers['client-secret'], LATER),
    LWA_STORE: or(answers.store, resolve(home, SUB_FOLDER)),
    LWA_SESSION_SECRET: randomBytes(32).toString('hex'),
  };
  return loadSettings({ env, flags: { port: answers.port } }).settings;
}

/** Fills in what the flags left out. */
async function askForRest(answers: Answers): Promise<void> {
  let isMuted = false;
  const output = new Writable({
    write(chunk: Buffer, _encoding, done) {
      if (!isMuted) process.stdout.write(chunk);
      done();
    },
  });
  // With a history, the up arrow would show a hidden answer at the next question.
  const reader = createInterface({ input: process.stdin, output, terminal: true, historySize: 0 });
  const lines = reader[Symbol.asyncIterator]();
  for (const [flag, question] of QUESTIONS) {
    while (answers[flag] === undefined) {
      reader.setPrompt(question.replace('%s', defaultBaseUrl(answers)));
      reader.prompt();
      isMuted = flag === 'client-secret';
      const line = await lines.next();
      if (isMuted || line.done) process.stdout.write('\n');
      isMuted = false;
      if (line.done) throw new CommandError('Cancelled. Nothing was written.');
      try {
        check({ ...answers, [flag]: line.value });
        answers[flag] = line.value;
      } catch (error) {
        if (!(error instanceof ConfigError)) throw error;
        console.log(error.problems.join('\n'));
      }
    }
  }
  reader.close();
}

function dotenvText(settings: Settings, portFlag?: string): string {
  const { protocol, port } = new URL(settings.baseUrl);
  const { clientId, clientSecret = LATER, region } = settings.providers[0];
  // An https URL is a proxy's, and says nothing of the port behind it.
  const listensOn = portFlag ?? (protocol === 'http:' ? port || '80' : undefined);
  return [
    '# Settings for lwa-gateway. This file holds secrets: keep it out of version control.\n',
    lineOf('LWA_CLIENT_ID', clientId === LATER ? SETTINGS.clientId.example : clientId),
    lineOf(
      'LWA_CLIENT_SECRET',
      clientSecret === LATER ? SETTINGS.clientSecret.example : clientSecret,
    ),
    lineOf('LWA_BASE_URL', settings.baseUrls.join()),
    listensOn && lineOf('PORT', listensOn),
    lineOf('LWA_REGION', region),
    lineOf('LWA_SESSION_SECRET', settings.sessionSecret[0]),
    '# Sessions, bans and connections are here. On another machine or in a container, name its own.\n',
    lineOf('LWA_STORE', settings.store),
  ].join('');
}

/** A line that dotenv and `node --env-file` read back as this value. Docker's quotes are removed later. */
function lineOf(variable: string, value: string): string {
  for (const quote of /^[\w@:/.,+=-]*$/.test(value) ? [''] : ["'", '"', '']) {
    const line = `${variable}=${quote}${value}${quote}\n`;
    const readings = [parse(line, { fast: true }), parseEnv(line) as Environment];
    if (readings.every((env) => env[variable] === value)) return line;
  }
  throw new CommandError(`${variable} has too many kinds of quote for .env. Use ${variable}_FILE.`);
}

function nextSteps(file: string, settings: Settings, missing: readonly string[]): string {
  const column = (show: (url: string) => string): string =>
    settings.baseUrls.map(show).join(`\n${' '.repeat(24)}`);
  const fileFlag = file === '.env' ? '' : ` --dotenv ${file}`;
  const variables = missing.join(' and ');
  const fillIn =
    variables &&
    `From the same page, fill in ${variables} in ${file}.\nWith no Amazon account, run npx lwa-gateway dev.\n\n`;
  return `Wrote ${file}, which only you can read. Keep it out of version control.

In the Login with Amazon console, open your security profile's Web Settings and enter:
  https://developer.amazon.com/loginwithamazon/console/site/lwa/overview.html

  Allowed Origins       ${column((url) => new URL(url).origin)}
  Allowed Return URLs   ${column((url) => `${url}${settings.basePath}/callback`)}

${fillIn}Check the setup:   npx lwa-gateway doctor${fileFlag}
Run the gateway:   npx lwa-gateway serve${fileFlag}
Or as middleware:  node --env-file=${file} your-app.js`;
}
