// How the tokens of a consent or an import come into a connection. Whatever can refuse them is asked
// before the provider is.
import { ProviderError } from '../../core/providers/provider.js';
import { sameTokens } from '../../core/session/refresh.js';
import { tokensFrom } from '../../core/session/tokens.js';
import { retryConflicts } from '../../core/store/records.js';
import type { Details } from './arguments.js';
import { changeConnection, findStored, keepUnlessErased, spendLink } from './changes.js';
import type { Location } from './connection-index.js';
import {
  type ConnectionRecord,
  isSameOwner,
  newIdAt,
  type Owner,
  type Place,
  slotOfId,
  withDetails,
} from './connection-records.js';
import { type Connector, type Consent, outageOf } from './connectors.js';
import type { Context } from './context.js';
import { type Erasure, isErasedSince, ownerDeleted } from './owners.js';
import type { Persist } from './redemptions.js';

/** How the id begins of an account that an import did not name. */
export const UNKNOWN = 'unknown-';

interface Save {
  readonly connector: Connector;
  readonly fields: Owner & Place & Pick<ConnectionRecord, 'consentExpiresAt' | 'link'>;
  readonly details: Details;
  readonly savedAt: number;
  /** The owner's last erasure when the save began. */
  readonly erasure: Erasure;
  /** At the owner's limit, the provider is called only if this account is connected already. */
  readonly accountId: string | undefined;
  /** For an import: the token that is offered. */
  readonly refreshToken?: string;
  /** For a consent: the id of the connection that it is meant to renew. */
  readonly reconnect?: string | undefined;
  readonly redeem: () => Promise<Consent>;
  /** Called between the exchange and the write. It rejects to keep nothing. */
  readonly checkWanted?: () => Promise<void>;
  /** Called last, with the key to write and the connection that is there. It rejects to keep nothing. */
  readonly beforeWrite: (
    key: string,
    renewed: ConnectionRecord | undefined,
    isSpent: boolean,
  ) => Promise<void>;
}

/**
 * The same account of the same owner and region is renewed under its id. Rejects with a 409
 * (`too_many_connections`, `owner_deleted`), or a 503 in an outage.
 */
export async function redeemAndSave(
  context: Context,
  save: Save,
  persist: Persist,
): Promise<ConnectionRecord> {
  const { records, index, limit, clock } = context;
  const { connector, fields, savedAt, accountId, refreshToken: offered, reconnect } = save;
  const place = { ...fields, connector: connector.id, binding: connector.binding };
  const isMeant = (record: ConnectionRecord): boolean =>
    record.savedAt === savedAt ||
    (offered ? record.tokens.refreshToken === offered : record.id === reconnect);
  const locate = async (id: string): Promise<Location> => {
    const location = await index.locate({ ...place, account: { id } }, isMeant);
    if (location.found || !fields.link || !reconnect) return location;
    // An account that was imported without its id gets it from the link that renews it.
    const found = (await findStored(context, reconnect))?.record;
    const isIt =
      found?.account.id.startsWith(UNKNOWN) &&
      found.region === place.region &&
      isSameOwner(found, place);
    return found && isIt ? { slot: slotOfId(found.id), found, needsEntry: true } : location;
  };
  const reservation = await limit.reserve(fields);
  let mayHaveCreated = false;
  try {
    const isFull = !reservation.hasRoom;
    if (isFull && accountId !== undefined && !(await locate(accountId)).found) throw limit.error();
    const { account, scope, tokens: issued } = await save.redeem();
    const tokens = tokensFrom(issued, clock());
    const fresh = { ...place, account, scope, status: 'active' as const, tokens, savedAt };
    const isSpent = !!offered && offered !== issued.refreshToken;
    const attempt = async (): Promise<ConnectionRecord | false> => {
      // After a try that may have landed, the check that follows the write deletes what it left.
      if (!mayHaveCreated) {
        await save.checkWanted?.();
        if (await isErasedSince(context, fields, save.erasure?.at)) throw ownerDeleted();
      }
      const location = await locate(account.id);
      // A spent token cannot be offered again, so it is kept even if it is not the account that it claimed.
      if (!location.found && isFull && !isSpent) throw limit.error();
      await save.beforeWrite(records.keyOf(location.slot), location.found, isSpent);
      mayHaveCreated ||= !location.found;
      const saved = await writeConsent(context, location, fresh, save);
      if (saved && fields.link) await spendLink(context, fields.link);
      return saved;
    };
    const write = (): Promise<ConnectionRecord> => retryConflicts(attempt);
    return await (offered && !isSpent ? write() : persist(write));
  } finally {
    await reservation.release(mayHaveCreated);
  }
}

/** Resolves to false if the slot has changed hands since it was located. */
async function writeConsent(
  context: Context,
  { slot, found: expected, needsEntry }: Location,
  fresh: Omit<ConnectionRecord, 'id' | 'createdAt' | 'revision'>,
  save: Save,
): Promise<ConnectionRecord | false> {
  const { records, index, redemptions, clock } = context;
  const made = { ...withDetails(fresh, save.details), id: newIdAt(slot), createdAt: clock() };
  const entry = needsEntry ? await index.add({ ...made, id: expected?.id ?? made.id }) : undefined;
  let found: ConnectionRecord | undefined;
  const written = await changeConnection(context, records.keyOf(slot), (current) => {
    found = undefined;
    if (current?.id !== expected?.id || !isSameOwner(current ?? fresh, fresh)) return undefined;
    if (!current) return ['created', { ...made, entry }];
    found = current;
    // This save has landed already, or one that began later has. A time to come is a wrong clock's.
    const { savedAt = 0 } = current;
    if (savedAt >= save.savedAt && savedAt < redemptions.now()) return undefined;
    // An import of the token that is here already is no new consent, and its end stays.
    const isSameConsent = current.tokens.refreshToken === fresh.tokens.refreshToken;
    const ends = fresh.consentExpiresAt ?? (isSameConsent ? current.consentExpiresAt : undefined);
    const kept = {
      id: current.id,
      createdAt: current.createdAt,
      entry: entry ?? current.entry,
      label: current.label,
      metadata: current.metadata,
      marketplace: fresh.marketplace ?? current.marketplace,
      consentExpiresAt: ends,
      isExpiring: ends === current.consentExpiresAt ? current.isExpiring : undefined,
    };
    return ['renewed', withDetails({ ...fresh, ...kept }, save.details)];
  });
  const saved = written ?? found;
  if (saved) return keepUnlessErased(context, saved, save.erasure);
  await index.remove(entry);
  return false;
}

/** Makes a lost connection active again, if the provider accepts its token after all. */
export function revive(context: Context, key: string): Promise<void> {
  const { records, connectors, redemptions, clock, logger } = context;
  return redemptions.run(key, async (persist) => {
    const record = await records.read(key);
    const connector = record && connectors.of(record);
    if (!connector || record.status !== 'lost') return;
    const refreshed = await connector
      .refresh(record.tokens.refreshToken ?? '', record.region, record.account)
      .catch((error: unknown) => {
        if (!(error instanceof ProviderError)) throw error;
        if (error.failure !== 'invalid_grant') throw outageOf(error, connector, logger);
      });
    if (!refreshed) return;
    const tokens = tokensFrom(refreshed.tokens, clock(), record.tokens);
    await persist(() =>
      changeConnection(context, key, (current) =>
        current && sameTokens(current, record)
          ? ['renewed', { ...current, status: 'active', tokens }]
          : undefined,
      ),
    );
  });
}
