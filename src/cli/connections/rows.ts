// Reads an import file into rows. No message quotes a value, since any value may be a token.
import { CsvError, type Options, parse } from 'csv-parse/sync';
import { isJsonObject } from '../../common/json.js';
import { CommandError } from '../command.js';
import {
  AMAZON_TOKEN,
  type Field,
  fieldNamed,
  type Fields,
  fieldsFrom,
  unknownName,
} from './fields.js';

/** `line` is where the row begins, counted from 1 as an editor does. */
export type Row = { readonly line: number } & (
  { readonly fields: Fields } | { readonly problem: string }
);

const DELIMITERS = [',', ';', '\t'];
/** A spreadsheet may have a title above its header. */
const MOST_LINES_BEFORE_HEADER = 10;
const CSV: Options = { relax_column_count: true, trim: true, record_delimiter: '\n' };

/** Throws a `CommandError` if the file as a whole cannot be read. */
export function readRows(bytes: Uint8Array, ignoresUnknown: boolean): Row[] {
  const text = decode(bytes).replace(/\r\n?/g, '\n');
  const first = text.trimStart()[0];
  if (first === undefined) throw new CommandError('The input is empty.');
  if (first === '[') {
    throw new CommandError(
      `The input is a JSON array. Give one object a line, as "jq -c '.[]'" writes them.`,
    );
  }
  return /^[ \t]*\{/m.test(text.slice(0, 1000)) && !findHeader(text)
    ? jsonRows(text, ignoresUnknown)
    : csvRows(text, ignoresUnknown);
}

function decode(bytes: Uint8Array): string {
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(bytes);
  } catch {
    throw new CommandError('The input is not UTF-8 text. Save it as UTF-8, or as "CSV UTF-8".');
  }
}

function rowOf(line: number, read: () => Fields): Row {
  try {
    return { line, fields: read() };
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    return { line, problem: error.message };
  }
}

function jsonRows(text: string, ignoresUnknown: boolean): Row[] {
  return text.split('\n').flatMap((content, index) => {
    if (content.trim() === '') return [];
    return rowOf(index + 1, () =>
      fieldsFrom(
        Object.entries(objectIn(content)).flatMap(([key, value]) => {
          const field = fieldNamed(key);
          if (!field && !ignoresUnknown) throw new TypeError(unknownName('key', key));
          return field ? [[field, value] as const] : [];
        }),
      ),
    );
  });
}

function objectIn(line: string): Readonly<Record<string, unknown>> {
  try {
    const value: unknown = JSON.parse(line.trim());
    if (isJsonObject(value)) return value;
  } catch {
    // The parser's own message quotes the line.
  }
  throw new TypeError('It is not a JSON object. Write each object whole on a line of its own.');
}

interface Header {
  readonly line: number;
  readonly delimiter: string;
  readonly names: readonly string[];
}

/** The first line with a column of refresh tokens, which also shows what separates the columns. */
function findHeader(text: string): Header | undefined {
  for (const [index, content] of text.split('\n', MOST_LINES_BEFORE_HEADER + 1).entries()) {
    for (const delimiter of DELIMITERS) {
      const [names = []] = parse(content, { ...CSV, delimiter, skip_records_with_error: true });
      if (names.some((name) => fieldNamed(name) === 'refreshToken')) {
        return { line: index + 1, delimiter, names };
      }
    }
  }
  return undefined;
}

function columnsOf({ names }: Header, ignoresUnknown: boolean): (Field | undefined)[] {
  return names.map((name, index) => {
    const field = fieldNamed(name);
    if (!field && name !== '' && !ignoresUnknown) {
      throw new CommandError(unknownName('column', name));
    }
    if (field && names.findIndex((other) => fieldNamed(other) === field) < index) {
      throw new CommandError(`Two columns are ${field}. Remove one.`);
    }
    return field;
  });
}

function csvRows(text: string, ignoresUnknown: boolean): Row[] {
  const header = findHeader(text);
  if (!header) {
    throw new CommandError(
      'The input has no header. Begin a CSV file with a line such as connector,owner,refreshToken, or give one JSON object a line.',
    );
  }
  const { names, delimiter } = header;
  const columns = columnsOf(header, ignoresUnknown);
  const width = names.findLastIndex((name) => name !== '') + 1;
  const read = (cells: readonly string[] | undefined): Fields => {
    if (!cells) throw new TypeError('A quotation mark is out of place, or is never closed.');
    const isStray = (cell: string, index: number): boolean =>
      cell !== '' && (names[index] === undefined || (names[index] === '' && !ignoresUnknown));
    if (cells.length < width || cells.some(isStray)) {
      throw new TypeError(
        `Its ${cells.length} values do not match the header's names. Name each column, and quote a value that holds ${JSON.stringify(delimiter)}.`,
      );
    }
    return fieldsFrom(columns.flatMap((field, at) => (field ? [[field, cells[at]] as const] : [])));
  };
  // Files that were joined end to end repeat their header.
  const isData = (cells: readonly string[]): boolean =>
    cells.some((cell, index) => cell !== '' && cell !== names[index]);
  return csvRecords(text, header)
    .filter(({ cells }) => !cells || isData(cells))
    .map(({ line, cells }) => rowOf(line, () => read(cells)));
}

/** The records below the header. One that is malformed has no cells, and costs only its first line. */
function csvRecords(text: string, header: Header): { line: number; cells?: string[] }[] {
  const records: { line: number; cells?: string[] }[] = [];
  let rest = withoutLines(Buffer.from(text), header.line);
  for (let firstLine = header.line + 1; rest.length > 0;) {
    let linesRead = 0;
    try {
      parse(rest, {
        ...CSV,
        delimiter: header.delimiter,
        on_record(cells, { lines }) {
          if (cells.some(holdsRows)) throw new CsvError('CSV_QUOTE_NOT_CLOSED', 'A stray quote');
          records.push({ line: firstLine + linesRead, cells });
          linesRead = lines;
          return null;
        },
      });
      break;
    } catch (error) {
      if (!(error instanceof CsvError)) throw error;
      records.push({ line: firstLine + linesRead });
      rest = withoutLines(rest, linesRead + 1);
      firstLine += linesRead + 1;
    }
  }
  return records;
}

/** Two stray quotation marks make one cell of the rows between them, and one row of two halves. */
function holdsRows(cell: string): boolean {
  return cell.trim().includes('\n') && AMAZON_TOKEN.test(cell);
}

function withoutLines(bytes: Buffer, count: number): Buffer {
  let start = 0;
  for (let line = 0; line < count; line++) start = bytes.indexOf('\n', start) + 1 || bytes.length;
  return bytes.subarray(start);
}
