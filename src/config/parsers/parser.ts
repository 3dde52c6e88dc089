import { must, ValidationError } from '../issues.js';
import { isScopeName, splitScope } from '../scope.js';

/** One kind of value. Each also reads its text spelling, which is all the environment can give. */
export interface Parser<Value> {
  /** Its JSON Schema, from which the option's type is made too. */
  readonly schema: object;
  /** Throws a `ValidationError`. Relative paths start at `folder`. */
  read(given: unknown, folder: string): Value;
}

export function parser<Value>(schema: object, read: Parser<Value>['read']): Parser<Value> {
  return { schema, read };
}

export const TEXT = { type: 'string' };
export const LIST = { anyOf: [TEXT, { type: 'array', items: TEXT }] };
export const PAIRS = {
  type: 'object',
  additionalProperties: { type: ['string', 'number', 'boolean'] },
};

/** Whether a value is an object of keys. A Set or a promise has none, and would pass for empty. */
export function isMap(given: unknown): given is Readonly<Record<string, unknown>> {
  return Object.prototype.toString.call(given) === '[object Object]';
}

/** Text, a number or a boolean as it is spelt. Anything else is the empty string. */
export function spellingOf(given: unknown): string {
  const isScalar = ['string', 'boolean'].includes(typeof given) || Number.isFinite(given);
  return isScalar ? String(given) : '';
}

/** Trims a value, and refuses the characters that a copy from a web page or document brings. */
export function oneLine(given: string, invisible = /[\p{Cc}\p{Cf}\u2028\u2029]/u): string {
  const value = given.trim();
  const retype = 'Type it again on one line.';
  must(!invisible.test(value), `holds a line break or an invisible character. ${retype}`);
  must(!value.includes('\ufffd'), 'has a damaged character. Save the file as UTF-8.');
  return value;
}

function plainLine(given: string): string {
  const value = oneLine(given);
  must(!/^[“”„‘’]|[“”‘’]$/.test(value), 'is in curly quotes. Remove them, or use straight ones.');
  return value;
}

/** One line of text. */
export function text<Value>(convert: (value: string, folder: string) => Value): Parser<Value> {
  return parser(TEXT, (given, folder) => {
    must(typeof given === 'string', 'must be text.');
    return convert(plainLine(given), folder);
  });
}

/** For `text` and `list`: takes a value as it is, if it has this form. */
export function matching(form: RegExp, reason: string): (value: string) => string {
  return (value) => {
    must(form.test(value), reason);
    return value;
  };
}

/** One of a few words, in any case. */
export function choice<const Word extends string>(...words: [Word, ...Word[]]): Parser<Word> {
  return parser({ type: 'string', enum: words }, (given) => {
    const word = words.find((each) => each === spellingOf(given).trim().toLowerCase());
    must(word, `must be one of ${words.join(', ')}.`);
    return word;
  });
}

/** Yes or no, in the usual spellings. */
export const flag = parser({ type: 'boolean' }, (given) => {
  const word = spellingOf(given).trim();
  if (/^(true|yes|on|1)$/i.test(word)) return true;
  must(/^(false|no|off|0)$/i.test(word), 'must be true or false.');
  return false;
});

/** A whole number within a range, both ends included. */
export function wholeNumber(least: number, most: number, hint = ''): Parser<number> {
  return parser({ type: 'integer', minimum: least, maximum: most }, (given) => {
    const value = Number(/^\s*(\d+)(\.0)?\s*$/.exec(spellingOf(given))?.[1]);
    must(
      value >= least && value <= most,
      `must be a whole number from ${least} to ${most}${hint}.`,
    );
    return value;
  });
}

const MILLISECONDS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** Two decimals at most, since `1.000s` is a thousand in much of the world. `1M` may be a month. */
const DURATION = /^(?:0|(\d{1,12}(?:\.\d{1,2})?) ?(ms|s|m|h|d))$/;

/** The whole milliseconds in text such as `90s` or `1.5h`, or undefined if it is no duration. */
export function parseDuration(text: string): number | undefined {
  const match = DURATION.exec(text);
  if (!match) return undefined;
  const [, amount = '0', unit = 'ms'] = match;
  const milliseconds = Math.round(Number(amount) * MILLISECONDS[unit as keyof typeof MILLISECONDS]);
  return Number.isSafeInteger(milliseconds) ? milliseconds : undefined;
}

