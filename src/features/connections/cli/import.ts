import { LRUCache } from 'lru-cache';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { CommandError, printable } from '../../../cli/command.js';
import { checkSameGateway, isUnusedFolder, withGateway } from '../../../cli/with-gateway.js';
import type { Settings } from '../../../config/settings.js';
import type { Core } from '../../../core/gateway/core.js';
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

/** `lwa-gateway connections import`. `defaults` are for rows that have no value of their own. */
export async function importFile(
  settings: Settings,
  file: string,
  defaults: Fields,
  { json, force, ...flags }: Partial<Record<'json' | 'force' | 'ignore-unknown', boolean>>,
): Promise<void> {
  const input = file === '-' ? process.stdin : createReadStream(file);
  const stopping = new AbortController();
  const { signal } = stopping;
  const counts = { imported: 0, unchanged: 0, refused: 0, failed: 0 };
  const linesById = new LRUCache<string, number>({ max: REMEMBERED_LINES });
  let [read, finished, isAllRead] = [0, 0, false];

  async function* rowsOfInput(): AsyncGenerator<Row> {
    const held: Row[] = [];
    try {
      for await (const row of readRows(input, flags['ignore-unknown'] ?? false)) {
        held.push(row);
        if (++read >= ROWS_READ_AHEAD || file === '-') yield* held.splice(0);
      }
    } catch (error) {
      if (signal.aborted) return;
      const { syscall, code } = error as NodeJS.ErrnoException;
      if (!syscall) throw error;
      // The name is not quoted, since it may be a token given in place of a file.
      throw new CommandError(
        `The file cannot be read (${code}). Give its path, or - for standard input.`,
      );
    }
    if (read === 0) throw new CommandError('The input has a header and no rows.');
    isAllRead = true;
    yield* held;
  }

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

  // npm passes on the signal that the terminal has sent already, so a second one must not kill.
  function stop(): void {
    console.error('Stopping once the rows under way are stored.');
    stopping.abort();
    input.destroy();
  }
  function summarize(advice: string): void {
    const { imported, unchanged, refused } = counts;
    console[json ? 'error' : 'log'](
      `Imported: ${imported}. Already there: ${unchanged}. Refused: ${refused}.${advice}`,
    );
  }

  const rows = Readable.from(rowsOfInput(), { highWaterMark: ROWS_READ_AHEAD });
  // A later fault of the input is thrown when its rows are read.
  rows.on('error', () => undefined);
  await once(rows, 'readable');
  if (isUnusedFolder(settings.store)) {
    console.error(printable(`There is no store in ${settings.store} yet, so this makes one.`));
  }
  for (const name of SIGNALS) process.on(name, stop);
  const ofAll = (): string => (isAllRead ? ` of ${read}` : '');
  const progress = setInterval(
    () => console.error(`Done ${finished}${ofAll()} rows.`),
    PROGRESS_EVERY,
  );
  const importAll = async (core: Core): Promise<void> => {
    await checkSameGateway(core, { force });
    const { context } = await core.features.get(FEATURES.connections);
    await inOrder(rows, (row) => importRow(context, row, defaults, signal), report, signal);
  };
  try {
    await withGateway(settings, importAll, { mayCreateStore: true });
  } catch (error) {
    if (finished > 0) summarize('');
    throw error;
  } finally {
    clearInterval(progress);
    input.destroy();
  }
  const toRetry = ofAll() ? counts.failed + read - finished : 'the rest';
  summarize(toRetry ? ` Left to try again: ${toRetry}. The same command does that.` : '');
  if (counts.refused > 0 || toRetry) process.exitCode = SOME_ROWS_LEFT_OUT;
}

/**
 * Works on a few rows at a time, and reports them in their order. It stops at the signal, or once many
 * rows in a row have failed. The rows under way always finish first.
 */
async function inOrder(
  rows: AsyncIterable<Row>,
  work: (row: Row) => Promise<Result>,
  report: (result: Result) => void,
  signal: AbortSignal,
): Promise<void> {
  const running: { row: Row; result: Promise<Result>; reported: Promise<void> }[] = [];
  let failures = 0;
  try {
    for await (const row of rows) {
      while (running.length === AT_ONCE || running.some((one) => isSameAccount(one.row, row))) {
        await running[0]?.reported;
        running.shift();
      }
      if (signal.aborted || failures >= AT_ONCE) {
        const reason = signal.aborted ? '' : ': too many rows in a row failed';
        await running.at(-1)?.reported;
        return console.error(`Stopped before line ${row.line}${reason}.`);
      }
      const result = work(row);
      const reported = Promise.all([result, running.at(-1)?.reported]).then(([own]) => {
        failures = own.outcome === 'failed' ? failures + 1 : 0;
        report(own);
      });
      // A rejection is thrown when its turn comes, and must not end the process before that.
      reported.catch(() => undefined);
      running.push({ row, result, reported });
    }
  } finally {
    await Promise.allSettled(running.map(({ result }) => result));
    await running.at(-1)?.reported;
  }
}

async function importRow(
  context: Context,
  row: Row,
  defaults: Fields,
  signal: AbortSignal,
): Promise<Result> {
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

function onDelay(): void {
  console.error(
    'A token in the file is spent, and its successor is not stored yet: the store is full or down, or the provider is. This command keeps trying for an hour, and killing it loses the token.',
  );
}

/** Two rows for one account take turns, so that the first is imported and a repeat is passed over. */
function isSameAccount(one: Row, other: Row): boolean {
  if (!('fields' in one && 'fields' in other)) return false;
  return (['refreshToken', 'accountId'] as const).some(
    (name) => name in one.fields && one.fields[name] === other.fields[name],
  );
}
