// The one place where a connection is made, changed or deleted, each time with its event.
import type { AboutConnection } from '../../core/session/gateway-event.js';
import { distinct } from '../../core/store/distinct.js';
import { retryConflicts } from '../../core/store/records.js';
import { GatewayError } from '../../core/util/errors.js';
import type { ConnectionChange } from './arguments.js';
import {
  connectionOf,
  type ConnectionRecord,
  hasSameDetails,
  type HeldConnection,
  isSameOwner,
  isUnplaced,
  keyOfId,
  noSuchConnection,
  type Owner,
  withDetails,
} from './connection-records.js';
import type { Context } from './context.js';
import {
  type Erasure,
  isErasedSince,
  namedOwner,
  ownerDeleted,
  refuseIfBanned,
  refuseIfErased,
} from './owners.js';

type Outcome = 'created' | 'renewed' | 'updated' | 'expiring' | 'lost' | 'deleted';

/** What becomes of a record, or undefined to leave it. It may be asked more than once. */
type Decide = (
  current: ConnectionRecord | undefined,
) => [Outcome, Omit<ConnectionRecord, 'revision'>] | undefined;

const MESSAGES: Record<Outcome, string> = {
  created: 'An account was connected',
  renewed: 'A connection was renewed',
  updated: "A connection's owner, label or metadata was changed",
  expiring: "A connection's consent ends within 30 days",
  lost: "The provider refused a connection's token. Its owner must connect the account again",
  deleted: 'A connection was deleted',
};

/** It finds a dormant connection too. */
export async function findStored(
  { records }: Context,
  id: string,
): Promise<HeldConnection | undefined> {
  const key = keyOfId(records, id);
  const record = key === undefined ? undefined : await records.read(key);
  return key && record?.id === id ? { key, record } : undefined;
}

/** Resolves to the record as this call changed or deleted it, or to undefined if it did neither. */
export function changeConnection(
  context: Context,
  key: string,
  decide: Decide,
): Promise<ConnectionRecord | undefined> {
  const { records, events, logger, metrics } = context;
  return retryConflicts(async () => {
    const current = await records.read(key);
    const [outcome, planned] = decide(current) ?? [];
    if (!outcome || !planned) return undefined;
    const revision = Math.max((current?.revision ?? 0) + 1, Date.now());
    const next = { ...planned, revision };
    // If a process died after its write, only this record shows that the link was used.
    if (current?.link && (outcome === 'deleted' || next.link !== current.link)) {
      await spendLink(context, current.link);
    }

    /** Resolves to false if another change came first. */
    const write = async (): Promise<boolean> => {
      if (!current) return records.create(key, next);
      const isUnchanged = (latest: ConnectionRecord): boolean =>
        latest.id === current.id && latest.revision === current.revision;
      if (outcome === 'deleted') return (await records.remove(key, isUnchanged)) !== undefined;
      let written: ConnectionRecord | undefined;
      const result = await records.update(key, (latest) => {
        // A refresh may have come between, and its tokens must stay.
        const replanned = isUnchanged(latest) ? decide(latest)?.[1] : undefined;
        written = replanned && { ...replanned, revision };
        return written ?? latest;
      });
      return result !== undefined && result === written;
    };

    const data = { connection: connectionOf(next), revision };
    const event = await events.expect({ type: `connection.${outcome}`, data });
    if (await write()) {
      const { id, connector, owner } = next;
      metrics.count('connection', outcome);
      const fields = { event: 'connection', outcome, connectionId: id, connector, owner };
      logger[outcome === 'lost' ? 'warn' : 'info'](fields, MESSAGES[outcome]);
      await event.confirm();
      return next;
    }
    await event.cancel();
    return false;
  });
}

/** Once a link's connection is written, and again before that stops naming the link. */
export async function spendLink({ links }: Context, id: string): Promise<void> {
  await links.update(links.keyOf(id), (link) =>
    link.takenBy && !link.pending
      ? link
      : { ...link, takenBy: link.takenBy ?? id, pending: undefined },
  );
}

