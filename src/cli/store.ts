import { existsSync } from 'node:fs';
import type { Settings } from '../config/settings.js';
import type { Core } from '../core/gateway/core.js';
import type { Envelope } from '../core/store/durable/durable-records.js';
import { NAMESPACE_KIND } from '../core/store/durable/namespace.js';
import { SECOND } from '../core/util/clock.js';
import { counted, type Flags, must, printable } from './command.js';
import { readExport, writeExport } from './export-file.js';
import { type Outcome, type SealedRecord, SealedRecords } from './sealed-records.js';
import { startImport } from './store-import.js';
import {
  checkSameGateway,
  type Invocation,
  isUnusedFolder,
  operandOf,
  storeCommand,
  withGateway,
} from './with-gateway.js';

const HELP = `Usage: lwa-gateway store export <file>
       lwa-gateway store import <file>
       lwa-gateway store reseal
       lwa-gateway store takeover
       lwa-gateway store rebind [--drop]

Looks after the durable records, such as roles and bans, while the service runs
or not. Give it the service's settings. After an interruption, run it again.

  export            Write the records, still sealed, to a file, or with - to
                    standard output. Sessions are not among them
  import            Add an export's records to LWA_STORE, which may be another
                    kind of store. A later change or an erasure stays
  reseal            Seal every record with the first LWA_SESSION_SECRET, so that
                    the other secrets and LWA_RETIRED_SECRETS can go
  takeover          After a move: give the namespace to this LWA_BASE_URL, and
                    end the sessions of the earlier one
  rebind            After a change of client id or provider: carry bans, roles
                    and users' connections over. Stop the service first

  --drop            With rebind: delete those records instead, as when the new
                    provider has other people under the same ids
  --force           Import although the service, or the export, had other settings`;

const OPTIONS = { force: { type: 'boolean' }, drop: { type: 'boolean' } } as const;
const RECORDS_AT_ONCE = 32;
const countOf = (count: number): string => counted(count, 'record');

type StoreInvocation = Invocation<typeof OPTIONS>;
/** What an action is given. `file` is its operand, if it takes one. */
type Call = Flags<typeof OPTIONS> & { core: Core; file: string };

export const command = storeCommand(HELP, OPTIONS, {
  export: action(exportFile, 'one file, or - for standard output'),
  import: importAction,
  reseal: action(reseal),
  takeover: action(takeover),
  rebind: action(rebind),
});

function argumentsOf(invocation: StoreInvocation, operand?: string): [file: string, Settings] {
  must(invocation.action === 'rebind' || !invocation.flags.drop, 'Only rebind takes --drop.');
  return [operandOf(invocation, operand), invocation.settings()];
}

function action(act: (call: Call) => Promise<void>, operand?: string) {
  return (invocation: StoreInvocation): Promise<void> => {
    const [file, settings] = argumentsOf(invocation, operand);
    return withGateway(settings, (core) => act({ ...invocation.flags, file, core }));
  };
}

/** The one action that may make a store, so it looks for its file first. */
function importAction(invocation: StoreInvocation): Promise<void> {
  const [file, settings] = argumentsOf(invocation, 'one file, or - for standard input');
  const isThere = file === '-' || existsSync(file);
  must(isThere, `This user finds no such file: ${printable(file)}. Check the path.`);
  const call = { ...invocation.flags, file, isNewStore: isUnusedFolder(settings.store) };
  return withGateway(settings, (core) => importFile({ ...call, core }), { mayCreateStore: true });
}

/** Counts what became of the records, and shows the progress on standard error. */
class Tally {
  readonly #outcomes = { written: 0, unchanged: 0, superseded: 0, erased: 0, unreadable: 0 };
  readonly #kinds = new Map<string, number>();
  #total = 0;
  #shownAt = Date.now();

