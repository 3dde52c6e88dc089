import { parse } from 'dotenv';
import { ConfigError } from '../../common/errors.js';
import type { Entries } from '../fields.js';
import type { Findings } from '../findings.js';
import { environmentEntries } from './environment.js';
import { readTextFile } from './text-file.js';

/** Node and the HTTP client read these from the real environment, which `.env` never changes. */
const NOT_APPLIED = /^(HTTPS?_PROXY|ALL_PROXY|NO_PROXY|NODE_EXTRA_CA_CERTS)$/i;

/** The entries in a `.env` file. Lines for other programs are left alone. */
export function dotenvEntries(path: string, findings: Findings): Entries {
  const text = findings.attempt(path, () => readTextFile(path));
  if (text === undefined) {
    findings.hasUnreadFile = true;
    return new Map();
  }
  const env = parse(text, { fast: true });
  checkLines(text, env, path, findings);
  for (const variable of Object.keys(env).filter((name) => NOT_APPLIED.test(name))) {
    findings.warn(`${variable} in ${path}`, 'has no effect. Set it in the real environment.');
  }
  return environmentEntries(env, findings, path);
}

/** A line that reads back as this value. It is bare if it can be, since Docker keeps quotes. */
export function dotenvLine(variable: string, value: string): string {
  const line = ['', "'", '"', '`']
    .map((quote) => `${variable}=${quote}${value}${quote}`)
    .find((candidate) => parse(candidate, { fast: true })[variable] === value);
  if (line !== undefined) return line;
  throw new ConfigError([
    `${variable} has too many kinds of quote for .env. Use ${variable}_FILE.`,
  ]);
}

/** dotenv skips what it cannot read, and a skipped `LWA_ALLOW_USERS` would let everyone in. */
function checkLines(
  text: string,
  env: Record<string, string>,
  path: string,
  findings: Findings,
): void {
  const seen = new Map<string, string>();
  for (const [index, line] of text.split('\n').entries()) {
    // Appending to a file that has no last line end joins two lines.
    if (/^[^#=]*=[^#]*LWA_[A-Z_]{1,40}=/.test(line)) {
      findings.refuse(`${path}, line ${index + 1},`, 'sets two variables. Give each its own line.');
      continue;
    }
    const match =
      /^([^#=]*?)\b(LWA_[A-Z]+__[A-Z\d_]+|LWA_[A-Z_]+|(?<=^\s*(?:export\s+)?)(?:PORT|HOST))\b(.*)/.exec(
        line,
      );
    if (!match) continue;
    const [, before = '', variable = '', after = ''] = match;
    const name = `${variable} in ${path}, line ${index + 1},`;
    const value = /^(?:\s*=|:\s)(.*)/.exec(after)?.[1]?.trim();
    if (value === undefined || !/^\s*(export\s+)?$/.test(before)) {
      findings.refuse(name, 'is not of the form NAME=value. Fix it, or start the line with #.');
    } else if (!Object.hasOwn(env, variable)) {
      findings.refuse(name, 'is inside the quotes of an earlier line. Close them.');
    } else if (/^["'`]/.test(value) && env[variable]?.startsWith(value.charAt(0))) {
      findings.refuse(name, 'has a quote that is not closed, or text after the closing quote.');
    } else if (/^[^"'`#][^#]*(?<!\s)#|^#\S/.test(value)) {
      findings.refuse(name, 'has a # that would cut its value short. Put the value in quotes.');
    } else if (seen.has(variable) && seen.get(variable) !== value) {
      findings.warn(name, 'is set a second time. The last value counts.');
    }
    seen.set(variable, value ?? '');
  }
}
