// Checks the lines of `.env` files, since their parsers skip what they cannot read.
import { readFileSync } from 'node:fs';
import { parseArgs, parseEnv } from 'node:util';
import { type Issues, must } from '../issues.js';
import { folderOf } from '../store-folder.js';
import type { Environment } from './environment.js';

/** A `.env` file, and the variables that its parser made of it. */
export interface EnvFile {
  readonly path: string;
  readonly env: Environment;
}

const SETTING_LINE =
  /^([^#=]*?)\b(LWA_[A-Z]+__[A-Z\d_]+|LWA_[A-Z_]+|(?<=^\s*(?:export\s+)?)(?:PORT|HOST))\b(.*)/;

/** A line that is meant to set a variable of ours, though its name is in lower case or split. */
const MISSPELT_LINE = /^\W*(?:[$\w:]+[\s:]+)?lwa(?:_|\W[^#=]*=)/i;

const NOT_AN_ASSIGNMENT = 'is not of the form NAME=value. Fix it, or start the line with #.';
const SWALLOWED = 'is inside the quotes of an earlier line, or follows a line with no =. Fix it.';

/**
 * Refuses the lines of a `.env` file that its parser skipped or misread. A skipped
 * `LWA_ALLOW_USERS` would let everyone in. Only variables that match `ours` are judged.
 */
export function checkLines(text: string, { path, env }: EnvFile, issues: Issues, ours = /./): void {
  const seen = new Map<string, string>();
  for (const [index, line] of text.split('\n').entries()) {
    const place = `${path}, line ${index + 1},`;
    if (/^\s*#/.test(line)) continue;
    const [, before = '', variable, after = ''] = SETTING_LINE.exec(line) ?? [];
    // Appending to a file that has no last line end joins two lines.
    if (/^[^#=]*=[^#]*LWA_[A-Z_]{1,40}=/.test(line)) {
      issues.refuse(place, 'sets two variables. Give each its own line.');
    } else if (variable === undefined) {
      const key = /^\s*(?:export\s+)?([\w.-]+)\s*[=:]/.exec(line)?.[1] ?? '';
      const isSkipped = MISSPELT_LINE.test(line) && !Object.hasOwn(env, key);
      if (isSkipped) issues.refuse(place, NOT_AN_ASSIGNMENT);
    } else if (ours.test(variable)) {
      issues.attempt(`${variable} in ${place}`, () => {
        const value = writtenValue(before, after, env[variable]);
        const isSame = (seen.get(variable) ?? value) === value;
        must(isSame, 'is set a second time, to another value. Keep one.');
        // A blank or a placeholder is there to be replaced, and nothing is lost with it.
        if (value && !value.startsWith('replace-with-')) seen.set(variable, value);
      });
    }
  }
}

/** The value as it is written after a variable's name. Throws unless the parser `read` all of it. */
function writtenValue(before: string, after: string, read: string | undefined): string {
  const value = /^(?:\s*=|:\s)(.*)/.exec(after)?.[1]?.trim();
  must(value !== undefined && /^\s*(export\s+)?$/.test(before), NOT_AN_ASSIGNMENT);
  must(read !== undefined, after.startsWith(':') ? NOT_AN_ASSIGNMENT : SWALLOWED);
  const isUnclosed = /^["'`]/.test(value) && read.startsWith(value.charAt(0));
  must(!isUnclosed, 'has a quote that is not closed, or text after the closing quote.');
  const isCut = /^[^"'`#][^#]*(?<!\s)#|^#\S/.test(value);
  must(!isCut, 'has a # that would cut its value short. Put the value in quotes.');
  return value;
}

const FLAG = { type: 'string', multiple: true } as const;

/** The files of `node --env-file`, whose lines are checked too. A pipe cannot be read again. */
export function readNodeEnvFiles(execArgv: string[], issues: Issues): EnvFile[] {
  const options = { 'env-file': FLAG, 'env-file-if-exists': FLAG };
  const { values } = parseArgs({ args: execArgv, options, strict: false });
  return [values['env-file'], values['env-file-if-exists']].flat().flatMap((path) => {
    if (typeof path !== 'string' || folderOf(path) === undefined) return [];
    const text = readFileSync(path, 'utf8');
    const env = parseEnv(text) as Environment;
    // `PORT` and `HOST` are the app's own.
    checkLines(text, { path, env }, issues, /^LWA_/);
    return [{ path, env }];
  });
}