/** A duration within a range, in milliseconds. */
export function duration(least: string, most: string): Parser<number> {
  const withUnit = { type: 'string', pattern: DURATION.source };
  const schema = least === '0s' ? { anyOf: [withUnit, { type: 'number', const: 0 }] } : withUnit;
  const [shortest, longest] = [Number(parseDuration(least)), Number(parseDuration(most))];
  const fix = 'Write a number and a unit, such as 500ms, 90s, 15m, 12h or 30d.';
  return parser(schema, (given) => {
    const written = spellingOf(given).trim();
    const milliseconds = parseDuration(written);
    const cause = /^[\d.]+$/.test(written) ? 'has no unit' : 'is not a duration';
    must(milliseconds !== undefined, `${cause}. ${fix}`);
    must(milliseconds >= shortest && milliseconds <= longest, `must be from ${least} to ${most}.`);
    return milliseconds;
  });
}

/** Node's timers overflow a little short of 25 days. */
export const timeout = duration('1ms', '24d');

/** Reads one part of a value. A validation error then says which part it is about. */
export function readPart<Value>(part: string, read: () => Value): Value {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof ValidationError)) throw error;
    throw new ValidationError(`has ${part} that ${error.message}`);
  }
}

function entriesOf(given: unknown, separator: RegExp): string[] {
  if (typeof given === 'string') return given.split(separator);
  const entries = Array.isArray(given) ? Array.from<unknown>(given) : [given];
  const isText = entries.every((entry) => typeof entry === 'string');
  must(isText, 'must be text or a list of text.');
  return entries;
}

/** An array, or text split at `separator`. A validation error names the entry by its place. */
export function list<Entry>(
  readEntry: (entry: string) => Entry,
  separator = /[\s,]+/,
): Parser<readonly Entry[]> {
  return parser(LIST, (given) => {
    const entries = entriesOf(given, separator).filter((entry) => entry.trim() !== '');
    const values = entries.map((entry, index) => {
      const read = (): Entry => readEntry(plainLine(entry));
      if (entries.length === 1) return read();
      return readPart(`an entry (${index + 1} of ${entries.length})`, read);
    });
    return [...new Set(values)];
  });
}

/** A list that must have an entry. */
export function filled<Entry>(
  entries: Parser<readonly Entry[]>,
  fix: string,
): Parser<readonly [Entry, ...Entry[]]> {
  return parser(entries.schema, (given, folder) => {
    const [first, ...rest] = entries.read(given ?? [], folder);
    must(first !== undefined, `is empty. ${fix}`);
    return [first, ...rest] as const;
  });
}

export const scopes = parser(LIST, (given): readonly string[] => {
  const names = splitScope(entriesOf(given, /,/));
  // Brackets and semicolons are legal in a scope, but at its edge they are another list's syntax.
  const areNames = names.every((name) => isScopeName(name) && !/^['[]|['\];]$/.test(name));
  must(areNames, 'must be scope names between spaces or commas, as in: profile postal_code');
  return names;
});

/** The names in a map that have a value. Numbers and booleans count as their text. */
export function pairsOf(given: unknown, expected: string): [name: string, value: string][] {
  must(isMap(given), expected);
  const pairs = Object.entries(given).filter(([, value]) => value !== undefined);
  return pairs.map(([name, value]) => {
    must(value === '' || spellingOf(value), expected);
    return [name, spellingOf(value)];
  });
}

/** A map or a query string, with no empty name or value. `check` judges each pair. */
export function query(
  example: string,
  check: (name: string, value: string, earlier: string | undefined) => void,
  readText = plainLine,
): Parser<Readonly<Record<string, string>>> {
  const expected = `must be a map, or pairs such as ${example}.`;
  return parser({ anyOf: [TEXT, PAIRS] }, (given) => {
    const isText = typeof given === 'string';
    const pairs = isText ? new URLSearchParams(readText(given)) : pairsOf(given, expected);
    const map = new Map<string, string>();
    for (const [name, value] of pairs) {
      must(name && value, expected);
      check(name, value, map.get(name));
      map.set(name, value);
    }
    return Object.fromEntries(map);
  });
}
