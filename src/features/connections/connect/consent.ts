// What a connect asks, and by what right it gives an account to a team: as its manager, or as the holder
// of a link. Each right is checked at the start, before the exchange, and again before the write.
import type { OwnCallback } from '../../../core/login/authorization.js';
import { find, isStopped } from '../../../core/login/transition.js';
import { MistakenUserIdError } from '../../../core/providers/providers.js';
import { hashOf } from '../../../core/session/cookie.js';
import type { Session } from '../../../core/session/session-records.js';
import { GatewayError, invalidRequest } from '../../../core/util/errors.js';
import { message } from '../../../core/util/messages.js';
import { randomId } from '../../../core/util/random.js';
import type { Details } from '../arguments.js';
import type { ConnectionRecord, Owner, Place } from '../connection-records.js';
import { accessToTeam, findManaged, notManager } from '../connections.js';
import type { Context, Flow } from '../context.js';
import { openLink, takeLink } from '../links.js';
import { lastErasure, namedOwner, ownerDeleted, refuseIfBanned } from '../owners.js';
import { redeemAndSave } from '../saves.js';
import { marketplaceAt } from './seller-hosts.js';

/** What a user or the app asks of a connect. A restart repeats it. */
export interface ConnectRequest extends Place, Details {
  readonly connector: string;
  readonly owner: string;
  readonly ownerIsUser: boolean;
  /** Set if the signed-in user acts as the owner's manager. */
  readonly isByManager?: boolean | undefined;
  /** The id of the connect link whose holder began it. */
  readonly link?: string | undefined;
  /** Absolute, and already checked. Without it the flow ends on a page of ours. */
  readonly returnTo?: string | undefined;
  /** The id of the connection that the user means to renew. */
  readonly reconnect?: string | undefined;
  /** The languages that its pages were asked to be in. */
  readonly uiLocales?: string | undefined;
  /** Who began it. No link may repeat one of the app's, which may have named the owner. */
  readonly begunBy: 'link' | 'app' | 'amazon';
  /** Set once the login URI has taken it for a consent that may have begun at Amazon: its first place. */
  readonly begunAt?: Place | undefined;
  /** A restart keeps this, so that the app's word on the owner does not last for ever. */
  readonly createdAt: number;
}

export type NewConnect = Omit<ConnectRequest, 'connector' | 'createdAt'>;
export type Ownership = Pick<NewConnect, 'owner' | 'ownerIsUser' | 'isByManager'>;

/** The fields of a connect that a signed-in user makes for a team. Throws a 403 unless they manage it. */
export function asManager(session: Session | undefined, team: string): Ownership {
  if (!session || accessToTeam(session, team) !== 'manager') throw notManager();
  return { owner: team, ownerIsUser: false, isByManager: true };
}

/** The team that is named, or whose connection is to be renewed, or else the user. */
export async function ownerFor(
  flow: Flow,
  session: Session,
  { team, reconnect }: Partial<Record<'team' | 'reconnect', string | undefined>>,
): Promise<Ownership> {
  if (team !== undefined) return asManager(session, team);
  const held = reconnect && (await findManaged(flow, session, reconnect));
  if (held && held.record.ownerServer === undefined) return asManager(session, held.record.owner);
  return { owner: session.record.user.id, ownerIsUser: true };
}

/** The owner of a connect. A mistaken user id is a 400, since a page shows it. */
export function connectOwner(context: Context, asked: NewConnect): Promise<Owner> {
  return namedOwner(context, asked.owner, asked.ownerIsUser).catch((error: unknown) => {
    throw error instanceof MistakenUserIdError ? invalidRequest(error.message) : error;
  });
}

/** Exchanges a callback's code, and keeps the tokens. */
export async function saveConsent(
  flow: Flow,
  { request, browser, session, state, codeVerifier, nonce }: OwnCallback<ConnectRequest>,
  asked: ConnectRequest,
): Promise<ConnectionRecord> {
  const { connector, browsers, guard, redemptions, clock } = flow;
  const { isSelling, consentLifetime } = connector;
  const { region, link, reconnect, begunAt } = asked;
  const consent = hashOf(state);
  async function checkRight(present: Session | undefined): Promise<void> {
    if (asked.isByManager) asManager(present, asked.owner);
    if (link) await openLink(flow, link, consent);
  }

  /** The exchange takes a while, and a logout during it counts too. */
  async function checkWanted(): Promise<void> {
    const present = await guard.sessionOf(request);
    const own = find(await browsers.read(browser.id), state);
    if (!own || isStopped(own, present?.record.user.id)) {
      throw invalidRequest(message('error.connectStopped'));
    }
    await checkRight(present);
  }

  /**
   * A seller's id is unsigned, and a team's clients share one owner. So a consent by a link, or one for
   * a team that may have begun at Amazon, renews only what `reconnect` names: otherwise one client could
   * replace another's token.
   */
  async function beforeWrite(key: string, renewed: ConnectionRecord | undefined): Promise<void> {
    if (renewed?.savedAt === savedAt) return;
    // A connect that began here may still add another account, and its last page says so.
    const isFromAmazon = asked.begunBy === 'amazon' || (!!begunAt && !!renewed);
    const isBound = link !== undefined || (!asked.ownerIsUser && isFromAmazon);
    if (isBound && renewed?.id !== reconnect) {
      throw reconnect
        ? new GatewayError('wrong_account', 409, message('error.wrongAccount'))
        : new GatewayError('already_connected', 409, message('error.alreadyConnected'));
    }
    if (link) await takeLink(flow, link, consent, key);
  }

  await checkRight(session);
  const savedAt = redemptions.now();
  const owner = await connectOwner(flow, asked);
  const erasure = await lastErasure(flow, owner);
  // Nothing is kept for a user who was erased since they began. An erasure is dated by the system clock.
  if (erasure && Date.now() - erasure.at < clock() - asked.createdAt) throw ownerDeleted();
  await refuseIfBanned(flow, owner);
  // In the Far East, a consent covers only the marketplace whose host asked for it.
  const isApart = region === 'fe' && isSelling;
  const marketplace = isApart ? marketplaceAt(connector, asked).code : asked.marketplace;
  // At Amazon, the user may have changed to another marketplace than the one that was named.
  const hasMoved = region === 'fe' && (begunAt?.marketplace ?? marketplace) !== marketplace;
  const consentExpiresAt = consentLifetime && clock() + consentLifetime;
  const save = {
    ...{ connector, details: asked, savedAt, erasure, checkWanted, beforeWrite },
    fields: { ...owner, region, marketplace, consentExpiresAt, link },
    accountId: (isSelling ? request.query.get('selling_partner_id') : null) ?? undefined,
    reconnect: hasMoved ? undefined : reconnect,
    redeem: () => connector.exchange(request.query, { state, codeVerifier, nonce, region }),
  };
  return redemptions.run(randomId(), (persist) => redeemAndSave(flow, save, persist));
}
