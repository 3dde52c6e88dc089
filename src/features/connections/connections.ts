// Finding and listing connections. The arguments have been checked. A connection whose connector has
// gone, or has another client now, is dormant: it is kept, but can only be deleted.
import type { Connection } from '../../core/session/gateway-event.js';
import { type Session, teamsOf } from '../../core/session/session-records.js';
import { GatewayError } from '../../core/util/errors.js';
import { message } from '../../core/util/messages.js';
import type { ConnectionFilter } from './arguments.js';
import { findStored } from './changes.js';
import { type RecordPage, recordsOf } from './connection-index.js';
import {
  connectionOf,
  type ConnectionRecord,
  endsSoon,
  type HeldConnection,
  isSameOwner,
  noSuchConnection,
  type Owner,
  TAGS,
} from './connection-records.js';
import type { Connector } from './connectors.js';
import type { Context } from './context.js';
import { namedOwner, userAsOwner } from './owners.js';

/** The connection with this id, if it matches the filter. */
export async function findConnection(
  context: Context,
  id: string,
  filter: ConnectionFilter = {},
): Promise<HeldConnection | undefined> {
  const held = await findStored(context, id);
  return held && matches(context, held.record, filter) ? held : undefined;
}

export async function getConnection(
  context: Context,
  id: string,
  filter?: ConnectionFilter,
): Promise<Connection | undefined> {
  const held = await findConnection(context, id, filter);
  return held && connectionOf(held.record);
}

/** The connection that `reconnect` names, if it names any. Another owner's is a 404. */
export async function toRenew(
  context: Context,
  { id: connector }: Connector,
  { owner, ownerIsUser }: ConnectionFilter,
  id: string | undefined,
): Promise<ConnectionRecord | undefined> {
  if (id === undefined) return undefined;
  const found = await findConnection(context, id, { owner, ownerIsUser, connector });
  if (!found) throw noSuchConnection();
  return found.record;
}

/** What a signed-in user owns, which is nothing that the app has named with the same text. */
export function ownedBy(userId: string, connector?: string): ConnectionFilter {
  return { owner: userId, ownerIsUser: true, connector };
}

/** In no order. It reads no further than its caller does. */
export async function* matching(
  context: Context,
  filter: ConnectionFilter,
): AsyncGenerator<ConnectionRecord> {
  await checkOwner(context, filter);
  for await (const record of recordsOf((cursor) => pageOf(context, filter, cursor))) {
    if (matches(context, record, filter)) yield record;
  }
}

/** Oldest first. */
export async function listConnections(
  context: Context,
  filter: ConnectionFilter,
): Promise<Connection[]> {
  const found: ConnectionRecord[] = [];
  for await (const record of matching(context, filter)) found.push(record);
  return found.sort(oldestFirst).map(connectionOf);
}

/**
 * A part of the list, at a cost that does not grow with the store. One may come on two pages. The
 * cursor is the store's own, and is present while there may be more, even when the page is empty.
 */
export async function pageOfConnections(
  context: Context,
  filter: ConnectionFilter,
  from?: string,
): Promise<{ connections: Connection[]; cursor: string | undefined }> {
  await checkOwner(context, filter);
  const { records, cursor } = await pageOf(context, filter, from);
  const found = [...new Map(records).values()].filter((one) => matches(context, one, filter));
  return { connections: found.sort(oldestFirst).map(connectionOf), cursor };
}

// Who may do what with a connection. Its user and a team's managers may change it, and a team's members
// may see it and call through it. To anybody else it does not exist.

type Access = 'member' | 'manager' | undefined;

export function accessToTeam({ record }: Session, team: string): Access {
  const teams = teamsOf(record);
  return Object.hasOwn(teams, team) ? teams[team] : undefined;
}

/** A team never reaches a user's connections, even if its name is that user's id. */
function accessTo(context: Context, session: Session, owner: Owner): Access {
  if (owner.ownerServer === undefined) return accessToTeam(session, owner.owner);
  return isSameOwner(owner, userAsOwner(context, session.record.user.id)) ? 'manager' : undefined;
}

export async function findUsable(
  context: Context,
  session: Session,
  id: string,
  connector?: string,
): Promise<HeldConnection | undefined> {
  const held = await findConnection(context, id, { connector });
  return held && accessTo(context, session, held.record) ? held : undefined;
}

/** As `findUsable`, but rejects with a 403 for a member. */
export async function findManaged(
  ...[context, session, ...which]: Parameters<typeof findUsable>
): Promise<HeldConnection | undefined> {
  const held = await findUsable(context, session, ...which);
  if (held && accessTo(context, session, held.record) !== 'manager') throw notManager();
  return held;
}

export function notManager(): GatewayError {
  return new GatewayError('access_denied', 403, message('error.notManager'));
}

/** A mistaken user id is refused, unless connections were stored under it: they can still be found. */
async function checkOwner(
  context: Context,
  { owner, ownerIsUser }: ConnectionFilter,
): Promise<void> {
  if (owner === undefined) return;
  await namedOwner(context, owner, ownerIsUser).catch(async (error: unknown) => {
    for await (const record of context.index.all(owner)) {
      if (record.ownerServer !== undefined) return;
    }
    throw error;
  });
}

function matches(context: Context, record: ConnectionRecord, filter: ConnectionFilter): boolean {
  const { owner, ownerIsUser, connector, status, dormant = false } = filter;
  const isOfUser = record.ownerServer !== undefined;
  return (
    dormant === !context.connectors.of(record) &&
    (connector ?? record.connector) === record.connector &&
    (status === 'expiring'
      ? endsSoon(record, context.clock())
      : (status ?? record.status) === record.status) &&
    (ownerIsUser ?? isOfUser) === isOfUser &&
    (owner === undefined || isSameOwner(record, isOfUser ? userAsOwner(context, owner) : { owner }))
  );
}

/** A page of the shortest list that has every match. */
function pageOf(
  { records, index }: Context,
  { owner, connector }: ConnectionFilter,
  cursor: string | undefined,
): Promise<RecordPage> {
  if (owner !== undefined) return index.page(owner, cursor);
  return records.page(connector && TAGS.connector(connector), cursor);
}

export function oldestFirst(one: ConnectionRecord, other: ConnectionRecord): number {
  return one.createdAt - other.createdAt || (one.id < other.id ? -1 : 1);
}
