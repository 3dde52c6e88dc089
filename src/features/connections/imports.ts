// Imports refresh tokens. Each row leaves a receipt, so that a repeat spends no token and undoes no
// later consent.
import { hash } from 'node:crypto';
import { refusesClient } from '../../core/providers/client-secrets.js';
import { ProviderError } from '../../core/providers/provider.js';
import { GatewayError } from '../../core/util/errors.js';
import type { ConnectionImport, Details } from './arguments.js';
import { changeConnection, findStored } from './changes.js';
import { readPlace } from './connect/seller-hosts.js';
import {
  type ConnectionRecord,
  hasSameDetails,
  type HeldConnection,
  isSameOwner,
  type Owner,
  type Place,
  withDetails,
} from './connection-records.js';
import { type Consent, outageOf } from './connectors.js';
import type { Context, Flow } from './context.js';
import { namedOwner, refuseIfBanned, refuseIfErased } from './owners.js';
import { isOutage, type Persist } from './redemptions.js';
import { redeemAndSave, UNKNOWN } from './saves.js';

type Row = ConnectionImport & Place;

/** The connection that a row went into. `isLatest` says that no other consent has since. */
type EarlierImport = HeldConnection & { readonly isLatest: boolean };

interface Imported {
  readonly record: ConnectionRecord;
  readonly isChanged: boolean;
}

interface ImportOptions {
  /** Passes over a row that is in, even if its token is still the connection's own. */
  readonly skipsRepeats?: boolean;
  /** Waits for a store that does not take a spent token's successor, and says so through this. */
  readonly onDelay?: () => void;
}

/** A token that the provider refuses is a 400 `invalid_grant`, and a banned owner a 403. */
export async function importConnection(
  context: Context,
  given: ConnectionImport,
  { skipsRepeats, onDelay }: ImportOptions = {},
): Promise<Imported> {
  const { connectors, receipts, redemptions, events } = context;
  const { refreshToken, consentExpiresAt: ends } = given;
  const connector = connectors.named(given.connector);
  const { region, marketplace } = readPlace(connector, given);
  const [savedAt, row] = [redemptions.now(), { ...given, region, marketplace }];
  const owner = await namedOwner(context, given.owner, given.ownerIsUser);
  const erasure = await refuseIfErased(context, owner);
  const consentExpiresAt = ends === undefined ? undefined : Date.parse(ends);
  const fields = { ...owner, region, marketplace, consentExpiresAt };
  // With an id that follows from the token, an import that is repeated makes no second connection.
  const id = given.accountId ?? `${UNKNOWN}${hash('sha256', refreshToken).slice(0, 16)}`;

  async function asRepeat(earlier: EarlierImport | undefined): Promise<Imported | undefined> {
    const isOwnToken = earlier?.record.tokens.refreshToken === refreshToken;
    if (!earlier || (isOwnToken && !skipsRepeats)) return undefined;
    const amended = await amend(context, earlier, fields, given);
    return { record: amended ?? earlier.record, isChanged: !!amended };
  }

  async function underLease(persist: Persist): Promise<Imported> {
    // Another import of this token may have held the lease until now.
    const earlier = await findEarlier(context, row);
    const repeat = await asRepeat(earlier);
    if (repeat) return repeat;
    await refuseIfBanned(context, owner);
    await (await events.publisher())?.checkRoom();
    const save = {
      ...{ connector, fields, details: given, savedAt, erasure, refreshToken },
      accountId: earlier?.record.account.id ?? id,
      redeem: () => adopt({ ...context, connector }, row, id, persist),
      // A token that the provider did not replace may go into other connections too.
      async beforeWrite(connection: string, _renewed: unknown, isSpent: boolean) {
        const { ofToken, ofRow } = receiptKeys(context, row);
        await receipts.upsert(isSpent ? ofToken : ofRow, () => ({
          connection,
          savedAt,
          row: ofRow,
        }));
      },
    };
    return { record: await redeemAndSave(context, save, persist), isChanged: true };
  }
  // A repeat takes no lease, which would cost two writes, and which a full store refuses.
  const repeat = await asRepeat(await findEarlier(context, row));
  return repeat ?? redemptions.run(refreshToken, underLease, onDelay);
}

