import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { SECOND } from '../../common/clock.js';
import type { Settings } from '../../config/settings.js';
import { CommandError } from '../command.js';
import { checkSameGateway } from '../same-gateway.js';
import { isUnusedFolder } from '../store-folder.js';
import { printable } from '../terminal.js';
import { withGateway } from '../with-gateway.js';
import type { Fields } from './fields.js';
import { Importer, type Result } from './importer.js';
import { readRows } from './rows.js';

const PROGRESS_EVERY = 2 * SECOND;
/** Status 1 is a command that could not run. */
const SOME_ROWS_LEFT_OUT = 2;

interface ImportOptions {
  /** For rows that have no value of their own. */
  readonly defaults: Fields;
  readonly ignoresUnknown: boolean;
  readonly json: boolean;
  readonly force: boolean;
}

async function readInput(file: string): Promise<Buffer> {
  if (file === '-') return buffer(process.stdin);
  // The name is not quoted, since it may be a token given in place of a file.
  return readFile(file).catch((error: unknown) => {
    const { code = 'unknown error' } = error as { code?: string };
    throw new CommandError(
      `The file cannot be read (${code}). Give its path, or - for standard input.`,
    );
  });
}

/** `lwa-gateway connections import` */
export async function importFile(
  settings: Settings,
  file: string,
  { defaults, ignoresUnknown, json, force }: ImportOptions,
): Promise<void> {
  if (!settings.connectors?.length) {
    throw new CommandError("These settings have no connectors. Give the service's --config file.");
  }
  const rows = readRows(await readInput(file), ignoresUnknown);
  if (rows.length === 0) throw new CommandError('The input has a header and no rows.');
  if (isUnusedFolder(settings.store)) {
    console.error(printable(`There is no store in ${settings.store} yet, so this makes one.`));
  }

  const counts = { imported: 0, unchanged: 0, refused: 0, failed: 0 };
  const linesById = new Map<string, number>();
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

  const progress = setInterval(
    () => console.error(`Done ${finished} of ${rows.length} rows.`),
    PROGRESS_EVERY,
  );
  await withGateway(
    settings,
    async (core) => {
      await checkSameGateway(core, { force });
      for await (const result of new Importer(core, defaults).run(rows)) report(result);
    },
    { mayCreateStore: true },
  ).finally(() => clearInterval(progress));

  const { imported, unchanged, refused, failed } = counts;
  const toRetry = failed + rows.length - finished;
  const untried = rows[finished];
  if (untried) console.error(`Stopped before line ${untried.line}: too many rows in a row failed.`);
  const advice = toRetry > 0 ? ` Left to try again: ${toRetry}. The same command does that.` : '';
  console[json ? 'error' : 'log'](
    `Imported: ${imported}. Already there: ${unchanged}. Refused: ${refused}.${advice}`,
  );
  if (refused + toRetry > 0) process.exitCode = SOME_ROWS_LEFT_OUT;
}
