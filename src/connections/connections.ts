import { hash } from 'node:crypto';
import type { Clock } from '../common/clock.js';
import { GatewayError } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import { message } from '../common/messages.js';
import type { Region } from '../config/settings.js';
import type { Connection } from '../events/gateway-event.js';
import type { Consent } from '../providers/connector-client.js';
import { ProviderError } from '../providers/provider-error.js';
import type { Providers } from '../providers/providers.js';
import { sameTokens } from '../tokens/refresh.js';
import { tokensFrom } from '../tokens/tokens.js';
import type { ConnectionFilter, ConnectionImport } from './arguments.js';
import type { Changes } from './changes.js';
import {
  connectionOf,
  type ConnectionRecord,
  type ConnectionRecords,
  type HeldConnection,
  keyOfId,
  newIdAt,
  slotFor,
  TAGS,
} from './connection-records.js';
import {
  type ConnectionToken,
  type ConnectionTokens,
  noSuchConnection,
  shownToken,
} from './connection-tokens.js';
import { type Connector, type Connectors, serverOf } from './connectors.js';
import { type Erasure, isSameOwner, type Owner, type Owners } from './owners.js';
import { outageOf } from './provider-failures.js';

/** How many of the store's pages one page of a list may read in search of a match. */
const MOST_EMPTY_PAGES = 10;
const DELETIONS_AT_ONCE = 32;

/** A consent that has just been exchanged, and whom it is for. */
export interface NewConsent {
  readonly connector: Connector;
  readonly owner: string;
  readonly ownerIsUser: boolean;
  readonly region: Region;
  readonly marketplace?: string | undefined;
  readonly consent: Consent;
  /** When the user began, by the gateway's clock. If they have been erased since, nothing is kept. */
  readonly begunAt: number;
}

export interface ConnectionPage {
  readonly connections: Connection[];
  /** The store's own. It is present while there may be more, even when this page is empty. */
  readonly cursor: string | undefined;
}

interface Needs {
  readonly records: ConnectionRecords;
  readonly connectors: Connectors;
  readonly providers: Providers;
  readonly changes: Changes;
  readonly owners: Owners;
  readonly tokens: ConnectionTokens;
  readonly clock: Clock;
  readonly logger: Logger;
}

/**
 * Accounts whose tokens outlive sessions. The arguments have been checked. A connection whose
 * connector has gone, or has another client now, is dormant: it is kept, but can only be deleted.
 */