/** The provider may rotate the token, and then fail to name its account. */
function adopt(
  { connector, logger }: Flow,
  row: Row,
  id: string,
  persist: Persist,
): Promise<Consent> {
  let newest = row.refreshToken;
  const attempt = (): Promise<Consent> =>
    connector
      .adopt(newest, row.region, { id, verified: false }, (tokens) => {
        newest = tokens.refreshToken ?? newest;
      })
      .catch((error: unknown) => {
        if (!(error instanceof ProviderError)) throw error;
        if (!refusesToken(error)) throw outageOf(error, connector, logger);
        const { providerError = 'invalid_grant' } = error.details;
        const code = providerError === 'invalid_grant' ? '' : ` (${providerError})`;
        const text = `The provider refused the refresh token${code}. It has been revoked, has expired, or was not issued to the client of ${connector.id}.`;
        throw new GatewayError('invalid_grant', 400, text);
      });
  return attempt().catch((error: unknown) => {
    if (newest === row.refreshToken || !isOutage(error)) throw error;
    return persist(attempt);
  });
}

/** Providers have many codes for a bad token. Taken for an outage, a run of them would stop an import. */
function refusesToken(error: ProviderError): boolean {
  const { status, providerError } = error.details;
  if (/^invalid_(grant|token)$/.test(error.failure)) return true;
  if (refusesClient(error) || (status !== 400 && status !== 403) || !providerError) return false;
  return !/^(temporarily_unavailable|server_?error|slow_down)$/i.test(providerError);
}

/** A connection that is dormant does not count. */
async function findEarlier(context: Context, row: Row): Promise<EarlierImport | undefined> {
  const { records, receipts, notes, connectors } = context;
  const { ofToken, ofRow, ofNote } = receiptKeys(context, row);
  const receipt = (await receipts.read(ofToken)) ?? (await receipts.read(ofRow));
  if (!receipt) {
    const note = await notes.read(ofNote);
    const held = note && (await findStored(context, note.id));
    return held && connectors.of(held.record) && { ...held, isLatest: false };
  }
  const record = await records.read(receipt.connection);
  if (!record || (record.savedAt ?? 0) < receipt.savedAt) return undefined;
  if (receipt.row !== ofRow) {
    const text = `The refresh token works once, and was imported as ${record.id} with another owner, region or accountId. Each connection needs a token of its own.`;
    throw new GatewayError('invalid_grant', 400, text);
  }
  const isLatest = record.savedAt === receipt.savedAt;
  return connectors.of(record) && { key: receipt.connection, record, isLatest };
}

function receiptKeys(
  { receipts, notes }: Context,
  row: Row,
): Record<'ofToken' | 'ofRow' | 'ofNote', string> {
  const { connector, owner, ownerIsUser = false, refreshToken, region, accountId } = row;
  // Only these marketplaces make another connection than a row that names none.
  const apart = ['AU', 'SG'].filter((code) => code === row.marketplace);
  const fields = [connector, owner, ownerIsUser, refreshToken, region, accountId, ...apart];
  return {
    ofToken: receipts.keyOf(connector, refreshToken),
    ofRow: receipts.keyOf(JSON.stringify(fields)),
    ofNote: notes.keyOf(JSON.stringify([...fields, row.consentExpiresAt])),
  };
}

/** Gives an imported connection the end, the label and the metadata that its row names now. */
async function amend(
  context: Context,
  { key, record, isLatest }: EarlierImport,
  fields: Owner & Pick<ConnectionRecord, 'consentExpiresAt'>,
  details: Details,
): Promise<ConnectionRecord | undefined> {
  const { consentExpiresAt: ends } = fields;
  return changeConnection(context, key, (current) => {
    if (current?.id !== record.id) return undefined;
    const next = isSameOwner(current, fields) ? withDetails(current, details) : current;
    const isRowsConsent = isLatest && current.savedAt === record.savedAt;
    if (isRowsConsent && ends !== undefined && ends !== current.consentExpiresAt) {
      return ['renewed', { ...next, consentExpiresAt: ends, isExpiring: undefined }];
    }
    return hasSameDetails(next, current) ? undefined : ['updated', next];
  });
}
