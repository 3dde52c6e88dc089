// Reads the files in the views folder that change a message or add a language.
import { join } from 'node:path';
import { Issues, must, ValidationError } from '../config/issues.js';
import { readTextFile } from '../config/sources/text-file.js';
import { nearMiss } from '../config/spelling.js';
import { reasonOf } from '../core/util/errors.js';
import { isJsonObject, type JsonObject } from '../core/util/json.js';
import {
  builtInCatalogue,
  type Catalogue,
  languageTagOf,
  PLACEHOLDER,
  type Wording,
} from '../core/util/messages.js';

const FILE_NAME = /^messages\.(.+)\.json$/i;
/** The ids of the user's own messages begin with this, so that any other unknown id is a typo. */
const OWN_PREFIX = 'custom.';
const PLURAL_FORMS = ['zero', 'one', 'two', 'few', 'many', 'other'];

/** The catalogues among a folder's files, by language. One `ConfigError` lists all their faults. */
export function readCatalogues(folder: string, files: readonly string[]): Map<string, Catalogue> {
  const issues = new Issues();
  const catalogues = new Map<string, Catalogue>();
  for (const file of files) {
    const written = FILE_NAME.exec(file)?.[1];
    if (written === undefined) continue;
    const name = `LWA_VIEWS_DIR: ${file}`;
    issues.attempt(name, () => {
      const locale = languageTagOf(written);
      must(locale, 'needs a language tag in its name, as in messages.pt-BR.json.');
      must(!catalogues.has(locale), `is a second file for ${locale}. Join the two.`);
      const catalogue = new Map<string, Wording>();
      for (const [id, given] of Object.entries(parse(readTextFile(join(folder, file))))) {
        if (id === '$schema') continue;
        issues.attempt(`${name}: ${JSON.stringify(id)}`, () =>
          catalogue.set(id, wordingOf(id, given)),
        );
      }
      catalogues.set(locale, catalogue);
    });
  }
  issues.throwIfAny();
  return catalogues;
}

function parse(text: string): JsonObject {
  must(!text.includes('\ufffd'), 'has a damaged character. Save it as UTF-8.');
  let entries: unknown;
  try {
    entries = JSON.parse(text);
  } catch (error) {
    const reason = reasonOf(error).replace(/\s+/g, ' ');
    const position = /at position (\d+)/.exec(reason)?.[1];
    const line = position ? ` on line ${text.slice(0, Number(position)).split('\n').length}` : '';
    throw new ValidationError(
      `is not valid JSON${line} (${reason}). Use straight double quotes, no comments, and no comma after the last entry.`,
    );
  }
  const form = 'one object of ids and texts, such as { "action.signIn": "Log in" }';
  must(isJsonObject(entries), `must be ${form}.`);
  // `JSON.parse` keeps the last of two equal keys, so an edit to the first would do nothing.
  const ids = [...text.matchAll(/"(\w+\.[\w.-]+)"\s*:/g)].map(([, id]) => id);
  const repeated = ids.find((id, index) => ids.indexOf(id) !== index);
  must(!repeated, `has "${String(repeated)}" twice. Remove one.`);
  return entries;
}

function wordingOf(id: string, given: unknown): Wording {
  const english = builtInCatalogue('en').get(id);
  const isScope = id.startsWith('scope.');
  if (english === undefined && !id.startsWith(OWN_PREFIX) && !isScope) {
    const meant = nearMiss(id, [...builtInCatalogue('en').keys()]);
    throw new ValidationError(
      meant
        ? `is not a message. Did you mean ${meant}?`
        : `is not a message. Write whole ids, such as account.title, and begin your own with "${OWN_PREFIX}".`,
    );
  }
  const allowed = english === undefined && !isScope ? undefined : placeholdersOf(english ?? '');
  if (!isJsonObject(given)) return textOf(given, allowed);
  const isCounted = allowed?.includes('count') ?? true;
  must(isCounted, 'must be text. It has no {count}, so it has no plural forms.');
  must(
    'other' in given && Object.keys(given).every((form) => PLURAL_FORMS.includes(form)),
    `must have the plural form other, and none but ${PLURAL_FORMS.join(', ')}.`,
  );
  return Object.fromEntries(
    Object.entries(given).map(([form, text]) => [form, textOf(text, allowed)]),
  );
}

function textOf(given: unknown, allowed: readonly string[] | undefined): string {
  const isText = typeof given === 'string' && given.trim() !== '';
  must(isText, 'must be text that is not empty. To keep the usual text, remove the entry.');
  const hasBrace = /[{}]/.test(given.replace(PLACEHOLDER, ''));
  must(!hasBrace, 'has a brace that is part of no placeholder. Write one as {provider}.');
  const unknown = allowed && placeholdersOf(given).find((name) => !allowed.includes(name));
  if (!unknown) return given;
  const known = allowed.map((name) => `{${name}}`).join(', ') || 'none';
  throw new ValidationError(`has the unknown placeholder {${unknown}}. It may have ${known}.`);
}

function placeholdersOf(wording: Wording): string[] {
  const text = typeof wording === 'string' ? wording : Object.values(wording).join(' ');
  return [...new Set([...text.matchAll(PLACEHOLDER)].map(([, name = '']) => name))];
}