  add(outcome: Outcome | 'erased', envelope: Envelope | undefined): void {
    // The namespace's own record is the gateway's bookkeeping, which nobody expects in a count.
    if (envelope?.kind === NAMESPACE_KIND && outcome !== 'unreadable') return;
    this.#outcomes[outcome]++;
    if (envelope && outcome === 'written') {
      this.#kinds.set(envelope.kind, (this.#kinds.get(envelope.kind) ?? 0) + 1);
    }
    this.#total++;
    if (this.#total % 1000 !== 0 && Date.now() - this.#shownAt < 2 * SECOND) return;
    this.#shownAt = Date.now();
    console.error(`${countOf(this.#total)} so far`);
  }

  summary(verb: string): string {
    const { written, unchanged, superseded, erased } = this.#outcomes;
    const kinds = [...this.#kinds].sort().map(([kind, count]) => `${kind}: ${count}`);
    let text = `${verb} ${countOf(written)}${kinds.length > 0 ? ` (${kinds.join(', ')})` : ''}.`;
    if (unchanged > 0) text += ` ${countOf(unchanged)} needed no change.`;
    if (superseded > 0) text += ` Kept the store's later change to ${countOf(superseded)}.`;
    if (erased > 0) text += ` Left out ${countOf(erased)} of users who have been erased.`;
    return text;
  }

  /** Throws if a record did not open. With a namespace, it also says if there was no record. */
  check(namespace?: string): void {
    must(
      this.#outcomes.unreadable === 0,
      `No secret opens ${countOf(this.#outcomes.unreadable)}. Add the earlier LWA_SESSION_SECRET to LWA_RETIRED_SECRETS, and run this again. If it is there already, the file or the store is damaged.`,
    );
    if (this.#total > 0 || namespace === undefined) return;
    console.error(
      `The namespace "${namespace}" holds no record. A LWA_NAMESPACE or LWA_ENDPOINT_URL that differs from the service's finds none.`,
    );
  }
}

/** A record that does not open is copied all the same, since its secret may yet be found. */
async function exportFile({ core: { durables }, file }: Call): Promise<void> {
  const [tally, records] = [new Tally(), new SealedRecords(durables)];
  async function* tallied(): AsyncGenerator<SealedRecord> {
    // The namespace's record comes first, so that an import can judge it before it writes.
    for await (const record of records.all(durables.namespace.key)) {
      const envelope = records.open(record);
      tally.add(envelope ? 'written' : 'unreadable', envelope);
      yield record;
    }
  }
  await writeExport(file, durables, tallied());
  (file === '-' ? console.error : console.log)(tally.summary('Exported'));
  tally.check(durables.keys.namespace);
}

async function importFile(call: Call & { isNewStore: boolean }): Promise<void> {
  const { core, file, force = false, isNewStore } = call;
  await checkSameGateway(core, { force });
  // In the wrong folder, the default location is not the service's.
  const { store } = core.settings;
  if (isNewStore) console.log(`There was no store in ${store}, so a new one was made.`);
  const [tally, records] = [new Tally(), new SealedRecords(core.durables)];
  const job = startImport(core, records, force);
  await forEach(readExport(file, core.durables.keys), async (record) => {
    const envelope = records.open(record);
    tally.add(envelope ? await job.add(record.key, envelope) : 'unreadable', envelope);
  }).finally(() => job.finish());
  console.log(tally.summary('Imported'));
  tally.check();
}

async function reseal({ core: { durables } }: Call): Promise<void> {
  const [tally, records] = [new Tally(), new SealedRecords(durables)];
  await forEach(records.all(), async (record) => {
    tally.add(await records.reseal(record.key), records.open(record));
  });
  console.log(tally.summary('Resealed'));
  tally.check(durables.keys.namespace);
}

async function takeover({ core: { storeControl, namespace, settings } }: Call): Promise<void> {
  const previousUrl = await storeControl.takeover();
  const urls = namespace.urls.join(', ');
  const outcome = previousUrl
    ? `now belongs to ${urls}. The sessions of ${printable(previousUrl)} have ended`
    : `belongs to ${urls} already`;
  const none = 'holds no record. The sessions of any other URL have ended';
  const owner = await namespace.owner();
  console.log(`The namespace "${settings.namespace}" ${owner ? outcome : none}.`);
}

async function rebind({ core, drop = false }: Call): Promise<void> {
  const lines = await core.storeControl.rebind({ drop });
  console.log(lines.map(printable).join('\n') || 'No record was left behind.');
}

/** Works on several records at once, since each write waits for a server or a disk. */
async function forEach(
  records: AsyncIterable<SealedRecord>,
  work: (record: SealedRecord) => Promise<void>,
): Promise<void> {
  const workers = Array.from({ length: RECORDS_AT_ONCE }, async () => {
    for await (const record of records) await work(record);
  });
  for (const result of await Promise.allSettled(workers)) {
    if (result.status === 'rejected') throw result.reason;
  }
}
