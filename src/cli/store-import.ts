import type { Core } from '../core/gateway/core.js';
import { clientsOf } from '../core/providers/providers.js';
import {
  afterErasure,
  type Erasure,
  ERASURE_KIND,
  joinErasures,
  joinUserRecords,
  USER_KIND,
  type UserRecord,
} from '../core/session/user-records.js';
import { changesOf, type Client, isKnown, isSameClient } from '../core/store/durable/clients.js';
import type { Envelope } from '../core/store/durable/durable-records.js';
import {
  knownClients,
  NAMESPACE_KIND,
  type NamespaceRecord,
} from '../core/store/durable/namespace.js';
import { RefusedError } from '../core/util/errors.js';
import { CommandError, printable } from './command.js';
import type { Outcome, SealedRecords } from './sealed-records.js';

interface StoreImport {
  add(key: string, given: Envelope): Promise<Outcome | 'erased'>;
  /** Applies imported erasures to what this store held. Rejects if the gateway would miss a record. */
  finish(): Promise<void>;
}

/** Adds another store's records to this one, and brings back nothing that was erased in either. */
export function startImport(core: Core, records: SealedRecords, force: boolean): StoreImport {
  const { namespace, userStatuses, erasures, features } = core;
  const sources: NamespaceRecord[] = [];
  let claim: Promise<void> | undefined;
  let hasBegun = false;
  let hasErasures = false;

  async function add(key: string, given: Envelope): Promise<Outcome | 'erased'> {
    const source = given.kind === NAMESPACE_KIND ? (given.value as NamespaceRecord) : undefined;
    if (source && !namespace.isOurs(source)) {
      console.error(`These records are from ${printable(source.url)}.`);
    }
    await (claim ??= begin(source));
    // The namespace in this store keeps its own owner.
    if (source) {
      sources.push(source);
      return 'unchanged';
    }
    if (given.kind === ERASURE_KIND) {
      hasErasures = true;
      return records.put(key, given as Envelope<Erasure>, joinErasures);
    }
    const envelope = await unerased(given);
    if (!envelope) return 'erased';
    const outcome =
      envelope.kind === USER_KIND
        ? await records.put(key, envelope as Envelope<UserRecord>, joinUserRecords)
        : await records.put(key, envelope);
    // An erasure that ran meanwhile may not have found this record.
    if (outcome === 'written') await applyErasure(key, envelope);
    if (envelope.kind === USER_KIND && outcome !== 'unreadable') {
      await userStatuses.updateSessionsOf((envelope.value as UserRecord).id);
    }
    return outcome;
  }

  async function finish(): Promise<void> {
    if (!hasBegun) return;
    if (hasErasures) {
      for await (const record of records.all()) {
        await applyErasure(record.key, records.open(record));
      }
      await userStatuses.updateSessionsOf();
    }
    for (const source of [undefined, ...sources]) await noteImport(source);
    await namespace.claim().catch((error: unknown) => {
      if (!(error instanceof RefusedError)) throw error;
      throw new CommandError(`The records were imported, but the gateway stops. ${error.message}`);
    });
  }

  /** The note comes before any write too, so that an import which is cut short hides no ban. */
  async function begin(source: NamespaceRecord | undefined): Promise<void> {
    if (source && !force && wouldMiss(source) && (await namespace.owner())?.service) {
      throw new CommandError(
        'Nothing was imported: the export was made under another client id or provider, and its records would stop the service. Stop the service, import with --force, and then run "lwa-gateway store rebind".',
      );
    }
    await namespace.claim();
    await noteImport(source);
    hasBegun = true;
  }

  /** Whether the other store's records were made under clients that these settings have replaced. */
  function wouldMiss({ clients = [] }: NamespaceRecord): boolean {
    const present = clientsOf(core.providers, core.settings.connectors);
    return changesOf(clients, present).some(({ successor }) => successor);
  }

  /** Notes that records came from another store, whose clients may not be ours. */
  async function noteImport(theirs: Partial<NamespaceRecord> = {}): Promise<void> {
    await namespace.update((current) => {
      const imported = knownClients(theirs);
      // A client that was removed here and not there may have brought records again.
      const known = knownClients(current).filter(
        (each) => !each.isRemoved || !isKnown(each, imported),
      );
      const added = imported.filter((client) => !known.some((each) => isSameClient(each, client)));
      const clients = [...known, ...added.map((each): Client => ({ ...each, isImported: true }))];
      const renamed = current.renamed ?? theirs.renamed ?? [];
      return { ...current, clients, renamed, isScanned: false };
    });
  }

  async function applyErasure(key: string, envelope?: Envelope): Promise<void> {
    if (!envelope || (await unerased(envelope)) === envelope) return;
    await records.amend(key, unerased);
  }

  /** What may stay of a record: itself, a part of it, or nothing. */
  async function unerased(envelope: Envelope): Promise<Envelope | undefined> {
    if (envelope.kind === USER_KIND) {
      const user = envelope.value as UserRecord;
      const value = afterErasure(user, await erasures.lastOf(user.id));
      return value === user ? envelope : value && { ...envelope, value };
    }
    for (const feature of await features.withRecords()) {
      const kept = feature.afterErasures ? await feature.afterErasures(envelope) : envelope;
      if (kept !== envelope) return kept;
    }
    return envelope;
  }

  return { add, finish };
}