/** Resolves to whether this call deleted it. With `of`, it must still be that owner's. The provider is not told. */
export async function deleteConnection(context: Context, id: string, of?: Owner): Promise<boolean> {
  const key = keyOfId(context.records, id);
  if (key === undefined) return false;
  const record = await changeConnection(context, key, (current) =>
    current?.id === id && isSameOwner(current, of ?? current) ? ['deleted', current] : undefined,
  );
  if (!record) return false;
  const { receipts, index, limit } = context;
  const removeReceipts = async (): Promise<void> => {
    for await (const [found, { connection }] of distinct(receipts.readablePages(key))) {
      if (connection === key) await receipts.remove(found);
    }
  };
  // A receipt or an index entry that stays holds only hashes, and counts for nothing without its connection.
  await Promise.allSettled([removeReceipts(), index.removeAll(id), limit.noteDeletion(record)]);
  return true;
}

/** An erasure writes its marker and then lists, so it either finds this write or is found here. */
export async function keepUnlessErased(
  context: Context,
  written: ConnectionRecord,
  known: Erasure,
): Promise<ConnectionRecord> {
  if (!(await isErasedSince(context, written, known?.at))) return written;
  await deleteConnection(context, written.id, written);
  throw ownerDeleted();
}

/** Judges an event whose process died before it could confirm the change. */
export async function hasHappened(
  { records }: Context,
  type: string,
  { connection: { id }, revision }: AboutConnection,
): Promise<boolean> {
  const record = await records.read(keyOfId(records, id) ?? '');
  if (type === 'connection.deleted') return record?.id !== id;
  return record?.id === id && record.revision >= revision;
}

/** Rejects with a 404, and for a transfer also with a 409 or a 403. With `of`, it must be that owner's. */
export async function updateConnection(
  context: Context,
  id: string,
  change: ConnectionChange,
  of?: Owner,
): Promise<ConnectionRecord> {
  const held = await findStored(context, id);
  if (!held) throw noSuchConnection();
  const { owner = held.record.owner, ownerIsUser } = change;
  // An owner that is only repeated keeps its kind, so no user loses a connection.
  if (owner !== held.record.owner || ownerIsUser !== undefined) {
    const to = { ownerServer: undefined, ...(await namedOwner(context, owner, ownerIsUser)) };
    const moved = !isSameOwner(to, held.record) && (await transfer(context, held, to, change));
    if (moved) return moved;
  }
  let { record } = held;
  const written = await changeConnection(context, held.key, (current) => {
    if (current?.id !== id || (of && !isSameOwner(current, of))) throw noSuchConnection();
    record = current;
    const next = withDetails(current, change);
    return hasSameDetails(next, current) ? undefined : ['updated', next];
  });
  return written ?? record;
}

/** Resolves to undefined if another call has just made the same transfer. */
async function transfer(
  context: Context,
  held: HeldConnection,
  owner: Owner,
  change: ConnectionChange,
): Promise<ConnectionRecord | undefined> {
  const [{ index, limit }, { record }] = [context, held];
  const moved = { ...record, ...owner };
  const erasure = await refuseIfErased(context, owner);
  await refuseIfBanned(context, owner);
  const reservation = await limit.reserve(owner, index.accountOf(moved));
  let mayHaveMoved = false;
  try {
    const { found } = await index.locate(moved, () => isUnplaced(record));
    if (found?.id === record.id) return undefined;
    if (found) {
      const text = `The new owner has this account already, as ${found.id}. Delete one of the two connections first.`;
      throw new GatewayError('already_connected', 409, text);
    }
    if (!reservation.hasRoom) throw limit.error();
    mayHaveMoved = true;
    const written = await changeOwner(context, held, owner, change);
    if (!written) throw noSuchConnection();
    return await keepUnlessErased(context, written, erasure);
  } finally {
    await reservation.release(mayHaveMoved);
  }
}

/** It refuses no owner. Resolves to undefined if the connection has gone. */
export async function changeOwner(
  context: Context,
  { key, record }: HeldConnection,
  owner: Owner,
  change: ConnectionChange = {},
): Promise<ConnectionRecord | undefined> {
  const { index, limit } = context;
  const entry = await index.add({ ...record, ...owner });
  let before = record;
  const written = await changeConnection(context, key, (current) => {
    if (current?.id !== record.id) return undefined;
    before = current;
    return ['updated', { ...withDetails(current, change), ...owner, entry }];
  });
  await Promise.all([index.remove(written ? before.entry : entry), limit.noteDeletion(before)]);
  return written;
}
