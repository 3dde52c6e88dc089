// Connect links: each lets somebody who has no login here make one connection. A link is no durable
// record. A lost one can be sent again, while a restore must not bring back one that was used or withdrawn.
import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { withQuery } from '../../core/http/site.js';
import { SECOND } from '../../core/util/clock.js';
import { GatewayError } from '../../core/util/errors.js';
import { message } from '../../core/util/messages.js';
import { randomId } from '../../core/util/random.js';
import { type ConnectLinkOptions, linkLifetimeOf, readReturnTo } from './arguments.js';
import { readPlace } from './connect/seller-hosts.js';
import { isSameOwner, type LinkRecord } from './connection-records.js';
import { findConnection, toRenew } from './connections.js';
import type { Context, Flow } from './context.js';
import {
  isErasedSince,
  namedOwner,
  refuseIfBanned,
  refuseIfErased,
  userAsOwner,
} from './owners.js';

export interface ConnectLink {
  /** What withdraws it. It does not lead to the URL. */
  readonly id: string;
  /** It holds the link's secret, and cannot be had again. */
  readonly url: string;
  /** ISO 8601. */
  readonly expiresAt: string;
}

/** A write that has not landed by then is taken to be that of a process which died. */
const LAPSES_AFTER = 10 * SECOND;
const POLL = 50;

const ERRORS = {
  invalid: 'error.connectLinkInvalid',
  used: 'error.connectUsed',
  expired: 'error.connectLinkExpired',
};

export function linkIdOf(secret: string): string {
  return `lnk_${hash('sha256', secret, 'base64url')}`;
}

/** Whatever would refuse the client is refused here, before the link is sent. */
export async function createLink(
  context: Context,
  options: ConnectLinkOptions,
): Promise<ConnectLink> {
  const { connectors, sites, links, clock } = context;
  // A client stays on one host, from the link to the app's page.
  const returnsTo = URL.parse(options.returnTo ?? '')?.origin;
  const site = sites.find(({ origin }) => origin === returnsTo) ?? context.site;
  const { ownerIsUser = false, reconnect, label, metadata } = options;
  const connector = connectors.named(options.connector);
  const owner = await namedOwner(context, options.owner, ownerIsUser);
  const erasure = await refuseIfErased(context, owner);
  await refuseIfBanned(context, owner);
  const earlier = await toRenew(context, connector, { ...owner, ownerIsUser }, reconnect);
  const link = {
    ...owner,
    ...readPlace(connector, options, earlier),
    ...{ connector: connector.id, label, metadata, reconnect, erasedAt: erasure?.at },
    returnTo: readReturnTo(site, options.returnTo),
    expiresAt: clock() + linkLifetimeOf(options.expiresIn),
  };
  const secret = randomId();
  const id = linkIdOf(secret);
  await context.namespace.claim();
  await links.create(links.keyOf(id), link);
  const url = withQuery(site.url(`/connect/${connector.id}/link`), { key: secret });
  return { id, url, expiresAt: new Date(link.expiresAt).toISOString() };
}

/** Rejects unless the link can still make its connection. `consent` may have taken it already. */
export async function openLink(flow: Flow, id: string, consent?: string): Promise<LinkRecord> {
  const link = await flow.links.read(flow.links.keyOf(id));
  if (link?.connector !== flow.connector.id) throw linkError('invalid');
  if (await isErasedSince(flow, link, link.erasedAt)) throw linkError('invalid');
  if (await isUsed(flow, id, link, consent)) throw linkError('used');
  if (flow.clock() >= link.expiresAt) throw linkError('expired');
  // Its user's id may be another provider's now, or its connection another owner's.
  const user = link.ownerServer === undefined ? link : userAsOwner(flow, link.owner);
  const renewed = link.reconnect ? (await findConnection(flow, link.reconnect))?.record : link;
  if (!renewed || !isSameOwner(renewed, link) || !isSameOwner(user, link)) {
    throw linkError('invalid');
  }
  await refuseIfBanned(flow, link);
  return link;
}

/** Of any number of consents, in any process, one gets the link. That one may ask again. */
export async function takeLink(
  flow: Flow,
  id: string,
  consent: string,
  connection: string,
): Promise<void> {
  const key = flow.links.keyOf(id);
  for (; ; await sleep(POLL)) {
    const seen = await flow.links.read(key);
    if (!seen || (await isUsed(flow, id, seen, consent))) throw linkError('used');
    const isRecent = Math.abs(Date.now() - (seen.pending?.at ?? 0)) < LAPSES_AFTER;
    if (isRecent && seen.takenBy !== consent) continue;
    const taken = { ...seen, takenBy: consent, pending: { connection, at: Date.now() } };
    const link = await flow.links.update(key, (now) =>
      isDeepStrictEqual(now, seen) ? taken : now,
    );
    if (link === taken) return;
  }
}

/** Whether another consent than this one has made the link's connection. */
async function isUsed(
  flow: Flow,
  id: string,
  link: LinkRecord,
  consent?: string,
): Promise<boolean> {
  if (link.takenBy === undefined || link.takenBy === consent) return false;
  return !link.pending || (await flow.records.read(link.pending.connection))?.link === id;
}

function linkError(reason: keyof typeof ERRORS): GatewayError {
  const status = reason === 'invalid' ? 404 : 410;
  return new GatewayError(`link_${reason}`, status, message(ERRORS[reason]));
}