export class Connections {
  readonly connectors: Connectors;
  readonly tokens: ConnectionTokens;
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.connectors = needs.connectors;
    this.tokens = needs.tokens;
  }

  /**
   * Keeps a consent. The same account of the same owner and region is renewed under its id. Rejects
   * with a 409 (`too_many_connections`, `owner_deleted`), or a 503 in an outage.
   */
  async save(given: NewConsent): Promise<Connection> {
    const { connector, region, marketplace, consent, begunAt } = given;
    const owner = this.#ownerOf(given);
    const erasure = await this.#needs.owners.lastErasure(owner);
    if (erasure && erasure.at > begunAt) throw ownerDeleted();
    const { consentLifetime: life } = connector;
    const consentExpiresAt = life && this.#needs.clock() + life;
    return this.#keep(
      connector,
      consent,
      { ...owner, region, marketplace, consentExpiresAt },
      erasure,
    );
  }

  /** As `save`, once the provider accepts the token. If it does not, this is a 400 `invalid_grant`. */
  async import(given: ConnectionImport): Promise<Connection> {
    const { owners, logger } = this.#needs;
    const connector = this.connectors.named(given.connector);
    const { refreshToken, region = connector.settings.region, consentExpiresAt: ends } = given;
    const owner = this.#ownerOf(given);
    const erasure = await owners.lastErasure(owner);
    // With an id that follows from the token, an import that is repeated makes no second connection.
    const id = given.accountId ?? `unknown-${hash('sha256', refreshToken).slice(0, 16)}`;
    const consent = await connector
      .adopt(refreshToken, region, { id, verified: false })
      .catch((error: unknown) => {
        if (!(error instanceof ProviderError)) throw error;
        throw refusesToken(error) ? tokenRefused(connector) : outageOf(error, connector, logger);
      });
    const consentExpiresAt = ends === undefined ? undefined : Date.parse(ends);
    return this.#keep(connector, consent, { ...owner, region, consentExpiresAt }, erasure);
  }

  async find(id: string): Promise<HeldConnection | undefined> {
    const key = keyOfId(this.#needs.records, id);
    const record = key === undefined ? undefined : await this.#needs.records.read(key);
    return key && record?.id === id && this.connectors.of(record) ? { key, record } : undefined;
  }

  /** As `find`, but only if this signed-in user owns it. */
  async findOfUser(userId: string, id: string): Promise<HeldConnection | undefined> {
    const held = await this.find(id);
    return held && isSameOwner(held.record, this.#user(userId)) ? held : undefined;
  }

  async get(id: string): Promise<Connection | undefined> {
    const held = await this.find(id);
    return held && connectionOf(held.record);
  }

  /** Oldest first. */
  async list(filter: ConnectionFilter): Promise<Connection[]> {
    const found = new Map<string, ConnectionRecord>();
    for await (const page of this.#needs.records.pages(tagOf(filter))) {
      for (const [key, record] of page) if (this.#matches(record, filter)) found.set(key, record);
    }
    return [...found.values()].sort(oldestFirst).map(connectionOf);
  }

  /** What a signed-in user owns, which is nothing that the app has named with the same text. */
  listOfUser(userId: string, connector?: string): Promise<Connection[]> {
    return this.list({ owner: userId, ownerIsUser: true, connector });
  }

  /** A part of `list`, at a cost that does not grow with the store. One may come on two pages. */
  async page(filter: ConnectionFilter, from?: string): Promise<ConnectionPage> {
    let cursor = from;
    for (let read = 1; ; read++) {
      const page = await this.#needs.records.page(tagOf(filter), cursor);
      const found = [...new Map(page.records).values()].filter((one) => this.#matches(one, filter));
      cursor = page.cursor;
      if (found.length > 0 || cursor === undefined || read === MOST_EMPTY_PAGES) {
        return { connections: found.sort(oldestFirst).map(connectionOf), cursor };
      }
    }
  }

  /** A token with five minutes left, or half its life. */
  async token(id: string): Promise<ConnectionToken> {
    const held = await this.find(id);
    if (!held) throw noSuchConnection();
    return shownToken(await this.tokens.lasting(held));
  }

  /** Asks the provider now. A lost connection whose token it accepts after all is active again. */
  async check(id: string): Promise<Connection | undefined> {
    const held = await this.find(id);
    if (held?.record.status === 'lost') await this.#revive(held);
    else if (held) {
      await this.tokens.refresh(held).catch((error: unknown) => {
        if (!(error instanceof GatewayError) || error.status >= 500) throw error;
      });
    }
    return this.get(id);
  }

  /** Resolves to whether this call deleted it. The provider is not told. */
  async delete(id: string): Promise<boolean> {
    const key = keyOfId(this.#needs.records, id);
    if (key === undefined) return false;
    const deleted = await this.#needs.changes.make(key, (current) =>
      current?.id === id ? ['deleted', current] : undefined,
    );
    return deleted !== undefined;
  }

  /** Deletes all that a user owns. A save under way either is found here, or finds the erasure. */
  async eraseUser(userId: string): Promise<void> {
    const { records, owners } = this.#needs;
    const owner = this.#user(userId);
    if (this.connectors.all.length > 0) await owners.recordErasure(owner);
    for await (const page of records.pages(TAGS.owner(userId))) {
      const ids = page.flatMap(([, record]) => (isSameOwner(record, owner) ? record.id : []));
      while (ids.length > 0) {
        await Promise.all(ids.splice(0, DELETIONS_AT_ONCE).map((id) => this.delete(id)));
      }
    }
  }

  async #keep(
    connector: Connector,
    { account, scope, tokens: issued }: Consent,
    place: Owner & Pick<ConnectionRecord, 'region' | 'marketplace' | 'consentExpiresAt'>,
    earlierErasure: Erasure | undefined,
  ): Promise<Connection> {
    const { records, changes, owners, clock } = this.#needs;
    const fresh = {
      ...{ ...place, connector: connector.id, binding: connector.binding, account, scope },
      status: 'active' as const,
      tokens: tokensFrom(issued, clock()),
    };
    const slot = slotFor(records, fresh);
    const key = records.keyOf(slot);
    if (!(await records.read(key))) await owners.reserve(place);
    const saved = await changes.make(key, (current) => {
      if (!current) return ['created', { ...fresh, id: newIdAt(slot), createdAt: clock() }];
      // An import of the token that is here already is no new consent, and its end stays.
      const isSameConsent = current.tokens.refreshToken === issued.refreshToken;
      const ends = place.consentExpiresAt ?? (isSameConsent ? current.consentExpiresAt : undefined);
      const kept = {
        id: current.id,
        createdAt: current.createdAt,
        marketplace: place.marketplace ?? current.marketplace,
        consentExpiresAt: ends,
        isExpiring: ends === current.consentExpiresAt ? current.isExpiring : undefined,
      };
      return ['renewed', { ...fresh, ...kept }];
    });
    if (!saved) throw new Error('A consent was not saved.');
    if ((await owners.lastErasure(place))?.id === earlierErasure?.id) return connectionOf(saved);
    await this.delete(saved.id);
    throw ownerDeleted();
  }

  async #revive({ key, record }: HeldConnection): Promise<void> {
    const { changes, clock, logger } = this.#needs;
    const connector = this.connectors.named(record.connector);
    const refreshed = await connector
      .refresh(record.tokens.refreshToken ?? '', record.region, record.account)
      .catch((error: unknown) => {
        if (!(error instanceof ProviderError)) throw error;
        if (error.failure !== 'invalid_grant') throw outageOf(error, connector, logger);
      });
    if (!refreshed) return;
    const tokens = tokensFrom(refreshed.tokens, clock(), record.tokens);
    await changes.make(key, (current) =>
      current && sameTokens(current, record)
        ? ['renewed', { ...current, status: 'active', tokens }]
        : undefined,
    );
  }

  #matches(record: ConnectionRecord, filter: ConnectionFilter): boolean {
    const { owner, ownerIsUser, connector, status, dormant = false } = filter;
    const isOfUser = record.ownerServer !== undefined;
    return (
      dormant === !this.connectors.of(record) &&
      (connector ?? record.connector) === record.connector &&
      (status ?? record.status) === record.status &&
      (ownerIsUser ?? isOfUser) === isOfUser &&
      (owner === undefined || isSameOwner(record, isOfUser ? this.#user(owner) : { owner }))
    );
  }

  #ownerOf({ owner, ownerIsUser }: Pick<ConnectionImport, 'owner' | 'ownerIsUser'>): Owner {
    return ownerIsUser ? this.#user(owner) : { owner };
  }

  /** The same id at another server is another person. */
  #user(id: string): Owner {
    return { owner: id, ownerServer: serverOf(this.#needs.providers.ofUserId(id).settings) };
  }
}

function tagOf({ owner, connector }: ConnectionFilter): string | undefined {
  if (owner !== undefined) return TAGS.owner(owner);
  return connector === undefined ? undefined : TAGS.connector(connector);
}

function oldestFirst(one: ConnectionRecord, other: ConnectionRecord): number {
  return one.createdAt - other.createdAt || (one.id < other.id ? -1 : 1);
}

/** Text that is no token at all draws `invalid_request` from some providers. */
function refusesToken({ failure, details }: ProviderError): boolean {
  return /^invalid_(grant|token)$/.test(failure) || details.providerError === 'invalid_request';
}

function tokenRefused({ id }: Connector): GatewayError {
  return new GatewayError(
    'invalid_grant',
    400,
    `The provider refused the refresh token. It has been revoked, has expired, or was not issued to the client of ${id}.`,
  );
}

function ownerDeleted(): GatewayError {
  return new GatewayError('owner_deleted', 409, message('error.ownerDeleted'));
}
