// What code, the command line and the admin API can do with a gateway's connections.
import type { Connection } from '../../core/session/gateway-event.js';
import { MINUTE } from '../../core/util/clock.js';
import { GatewayError, unavailable } from '../../core/util/errors.js';
import {
  checkedChange,
  checkedFilter,
  checkedId,
  checkedImport,
  checkedLink,
  type ConnectionChange,
  type ConnectionFilter,
  type ConnectionImport,
  type ConnectLinkOptions,
} from './arguments.js';
import { deleteConnection, updateConnection } from './changes.js';
import { connectionOf } from './connection-records.js';
import { findConnection, getConnection, listConnections } from './connections.js';
import type { Context } from './context.js';
import { importConnection } from './imports.js';
import { type ConnectLink, createLink } from './links.js';
import { refuseIfBanned } from './owners.js';
import { revive } from './saves.js';
import type { ConnectionTokens } from './tokens.js';

/**
 * Connected accounts, on every replica. A bad argument rejects with a `TypeError`, and an outage
 * with a 503 `GatewayError`. None of these calls asks who is signed in: compare `owner` yourself.
 */
export interface ConnectionControl {
  /** Oldest first. */
  list(filter?: ConnectionFilter): Promise<Connection[]>;
  get(id: string): Promise<Connection | undefined>;
  /** A token with five minutes left, or half its life. Rejects with a 404, or 409 `connection_lost`. */
  accessToken(id: string): Promise<string>;
  /** Keeps a refresh token once the provider accepts it. Otherwise it is a 400 `invalid_grant`. */
  import(connection: ConnectionImport): Promise<Connection>;
  /** Labels or transfers a connection, whose id stays. Rejects with a 404, or 409 `already_connected`. */
  update(id: string, change: ConnectionChange): Promise<Connection>;
  /** Makes a link with which somebody who has no login here connects one account. */
  link(options: ConnectLinkOptions): Promise<ConnectLink>;
  /** Resolves to whether there was such a link. A connection that it has made stays. */
  withdrawLink(id: string): Promise<boolean>;
  /** Asks the provider now, even about a lost connection. Resolves to the connection as it then is. */
  check(id: string): Promise<Connection | undefined>;
  /** Resolves to whether there was such a connection. The consent stays at the provider. */
  delete(id: string): Promise<boolean>;
  /** The Selling Partner API's token for calls that act for no seller. */
  grantlessToken(connector: string, scope: string): Promise<string>;
}

export function connectionControl(context: Context, tokens: ConnectionTokens): ConnectionControl {
  const { links, connectors } = context;
  return {
    list: async (filter) => listConnections(context, checkedFilter(filter)),
    get: async (id) => getConnection(context, checkedId(id)),
    accessToken: async (id) => (await tokens.forWorker(checkedId(id))).accessToken,
    import: async (row) =>
      connectionOf((await importConnection(context, checkedImport(row))).record),
    update: async (id, change) =>
      connectionOf(await updateConnection(context, checkedId(id), checkedChange(change))),
    link: async (options) => createLink(context, checkedLink(options)),
    withdrawLink: async (id) => !!(await links.remove(links.keyOf(checkedId(id)))),
    async check(id) {
      const held = await findConnection(context, checkedId(id));
      if (!held) return undefined;
      await refuseIfBanned(context, held.record);
      if (held.record.status === 'lost') await revive(context, held.key);
      else {
        await tokens.refresh(held).catch((error: unknown) => {
          if (!(error instanceof GatewayError) || error.status >= 500) throw error;
        });
      }
      const expiry = await tokens.secretExpiry(held);
      if (expiry) throw unavailable(expiry, MINUTE);
      return getConnection(context, id);
    },
    delete: async (id) => deleteConnection(context, checkedId(id)),
    grantlessToken: async (connector, scope) =>
      (await tokens.grantless(connectors.named(connector), scope)).accessToken,
  };
}
