import { LRUCache } from 'lru-cache';
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { CommandError, printable } from '../../../cli/command.js';
import { checkSameGateway, isUnusedFolder, withGateway } from '../../../cli/with-gateway.js';
import type { Settings } from '../../../config/settings.js';
import { SECOND } from '../../../core/util/clock.js';
import { GatewayError } from '../../../core/util/errors.js';
import { FEATURES } from '../../index.js';
import { checkedImport } from '../arguments.js';
import type { Context } from '../context.js';
import { importConnection } from '../imports.js';
import { type Fields, readRows, type Row } from './rows.js';

const AT_ONCE = 8;
const TRIES = 3;
const LONGEST_WAIT = 60 * SECOND;
const PROGRESS_EVERY = 2 * SECOND;
/** A small file is read whole, so a fault anywhere in it stops the command before its first row. */
const ROWS_READ_AHEAD = 1000;
const REMEMBERED_LINES = 100_000;
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'];
/** Status 1 is a command that could not run. */
const SOME_ROWS_LEFT_OUT = 2;

/** What became of a row. Only `failed` is not the row's own fault. */
type Result = { readonly line: number } & (
  | { readonly outcome: 'imported' | 'unchanged'; readonly id: string }
  | { readonly outcome: 'refused' | 'failed'; readonly error: string }
);

interface ImportOptions {
  /** For rows that have no value of their own. */
  readonly defaults: Fields;
  readonly ignoresUnknown: boolean;
  readonly json: boolean;
  readonly force: boolean;
}

/** What the rows of one import share. */
interface Run extends Pick<ImportOptions, 'defaults'> {
  readonly context: Context;
  /** After it, no row is begun or tried again. */
  readonly signal: AbortSignal;
  /** Hears the results in the rows' order. */
  readonly report: (result: Result) => void;
  /** Hears that a row waits for the store, with a token that exists nowhere else. */
  readonly onDelay: () => void;
}

async function* bytesOf(input: Readable): AsyncGenerator<Uint8Array> {
  try {
    yield* input;
  } catch (error) {
    // The name is not quoted, since it may be a token given in place of a file.
    const { code = 'unknown error' } = error as { code?: string };
    throw new CommandError(
      `The file cannot be read (${code}). Give its path, or - for standard input.`,
    );
  }
}

/** `lwa-gateway connections import` */
export async function importFile(
  settings: Settings,
  file: string,
  { defaults, ignoresUnknown, json, force }: ImportOptions,
): Promise<void> {
  const input = file === '-' ? process.stdin : createReadStream(file);
  let total: number | undefined;
  async function* counted(): AsyncGenerator<Row> {
    let count = 0;
    for await (const row of readRows(bytesOf(input), ignoresUnknown)) {
      count++;
      yield row;
    }
    total = count;
  }
  const rows: AsyncIterator<Row, undefined> = Readable.from(counted(), {
    highWaterMark: ROWS_READ_AHEAD,
  })[Symbol.asyncIterator]();
  const unread = [(await rows.next()).value];
  if (!unread[0]) throw new CommandError('The input has a header and no rows.');
  if (isUnusedFolder(settings.store)) {
    console.error(printable(`There is no store in ${settings.store} yet, so this makes one.`));
  }

  const counts = { imported: 0, unchanged: 0, refused: 0, failed: 0 };
  const linesById = new LRUCache<string, number>({ max: REMEMBERED_LINES });
  let finished = 0;
  function report(result: Result): void {
    counts[result.outcome]++;
    finished++;
    if (json) console.log(printable(JSON.stringify(result)));
    if ('error' in result) return console.error(printable(`Line ${result.line}: ${result.error}`));
    const earlier = linesById.get(result.id);
    if (earlier !== undefined && result.outcome === 'imported') {
      console.error(`Line ${result.line}: It replaces line ${earlier}, which is the same account.`);
    }
    linesById.set(result.id, result.line);
  }

  const stopping = new AbortController();
  const { signal } = stopping;
  // npm passes on the signal that the terminal has sent already, so a second one must not kill.
  function stop(): void {
    console.error('Stopping once the rows under way are stored.');
    stopping.abort();
    input.destroy();
  }
  async function next(): Promise<Row | undefined> {
    try {
      return unread.pop() ?? (await rows.next()).value;
    } catch (error) {
      if (signal.aborted) return undefined;
      throw error;
    }
  }
  function onDelay(): void {
    console.error(
      'A token in the file is spent, and its successor is not stored yet: the store is full or down, or the provider is. This command keeps trying for an hour, and killing it loses the token.',
    );
  }
  function summarize(advice: string): void {
    const { imported, unchanged, refused } = counts;
    console[json ? 'error' : 'log'](
      `Imported: ${imported}. Already there: ${unchanged}. Refused: ${refused}.${advice}`,
    );
  }

  for (const name of SIGNALS) process.on(name, stop);
  const progress = setInterval(
    () => console.error(`Done ${finished}${total === undefined ? '' : ` of ${total}`} rows.`),
    PROGRESS_EVERY,
  );
  let untried: Row | undefined;
  try {
    untried = await withGateway(
      settings,
      async (core) => {
        await checkSameGateway(core, { force });
        const { context } = await core.features.get(FEATURES.connections);
        return importRows({ context, defaults, signal, report, onDelay }, next);
      },
      { mayCreateStore: true },
    );
  } catch (error) {
    if (finished > 0) summarize('');
    throw error;
  } finally {
    clearInterval(progress);
    input.destroy();
  }

  if (untried) {
    const reason = signal.aborted ? '' : ': too many rows in a row failed';
    console.error(`Stopped before line ${untried.line}${reason}.`);
  }
  const toRetry = total === undefined ? 'the rest' : counts.failed + total - finished;
  summarize(toRetry ? ` Left to try again: ${toRetry}. The same command does that.` : '');
  if (counts.refused > 0 || toRetry) process.exitCode = SOME_ROWS_LEFT_OUT;
}

