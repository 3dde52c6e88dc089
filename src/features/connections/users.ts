// What becomes of connections when their user is exported or erased, or a client or provider changes.
import pLimit from 'p-limit';
import { type Providers, serverOf } from '../../core/providers/providers.js';
import type { Erased, FeatureData } from '../../core/session/user-data.js';
import { distinct } from '../../core/store/distinct.js';
import {
  changeOfUser,
  type Client,
  type ClientChange,
  type LeftBehind,
  prefixOf,
} from '../../core/store/durable/clients.js';
import type { Envelope } from '../../core/store/durable/durable-records.js';
import { changeOwner, deleteConnection } from './changes.js';
import {
  CONNECTION_KIND,
  connectionOf,
  type ConnectionRecord,
  type HeldConnection,
  isSameOwner,
  type Owner,
} from './connection-records.js';
import { oldestFirst } from './connections.js';
import { type Context, linksTag } from './context.js';
import { lastErasure, userAsOwner } from './owners.js';

const DELETIONS_AT_ONCE = 32;

export async function exportUser(context: Context, userId: string): Promise<Partial<FeatureData>> {
  const connections = (await recordsOfUser(context, userId)).sort(oldestFirst).map((record) => ({
    ...connectionOf(record),
    ...(!context.connectors.of(record) && { dormant: true as const }),
  }));
  const connectLinks = [];
  for await (const [, link] of distinct(context.links.pages(linksTag(context, userId)))) {
    connectLinks.push({ connector: link.connector, label: link.label, metadata: link.metadata });
  }
  return { connections, connectLinks };
}

/** Deletes all that a user owns. The erasure's marker comes first, to stop a save under way. */
export async function eraseUser(context: Context, userId: string): Promise<Partial<Erased>> {
  const records = await recordsOfUser(context, userId);
  const limit = pLimit(DELETIONS_AT_ONCE);
  // One that is transferred meanwhile stays with its new owner.
  const deleted = await limit
    .map(records, (one) => deleteConnection(context, one.id, one))
    .finally(limit.clearQueue);
  let connectLinks = 0;
  for await (const [key] of distinct(context.links.pages(linksTag(context, userId)))) {
    if (await context.links.remove(key)) connectLinks++;
  }
  return { connections: deleted.filter(Boolean).length, connectLinks };
}

/** The server of a provider that was removed under format 2 is not known, so there the id decides. */
async function recordsOfUser(context: Context, userId: string): Promise<ConnectionRecord[]> {
  const isRemoved = context.providers.isOfUnknownProvider(userId);
  const found: ConnectionRecord[] = [];
  for await (const record of context.index.all(userId)) {
    const isSameUser = isSameOwner(record, userAsOwner(context, userId));
    if (isSameUser || (isRemoved && record.ownerServer !== undefined)) found.push(record);
  }
  return found;
}

/** Undefined for an imported connection that an erasure has overtaken. */
export async function afterErasures(
  context: Context,
  envelope: Envelope,
): Promise<Envelope | undefined> {
  if (envelope.kind !== CONNECTION_KIND) return envelope;
  const record = envelope.value as ConnectionRecord;
  if (await predatesErasure(context, record)) return undefined;
  // An export that ran during a transfer may lack the entry, and then no erasure would find the record.
  if (record.entry) await context.index.add(record, record.entry);
  return envelope;
}

/** Those whose connector has another client now, and those whose user has another id or server. */
export async function* connectionsLeftBehind(
  context: Context,
  changes: readonly ClientChange[],
): AsyncGenerator<LeftBehind> {
  const records = context.records.unchecked;
  const replaced = changes.filter(({ successor }) => successor).map(({ earlier }) => earlier);
  const pages = replaced.length > 0 ? records.pages() : records.readablePages();
  // A connection that is listed twice must not move twice.
  for await (const [key, record] of distinct(pages)) {
    const drop = (): Promise<string> => dropConnection(context, record);
    const isItsClient = ({ kind, id, binding }: Client): boolean =>
      kind === 'connector' && id === record.connector && binding === record.binding;
    const owner = newOwnerOf(record, changes, context.providers);
    if (owner) yield { carry: () => move(context, { key, record }, owner), drop };
    else if (replaced.some(isItsClient)) {
      // The provider takes a refresh token only from the client that it was issued to.
      const line = `Kept the connection ${record.id} dormant: its token is the earlier client's`;
      yield { carry: () => Promise.resolve(line), drop };
    }
  }
}

async function dropConnection(context: Context, { id }: ConnectionRecord): Promise<string> {
  await deleteConnection(context, id);
  return `Dropped the connection ${id}`;
}

async function move(context: Context, held: HeldConnection, to: Owner): Promise<string> {
  const moved = { ...held.record, ...to };
  // An import cannot tell that the owner was erased under their new id.
  if (await predatesErasure(context, moved)) {
    return `${await dropConnection(context, moved)}, whose owner has been erased`;
  }
  let line = `Gave the connection ${moved.id} to ${to.owner}`;
  const { found } = await context.index.locate(moved);
  if (found && found.id !== moved.id) {
    // A token that works must not give way to one that the provider has refused.
    if (found.status === 'active' || moved.status === 'lost') {
      return `${await dropConnection(context, moved)}, whose account is ${found.id} now`;
    }
    line += `. ${await dropConnection(context, found)}, which was the same account's and was lost`;
  }
  await changeOwner(context, held, to);
  return line;
}

function newOwnerOf(
  { owner, ownerServer }: Owner,
  changes: readonly ClientChange[],
  providers: Providers,
): Owner | undefined {
  if (ownerServer === undefined) return undefined;
  const unlessSame = (id: string, server: string | undefined): Owner | undefined =>
    id === owner && server === ownerServer ? undefined : { owner: id, ownerServer: server };
  // Format 2 recorded the further providers without their servers.
  const change = changeOfUser(
    owner,
    changes.filter(
      ({ earlier }) =>
        earlier.kind === 'provider' && (earlier.server ?? ownerServer) === ownerServer,
    ),
  );
  if (change) {
    const { earlier, successor } = change;
    const subject = owner.slice(prefixOf(earlier).length);
    return successor && unlessSame(prefixOf(successor) + subject, successor.server);
  }
  // Nor did it record the default provider, or those that had been removed.
  const present = providers.ofUserId(owner);
  if (serverOf(present.settings) === ownerServer || providers.isOfUnknownProvider(owner)) {
    return undefined;
  }
  const demoted = providers.all.find(({ settings }) => serverOf(settings) === ownerServer);
  return demoted && present.isDefault
    ? { owner: demoted.qualify(owner), ownerServer }
    : { owner, ownerServer: serverOf(present.settings) };
}

async function predatesErasure(context: Context, record: ConnectionRecord): Promise<boolean> {
  return record.revision <= ((await lastErasure(context, record))?.at ?? 0);
}
