// How connections are stored and named. Stored records depend on each string in this file.
import { isDeepStrictEqual } from 'node:util';
import type { Region } from '../../config/settings.js';
import type { Account, Connection } from '../../core/session/gateway-event.js';
import type { Keyed, TokenRecord } from '../../core/session/tokens.js';
import type { DurableRecords } from '../../core/store/durable/durable-records.js';
import type { Durables } from '../../core/store/durable/durables.js';
import { HOUR } from '../../core/util/clock.js';
import { GatewayError } from '../../core/util/errors.js';
import { message } from '../../core/util/messages.js';
import { randomId } from '../../core/util/random.js';
import type { ConnectionChange, Details } from './arguments.js';

export const CONNECTION_KIND = 'connection';
/** A round of health checks has this many turns, and each connection belongs to one. */
export const TURNS = 256;
/** How long before its consent ends a connection counts as expiring. */
const NOTICE = 30 * 24 * HOUR;
const CACHE_SHARE = 1 / 64;
const ID = /^con_[\w-]{51}$/;

export interface Owner {
  readonly owner: string;
  /** Present if the owner is a user: the server at which `owner` is that user's id. */
  readonly ownerServer?: string | undefined;
}

/** Where an account is. */
export interface Place {
  readonly region: Region;
  /** For a seller or vendor: the country code that the consent was asked for. */
  readonly marketplace?: string | undefined;
}

/** It is stored: fields may be added, but never changed. */
export interface ConnectionRecord extends TokenRecord, Owner, Place, Details {
  readonly id: string;
  readonly connector: string;
  /** The connector's server and client id when the consent was given. */
  readonly binding: string;
  /** The key of its index entry, if its own key and tags do not lead from its owner to it. */
  readonly entry?: string | undefined;
  readonly account: Account;
  readonly status: 'active' | 'lost';
  readonly createdAt: number;
  readonly consentExpiresAt?: number | undefined;
  /** Set once `connection.expiring` has been sent for this consent. */
  readonly isExpiring?: true | undefined;
  /** When the consent or import that it holds began, by the system clock. */
  readonly savedAt?: number | undefined;
  /** The id of the connect link that this consent came by. */
  readonly link?: string | undefined;
  /** Rises with each change that has an event. A refresh has none. */
  readonly revision: number;
}

/** It is stored, under a hash of its id, which is a hash of its secret. */
export interface LinkRecord extends Owner, Place, Details {
  readonly connector: string;
  readonly reconnect: string | undefined;
  readonly returnTo: string | undefined;
  readonly expiresAt: number;
  /** The owner's last erasure when the link was made. */
  readonly erasedAt: number | undefined;
  /** The consent that has taken the link. It is set before the connection is written. */
  readonly takenBy?: string | undefined;
  /** The key of that connection, until it is known to be written. `at` is by the system clock. */
  readonly pending?: { readonly connection: string; readonly at: number } | undefined;
}

/** That a row was imported. It is stored under a hash, and holds no token and no name. */
export interface Receipt {
  /** A hash of the import's fields. */
  readonly row: string;
  /** The connection's key. */
  readonly connection: string;
  /** A receipt is written first, and counts once the connection's `savedAt` has reached this. */
  readonly savedAt: number;
}

export type HeldConnection = Keyed<ConnectionRecord>;
export type ConnectionRecords = DurableRecords<ConnectionRecord>;

export function isSameOwner(one: Owner, other: Owner): boolean {
  return one.owner === other.owner && one.ownerServer === other.ownerServer;
}

/** A label or metadata that is left out stays, and one that is null or empty goes. */
export function withDetails<T extends Details>(
  record: T,
  { label = record.label, metadata = record.metadata }: ConnectionChange,
): T {
  return {
    ...record,
    label: label?.trim() ? label.trim() : undefined,
    metadata: Object.keys(metadata ?? {}).length > 0 ? { ...metadata } : undefined,
  };
}

export function hasSameDetails(one: ConnectionRecord, other: ConnectionRecord): boolean {
  return one.label === other.label && isDeepStrictEqual(one.metadata, other.metadata);
}

export const TAGS = {
  owner: (owner: string) => `owner ${owner}`,
  connector: (connector: string) => `connector ${connector}`,
  turn: (connector: string, turn: number) => `turn ${connector} ${turn}`,
};

export function connectionRecordsOf(durables: Durables): ConnectionRecords {
  return durables.of<ConnectionRecord>({
    name: CONNECTION_KIND,
    cacheShare: CACHE_SHARE,
    tags: ({ id, owner, connector }) => [
      TAGS.owner(owner),
      TAGS.connector(connector),
      TAGS.turn(connector, turnOf(id)),
    ],
  });
}

/** What makes two consents the same connection. */
export interface Identity extends Owner, Place, Pick<ConnectionRecord, 'connector' | 'binding'> {
  readonly account: Pick<Account, 'id'>;
}

/**
 * One slot for one account of one owner, so two consents at once cannot make two connections. A
 * seller's consent covers a whole region, but in the Far East only its own marketplace.
 */
export function slotFor(records: ConnectionRecords, which: Identity): string {
  const { connector, binding, owner, ownerServer = '', account, region, marketplace } = which;
  const place = region === 'fe' && marketplace ? [region, marketplace] : [region];
  return records.keyOf(connector, binding, ownerServer, owner, account.id, ...place);
}

/**
 * Whether this is a seller's or vendor's connection, which alone have no scope, that may be to any of
 * the Far East's marketplaces. Only somebody who knows which may replace its token.
 */
export function isUnplaced(record: ConnectionRecord): boolean {
  return record.region === 'fe' && !record.marketplace && record.scope.length === 0;
}

export function endsSoon(record: ConnectionRecord, now: number): boolean {
  return record.status === 'active' && now >= (record.consentExpiresAt ?? Infinity) - NOTICE;
}

/** The slot and a random ending, so the id of a deleted connection never comes back. */
export function newIdAt(slot: string): string {
  return `con_${slot}${randomId().slice(0, 8)}`;
}

/**
 * Undefined if the text is no connection's id. The slot is hashed again, so that no id, whether made
 * up or another namespace's, leads to a record of another kind or namespace.
 */
export function keyOfId(records: ConnectionRecords, id: string): string | undefined {
  return ID.test(id) ? records.keyOf(slotOfId(id)) : undefined;
}

export function slotOfId(id: string): string {
  return id.slice(4, 47);
}

export function turnOf(id: string): number {
  return Buffer.from(id.slice(4, 8), 'base64url').readUInt8();
}

/** What may be shown of a connection: all but its tokens. */
export function connectionOf(record: ConnectionRecord): Connection {
  const { id, connector, owner, status, account, region, marketplace, scope } = record;
  const { consentExpiresAt: ends, label, metadata } = record;
  return {
    ...{ id, connector, owner, ownerIsUser: record.ownerServer !== undefined, status },
    ...{ account: { ...account }, region, ...(marketplace && { marketplace }), scope: [...scope] },
    ...(label && { label }),
    ...(metadata && { metadata: { ...metadata } }),
    createdAt: new Date(record.createdAt).toISOString(),
    ...(ends !== undefined && { consentExpiresAt: new Date(ends).toISOString() }),
  };
}

export function noSuchConnection(): GatewayError {
  return new GatewayError('not_found', 404, message('error.noSuchConnection'));
}
