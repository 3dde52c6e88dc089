// This is apart from load.ts so that the middleware neither loads nor bundles YAML and dotenv.
import { parse } from 'dotenv';
import { dirname, resolve } from 'node:path';
import { type ErrorCode, LineCounter, parseAllDocuments, type Scalar, visit } from 'yaml';
import type { Entries } from './fields.js';
import type { Issues } from './issues.js';
import { type LoadedSettings, loadSettings, type Sources } from './load.js';
import { SETTINGS } from './schema.js';
import { checkLines } from './sources/dotenv.js';
import { type Environment, environmentEntries, refuseReference } from './sources/environment.js';
import { objectEntries } from './sources/object.js';
import { readTextFile } from './sources/text-file.js';

interface SourcesWithFiles extends Omit<Sources, 'readFiles'> {
  readonly dotenvFile?: string | undefined;
  readonly configFile?: string | undefined;
}

export interface LoadedWithFiles extends LoadedSettings {
  /** The environment over `.env`, with other programs' variables too. */
  readonly variables: Environment;
}

/** As `loadSettings`. The environment overrides `dotenvFile`, which overrides `configFile`. */
export function loadSettingsWithFiles({
  dotenvFile,
  configFile,
  ...sources
}: SourcesWithFiles): LoadedWithFiles {
  let dotenv: Environment = {};
  const readFiles = (issues: Issues): Entries => {
    const inConfig = configFile === undefined ? [] : configFileEntries(configFile, issues);
    if (dotenvFile !== undefined) dotenv = readDotenv(dotenvFile, issues);
    return new Map([...inConfig, ...environmentEntries(dotenv, issues, dotenvFile)]);
  };
  return { ...loadSettings({ ...sources, readFiles }), variables: { ...dotenv, ...sources.env } };
}

/** Node and the HTTP client read these from the real environment, which `.env` never changes. */
const NOT_APPLIED = /^(HTTPS?_PROXY|ALL_PROXY|NO_PROXY|NODE_EXTRA_CA_CERTS)$/i;

/** The variables in a `.env` file. Lines for other programs are left alone. */
export function readDotenv(path: string, issues: Issues): Environment {
  const text = issues.attempt(path, () => readTextFile(path));
  if (text === undefined) {
    issues.hasUnreadFile = true;
    return {};
  }
  const env = parse(text, { fast: true });
  checkLines(text, { path, env }, issues);
  for (const variable of Object.keys(env).filter((name) => NOT_APPLIED.test(name))) {
    issues.warn(`${variable} in ${path}`, 'has no effect. Set it in the real environment.');
  }
  return env;
}

/** In our own words, because the parser's messages quote the file, secrets included. */
const CAUSES: Partial<Record<ErrorCode, string>> = {
  BAD_DQ_ESCAPE: 'has a backslash inside double quotes. Double it, or use forward slashes.',
  BAD_INDENT: 'is not indented like its neighbours, or follows a bracket that is not closed.',
  BAD_SCALAR_START: 'has a value that starts with a reserved character such as @. Quote it.',
  BLOCK_AS_IMPLICIT_KEY: 'has a second colon or wrong indentation. Quote a value like "memory:".',
  DUPLICATE_KEY: 'repeats a key. Keep one.',
  MISSING_CHAR: 'lacks a closing quote, a comma, or a colon and a space after the key.',
  TAB_AS_INDENT: 'is indented with a tab. Use spaces.',
  TAG_RESOLVE_FAILED: 'has a value that needs double quotes.',
};

/** The entries in a YAML or JSON file. */
function configFileEntries(path: string, issues: Issues): Entries {
  const content = issues.attempt(path, () => readTextFile(path));
  const given = content === undefined ? undefined : parseFile(content, path, issues);
  if (given === undefined) issues.hasUnreadFile = true;
  const nameOf = (key: string): string => (key ? `${key} in ${path}` : path);
  return objectEntries(given, SETTINGS, { nameOf, folder: dirname(resolve(path)) }, issues);
}

/**
 * Gives undefined if the file does not parse. JSON goes through the YAML parser too, which finds
 * repeated keys and keeps long numbers whole.
 */
function parseFile(content: string, path: string, issues: Issues): unknown {
  const lineCounter = new LineCounter();
  const place = (offset = 0): string => `${path}, line ${lineCounter.linePos(offset).line},`;
  const [document, ...others] = parseAllDocuments(content, {
    lineCounter,
    merge: true,
    prettyErrors: false,
    logLevel: 'silent',
    schema: /\.json$/i.test(path) && /^\s*\{/.test(content) ? 'json' : 'core',
  });
  if (!document) return {};
  const second = others.find((other) => other.errors.length > 0 || !isEmpty(other.contents));
  if (second) issues.refuse(place(second.range[0]), 'starts a second document. Join the two.');

  // Later errors mostly follow from the first.
  const [error] = [...document.errors, ...document.warnings];
  if (error) {
    const line = content.split('\n')[lineCounter.linePos(error.pos[0]).line - 1] ?? '';
    issues.refuse(place(error.pos[0]), causeOf(error.code, line));
    return undefined;
  }

  if (document.has('$schema')) document.delete('$schema');
  visit(document, {
    Scalar(_key, scalar) {
      // As numbers, an id of twenty digits would be rounded and `0123` would lose its zero.
      if (['number', 'boolean'].includes(typeof scalar.value)) scalar.value = scalar.source;
      issues.attempt(place(scalar.range?.[0]), () => refuseReference(String(scalar.value)));
    },
  });
  try {
    return document.toJS() ?? {};
  } catch {
    issues.refuse(path, 'has an alias that cannot be resolved. Quote a value that starts with *.');
    return undefined;
  }
}

function causeOf(code: ErrorCode, line: string): string {
  if (line.startsWith('```')) return 'is a Markdown fence. Remove it.';
  if (/(^|\s)\/[/*]/.test(line)) return 'has a // comment. JSON has none, and YAML uses #.';
  if (/[^\S \t]/.test(line)) {
    return 'has a no-break space, as text from a web page does. Retype it.';
  }
  if (/[“”‘’]/.test(line)) return 'has curly quotes. Use straight ones.';
  return CAUSES[code] ?? 'is not valid YAML or JSON. Check its quotes and indents.';
}

function isEmpty(contents: unknown): boolean {
  return contents === null || (contents as Partial<Scalar>).value === null;
}
