// Reads an import file into rows. No message quotes a value, since any value may be a token.
import { CsvError, type Options, parse } from 'csv-parse/sync';
import { CommandError, must } from '../../../cli/command.js';
import { type Line, linesOf, LONGEST_LINE } from '../../../cli/lines.js';
import { parseJsonObject } from '../../../core/util/json.js';
import { type ConnectionImport, IMPORT_FIELDS, metadataIn } from '../arguments.js';

type Field = keyof ConnectionImport;
/** What a row says. The gateway checks the values, as it does those from code. */
export type Fields = Partial<Record<Field, unknown>>;

const BY_NAME = new Map<string, Field>([
  ...IMPORT_FIELDS.map((field) => [field.toLowerCase(), field] as const),
  ['sellingpartnerid', 'accountId'],
  ['sellerid', 'accountId'],
]);

/** Taken as an account's id, one of these would make many accounts into one. */
const NO_VALUE = /^(|null|none|#?n\/a|\\N|-)$/i;
/** Here case counts, since Nan is a name. */
const NOT_A_NUMBER = /^(NaN|nan|NAN)$/;
const ROUNDED_NUMBER = /^\d([.,]\d+)?E\+\d+$/i;
const AMAZON_TOKEN = /Atz[ar]\|/;

/** `line` is where the row begins, counted from 1 as an editor does. */
export type Row = { readonly line: number } & (
  { readonly fields: Fields } | { readonly problem: string }
);

interface Lines {
  next(): Promise<Line | undefined>;
  /** Makes these the next lines again. */
  putBack(lines: readonly Line[]): void;
}

/** The fields of the row that begins at a line, unless it is blank. A bad row is a `TypeError`. */
type Reader = (line: Line) => Promise<Fields | undefined> | Fields | undefined;

const DELIMITERS = [',', ';', '\t'];
/** A spreadsheet may have a title above its header. */
const MOST_LINES_BEFORE_HEADER = 10;
/** A quotation mark that is still open after this many lines is taken for a misplaced one. */
const MOST_LINES_IN_ROW = 100;
const CSV: Options = { relax_column_count: true, trim: true, record_delimiter: '\n' };

/** Holds only a few lines at a time. Throws a `CommandError` where the input cannot be read on. */
export async function* readRows(
  input: AsyncIterable<Uint8Array>,
  ignoresUnknown: boolean,
): AsyncGenerator<Row, void> {
  const [source, returned] = [checkedLines(input), [] as Line[]];
  const lines: Lines = {
    next: async () => returned.shift() ?? (await source.next()).value,
    putBack: (again) => returned.unshift(...again),
  };
  const read = await readerOf(lines, ignoresUnknown);
  for (let line; (line = await lines.next());) {
    try {
      const fields = await read(line);
      if (fields) yield { line: line.number, fields };
    } catch (error) {
      if (!(error instanceof TypeError)) throw error;
      yield { line: line.number, problem: error.message };
    }
  }
}

/** A header has a column of refresh tokens, which also shows what separates the columns. */
async function readerOf(lines: Lines, ignoresUnknown: boolean): Promise<Reader> {
  const above: Line[] = [];
  for (let line; above.length <= MOST_LINES_BEFORE_HEADER && (line = await lines.next());) {
    const first = line.text.trimStart()[0];
    if (first === undefined) continue;
    if (first === '[' && above.length === 0) {
      throw new CommandError(
        `The input is a JSON array. Give one object a line, as "jq -c '.[]'" writes them.`,
      );
    }
    for (const delimiter of DELIMITERS) {
      const [names = []] = parse(line.text, { ...CSV, delimiter, skip_records_with_error: true });
      const isHeader = names.some((name) => fieldNamed(name) === 'refreshToken');
      if (isHeader) return csvReader(lines, names, delimiter, ignoresUnknown);
    }
    above.push(line);
    if (first !== '{') continue;
    lines.putBack(above);
    return ({ text }) => (text.trim() === '' ? undefined : jsonFields(text, ignoresUnknown));
  }
  throw new CommandError(
    above.length === 0
      ? 'The input is empty.'
      : 'The input has no header. Begin a CSV file with a line such as connector,owner,refreshToken, or give one JSON object a line.',
  );
}

function jsonFields(text: string, ignoresUnknown: boolean): Fields {
  const row = parseJsonObject(text.trim());
  if (!row) {
    throw new TypeError('It is not a JSON object. Write each object whole on a line of its own.');
  }
  const unknown = Object.keys(row).find((key) => !fieldNamed(key));
  if (unknown !== undefined && !ignoresUnknown) throw new TypeError(unknownName('key', unknown));
  return fieldsFrom(Object.keys(row).map(fieldNamed), Object.values(row));
}

function csvReader(
  lines: Lines,
  names: string[],
  delimiter: string,
  ignoresUnknown: boolean,
): Reader {
  const columns = names.map(fieldNamed);
  const unknown = names.find((name) => name !== '' && !fieldNamed(name));
  if (unknown && !ignoresUnknown) throw new CommandError(unknownName('column', unknown));
  const twice = columns.find((field, at) => field && columns.indexOf(field) < at);
  if (twice) throw new CommandError(`Two columns are ${twice}. Remove one.`);
  const width = names.findLastIndex((name) => name !== '') + 1;
  const isUnnamed = (cell: string, at: number): boolean =>
    cell !== '' && (names[at] === undefined || (names[at] === '' && !ignoresUnknown));
  return async (line) => {
    const cells = await cellsFrom(line, lines, delimiter);
    // Files that were joined end to end repeat their header.
    if (cells.every((cell, at) => cell === '' || cell === names[at])) return undefined;
    if (cells.length >= width && !cells.some(isUnnamed)) return fieldsFrom(columns, cells);
    throw new TypeError(
      `Its ${cells.length} values do not match the header's names. Name each column, and quote a value that holds ${JSON.stringify(delimiter)}.`,
    );
  };
}

/** The record that begins at a line. One that is malformed costs only that line. */
async function cellsFrom(first: Line, lines: Lines, delimiter: string): Promise<string[]> {
  const further: Line[] = [];
  for (let { text } = first; ;) {
    try {
      const [cells = []] = parse(text, { ...CSV, delimiter });
      if (!cells.some(holdsRows)) return cells;
      break;
    } catch (error) {
      if (!(error instanceof CsvError)) throw error;
      if (error.code !== 'CSV_QUOTE_NOT_CLOSED') break;
    }
    let next: Line | undefined;
    while (further.length < MOST_LINES_IN_ROW && (next = await lines.next())) {
      further.push(next);
      text += `\n${next.text}`;
      if (next.text.includes('"')) break;
    }
    if (!next) break;
  }
  lines.putBack(further);
  throw new TypeError('A quotation mark is out of place, or is never closed.');
}

/** Two misplaced quotation marks make one cell of the rows between them, and one row of two halves. */
function holdsRows(cell: string): boolean {
  return cell.trim().includes('\n') && AMAZON_TOKEN.test(cell);
}

/** The lines of a stream that must be UTF-8. */
async function* checkedLines(input: AsyncIterable<Uint8Array>): AsyncGenerator<Line, undefined> {
  const decoder = new TextDecoder('utf-8', { fatal: true });
  const decode = (bytes: Uint8Array | undefined, number: number): string => {
    try {
      return decoder.decode(bytes, { stream: bytes !== undefined });
    } catch {
      const where = number > 1 ? `, at line ${number} or below` : '';
      throw new CommandError(
        `The input is not UTF-8 text${where}. Save it as UTF-8, or as "CSV UTF-8".`,
      );
    }
  };
  for await (const line of linesOf(input, decode)) {
    must(
      line.text.length <= LONGEST_LINE,
      `Line ${line.number} has over a million characters. Give one row a line, as "jq -c '.[]'" does with a JSON array.`,
    );
    yield line;
  }
}

/** Case, spaces and punctuation do not count: `Refresh token` and `refresh_token` are one name. */
function fieldNamed(name: string): Field | undefined {
  return BY_NAME.get(name.toLowerCase().replace(/[\s_-]/g, ''));
}

/** A misspelt name is refused, since its field would otherwise take the default without a word. */
function unknownName(kind: 'column' | 'key', name: string): string {
  const shown = /^[\p{L} _-]{1,24}\d?$/u.test(name) ? `The ${kind} "${name}"` : `A ${kind}`;
  return `${shown} is none of ${IMPORT_FIELDS.join(', ')}. Rename it, or say --ignore-unknown.`;
}

/** Leaves out what is empty. Throws a `TypeError` for a value that cannot be what was meant. */
function fieldsFrom(names: readonly (Field | undefined)[], values: readonly unknown[]): Fields {
  const fields: Fields = {};
  for (const [at, field] of names.entries()) {
    const value = field && valueOf(field, values[at]);
    if (!field || value === undefined) continue;
    if (field in fields) throw new TypeError(`It has ${field} twice. Remove one.`);
    fields[field] = value;
  }
  return fields;
}

function valueOf(field: Field, given: unknown): unknown {
  const isText = typeof given === 'string' || Number.isSafeInteger(given);
  if (!isText) return given ?? undefined;
  const text = String(given).trim();
  if (NO_VALUE.test(text) || NOT_A_NUMBER.test(text)) return undefined;
  if (field !== 'refreshToken' && AMAZON_TOKEN.test(text)) {
    throw new TypeError(`${field} holds a token. Check the order of the values.`);
  }
  if (ROUNDED_NUMBER.test(text)) {
    throw new TypeError(`${field} is a number that was rounded. Export that column as text.`);
  }
  if (field === 'metadata') return metadataIn(text);
  if (field === 'region' || field === 'connector') return text.toLowerCase();
  if (field === 'ownerIsUser' && /^(true|t|yes|y|1)$/i.test(text)) return true;
  if (field === 'ownerIsUser' && /^(false|f|no|n|0)$/i.test(text)) return false;
  return text;
}