/**
 * Imports a few rows at a time. It stops at the signal, or once many rows in a row have failed, and
 * then resolves to the first row that it did not try. The rows under way always finish first.
 */
async function importRows(
  run: Run,
  next: () => Promise<Row | undefined>,
): Promise<Row | undefined> {
  const { signal, report } = run;
  const running: { row: Row; result: Promise<Result>; reported: Promise<void> }[] = [];
  let failures = 0;
  try {
    for (let row; (row = await next());) {
      const mustWait = (own: Row): boolean =>
        running.length === AT_ONCE || running.some((other) => isSameAccount(other.row, own));
      while (mustWait(row)) {
        await running[0]?.reported;
        running.shift();
      }
      if (signal.aborted || failures >= AT_ONCE) return row;
      const result = importRow(run, row);
      const reported = Promise.all([result, running.at(-1)?.reported]).then(([own]) => {
        failures = own.outcome === 'failed' ? failures + 1 : 0;
        report(own);
      });
      // A rejection is thrown when its turn comes, and must not end the process before that.
      reported.catch(() => undefined);
      running.push({ row, result, reported });
    }
    return undefined;
  } finally {
    await Promise.allSettled(running.map(({ result }) => result));
    await running.at(-1)?.reported;
  }
}

async function importRow({ context, defaults, signal, onDelay }: Run, row: Row): Promise<Result> {
  const { line } = row;
  if ('problem' in row) return { line, outcome: 'refused', error: row.problem };
  const fields = { ...defaults, ...row.fields };
  const missing = (['connector', 'owner', 'refreshToken'] as const).find((x) => !(x in fields));
  if (missing) {
    const fix = missing === 'refreshToken' ? '' : ` Give it in the row, or with --${missing}.`;
    return { line, outcome: 'refused', error: `It has no ${missing}.${fix}` };
  }
  for (let tries = 1; ; tries++) {
    try {
      const options = { skipsRepeats: true, onDelay };
      const { record, isChanged } = await importConnection(context, checkedImport(fields), options);
      return { line, outcome: isChanged ? 'imported' : 'unchanged', id: record.id };
    } catch (error) {
      if (!(error instanceof TypeError || error instanceof GatewayError)) throw error;
      if (!(error instanceof GatewayError && error.status >= 500)) {
        return { line, outcome: 'refused', error: error.message };
      }
      const wait = Math.min(Number(error.headers['Retry-After'] ?? 1) * SECOND, LONGEST_WAIT);
      if (tries < TRIES) await sleep(wait, undefined, { signal }).catch(() => undefined);
      if (tries === TRIES || signal.aborted) {
        return { line, outcome: 'failed', error: error.message };
      }
    }
  }
}

/** Two rows for one account take turns, so that the first is imported and a repeat is passed over. */
function isSameAccount(one: Row, other: Row): boolean {
  if (!('fields' in one && 'fields' in other)) return false;
  return (['refreshToken', 'accountId'] as const).some(
    (name) => name in one.fields && one.fields[name] === other.fields[name],
  );
}
