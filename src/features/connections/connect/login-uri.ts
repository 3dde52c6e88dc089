// Seller Central's login URI. Amazon loads it without our state, and anybody can link to it.
import { isMeantFor, NO_SESSION, SESSION_CHANGED } from '../../../core/http/guard.js';
import { single } from '../../../core/http/login-link.js';
import type { Handler, PlainRequest, Reply } from '../../../core/http/request.js';
import { withQuery } from '../../../core/http/site.js';
import { isExpired } from '../../../core/login/transition.js';
import { hashOf } from '../../../core/session/cookie.js';
import { type Session, sessionIdOf, teamsOf } from '../../../core/session/session-records.js';
import { GatewayError, invalidRequest, loginRequired } from '../../../core/util/errors.js';
import { textOf } from '../../../core/util/json.js';
import { message } from '../../../core/util/messages.js';
import { shownName } from '../../../pages/names.js';
import { isAccountId } from '../arguments.js';
import { connectionOf, type Place } from '../connection-records.js';
import { toRenew } from '../connections.js';
import type { Flow } from '../context.js';
import { type ConnectPages, shownConnection, type ShownConnection } from '../pages.js';
import { ownerFor } from './consent.js';
import { type OwnConnect, recallOwn, refused, SIGNED_IN, startConnect } from './flow.js';
import {
  type AmazonCallback,
  confirmPath,
  marketplaceAt,
  marketplacesOf,
  readAmazonCallback,
  readPlace,
} from './seller-hosts.js';

/** Amazon's are about 200 characters. The URL must still fit into a login's `return_to`. */
const AMAZON_STATE = /^[\x21-\x7e]{1,2048}$/;

/** Marks an arrival that the user has said is none of the connects that were begun here. */
const FOR_SELF = 'for_self';
/** How many base URLs have passed an arrival on. */
const HOPS = 'hops';
/** Browsers give up after 20 redirects in a row, and a login may follow. A refresh starts a new row. */
const MOST_REDIRECTS = 10;

/** `GET /connect/:connector/login`, and the `POST` of its page, which has the same query. */
export function loginUriRoutes(flow: Flow): Record<'GET' | 'POST', Handler> {
  return {
    GET: async (request) => arrivalAt(flow, request).page(),
    POST: async (request) => arrivalAt(flow, request).form(),
  };
}

/** Throws a 400 unless the query is one with which Amazon loads the login URI. */
function arrivalAt(
  flow: Flow,
  request: PlainRequest,
): Record<'page' | 'form', () => Promise<Reply>> {
  const { connector, site, sites, guard, rateLimit, browsers, responses, clock } = flow;
  const { query } = request;
  const callback = readAmazonCallback(single(query, 'amazon_callback_uri') ?? '', connector);
  const amazonState = single(query, 'amazon_state') ?? '';
  if (!AMAZON_STATE.test(amazonState)) throw invalidRequest(message('error.badAmazonState'));
  const once = hashOf(amazonState);
  const givenId = single(query, 'selling_partner_id');
  /** Only a claim. It is shown, and picks what a manager is offered to renew. */
  const claimedId = isAccountId(givenId) ? givenId : undefined;
  const known = marketplacesOf(connector.type);
  // None is chosen beforehand: a hurried seller would confirm it, and get another region's connection.
  const marketplaces = callback.region ? [] : known.map(({ code }) => code);
  const shown = { connector: connector.label, formUrl: ownUrl(), claimedId, marketplaces };

  async function page(): Promise<Reply> {
    const { confirmed, pending } = await recall();
    const onward = pending.length === 0 && !query.has(FOR_SELF) && toNextSite();
    if (onward) return onward;
    await rateLimit.count(request);
    if (confirmed) return goOn(confirmed, confirmed.asked);
    // An arrival from the Appstore looks just like that of a connect which was begun here.
    const begunHere = query.has(FOR_SELF) ? [] : likeliestOf(pending, callback);
    if (begunHere.length > 0) return askWhose(begunHere);
    const session = await guard.sessionOf(request);
    if (!session) return guard.refuse(request, loginRequired(), SIGNED_IN);
    return askToConfirm(session);
  }

  async function form(): Promise<Reply> {
    await rateLimit.count(request);
    const fields = await request.fields();
    const { confirmed, pending } = await recall();
    const marketplace = textOf(fields.marketplace);
    if (fields.pending !== undefined) {
      const chosen = pending.find(({ state }) => hashOf(state) === fields.pending);
      if (!chosen) throw refused('foreign');
      const { asked } = chosen;
      const offered = asked.isByManager ? textOf(fields.reconnect) : undefined;
      const earlier = await toRenew(flow, connector, asked, offered);
      const place = earlier ? placeOf('', earlier) : placeOf(marketplace, asked);
      return goOn(chosen, place, earlier?.id);
    }
    const session = await guard.sessionOf(request);
    // A redirect to the login could undo the logout without a click.
    if (!session) {
      const error = new GatewayError('session_changed', 409, message('connect.signedOutSince'));
      const action = { label: message('action.signIn'), url: ownUrl() };
      return responses.error(request, error, { title: message('title.loginRequired'), action });
    }
    if (!isMeantFor(session, textOf(fields.session) ?? NO_SESSION)) {
      return askToConfirm(session, true);
    }
    const reconnect = textOf(fields.reconnect);
    const team = reconnect ? undefined : textOf(fields.team);
    const owner = await ownerFor(flow, session, { team, reconnect });
    const earlier = await toRenew(flow, connector, owner, reconnect);
    const place = placeOf(earlier ? '' : marketplace, earlier);
    const connect = { ...owner, ...place, reconnect, begunBy: 'amazon' } as const;
    // The second half of a double click goes on with what the first half began.
    const same = ['begunBy', 'owner', 'ownerIsUser', 'reconnect'] as const;
    if (confirmed && same.every((name) => confirmed.asked[name] === connect[name])) {
      return goOn(confirmed, place);
    }
    return startConnect(flow, request, connect, session, {
      once,
      urlWith: (state) => wayBack(place, state),
    });
  }

  /** This browser's pending connects, and the one that the user has confirmed this arrival for. */
  async function recall(): Promise<{ confirmed: OwnConnect | undefined; pending: OwnConnect[] }> {
    const all = await recallOwn(flow, request);
    const isOfArrival = (one: OwnConnect): boolean => one.once === once;
    if (all.some((one) => isOfArrival(one) && one.status === 'succeeded')) throw refused('used');
    const pending = all.filter((one) => one.status === 'pending' && !isExpired(one, clock()));
    return { confirmed: pending.find(isOfArrival), pending };
  }

  /** The user may have changed to another region's account at Amazon, or says so on our page. */
  function placeOf(marketplace = '', begun?: Place): Place {
    const told = { region: callback.region, marketplace: callback.marketplace };
    if (told.region) return readPlace(connector, told, begun);
    const isAsBegun = begun && [marketplaceAt(connector, begun).code, ''].includes(marketplace);
    return readPlace(connector, isAsBegun ? {} : { marketplace }, begun);
  }

  async function goOn(
    { browserId, state, asked }: OwnConnect,
    { region, marketplace }: Place,
    reconnect = asked.reconnect,
  ): Promise<Reply> {
    const place = { region, marketplace };
    const fields = { once, note: { place, reconnect } };
    const event = { type: 'amend', state, from: 'pending', fields } as const;
    if ((await browsers.apply(browserId, event))[1].type === 'refused') throw refused('foreign');
    const status = request.method === 'GET' ? 302 : 303;
    return responses.redirect(request, status, wayBack(place, state));
  }

  function wayBack(place: Place, state: string): string {
    const { client, draft } = connector;
    const origin =
      callback.site ??
      client.endpointBrowserUrl ??
      `https://${marketplaceAt(connector, place).host}`;
    return withQuery(origin + confirmPath(connector), {
      redirect_uri: connector.callbackUrl,
      amazon_state: amazonState,
      state,
      version: draft || query.get('version') === 'beta' ? 'beta' : undefined,
    });
  }

  async function askToConfirm(session: Session, hasChanged = false): Promise<Reply> {
    const { user } = session.record;
    const teams = Object.entries(teamsOf(session.record))
      .flatMap(([team, role]) => (role === 'manager' ? team : []))
      .sort();
    const renewable = (await Promise.all(teams.map(connectionsTo))).flat();
    return responses.page<ConnectPages>(request, {
      name: 'connect-confirm',
      title: message('connect.confirmTitle'),
      status: hasChanged ? 409 : 200,
      variables: {
        ...shown,
        ...{ user, teams, renewable },
        userName: shownName(user.name, user.email) ?? user.id,
        sessionId: sessionIdOf(session),
        notice: hasChanged ? SESSION_CHANGED : undefined,
      },
    });
  }

  /** A team's connections to the account that an arrival claims, in any place that it may be for. */
  async function connectionsTo(owner: string): Promise<ShownConnection[]> {
    if (claimedId === undefined) return [];
    const { id, binding } = connector;
    const account = { connector: id, binding, owner, account: { id: claimedId } };
    const found: ShownConnection[] = [];
    for (const { region, code } of known) {
      const isApart = region === 'fe' || code === marketplaceAt(connector, { region }).code;
      if (!isApart || region !== (callback.region ?? region)) continue;
      const { found: record } = await flow.index.locate({ ...account, region, marketplace: code });
      if (record) found.push(shownConnection(site, connector, connectionOf(record)));
    }
    return found;
  }

  /** Names each owner, since a guess could give an account to the wrong one. */
  async function askWhose(pending: readonly OwnConnect[]): Promise<Reply> {
    const user = (await guard.sessionOf(request))?.record.user;
    const isUsers = ({ asked }: OwnConnect): boolean =>
      asked.ownerIsUser && asked.owner === user?.id;
    const choices = pending.map((one) => ({
      id: hashOf(one.state),
      label: (isUsers(one) ? shownName(user?.name, user?.email) : undefined) ?? one.asked.owner,
    }));
    const only = pending.length === 1 ? pending[0]?.asked : undefined;
    const mayChoose = only?.isByManager && !only.reconnect;
    return responses.page<ConnectPages>(request, {
      name: 'connect-owner',
      title: message(only ? 'connect.confirmTitle' : 'connect.ownerTitle'),
      variables: {
        ...shown,
        choices,
        marketplace: only && marketplaceAt(connector, only).code,
        renewable: mayChoose ? await connectionsTo(only.owner) : [],
        selfUrl: pending.some(isUsers) ? undefined : `${ownUrl()}&${FOR_SELF}=1`,
      },
    });
  }

  /**
   * An app has one login URI, and only the site where a connect was begun has its cookie. So the
   * arrival goes round the base URLs. If none has begun one, it ends where it came in.
   */
  function toNextSite(): Reply | undefined {
    const next =
      sites[(sites.findIndex(({ baseUrl }) => baseUrl === site.baseUrl) + 1) % sites.length];
    const hops = Number(query.get(HOPS)?.match(/^\d+$/)?.[0] ?? 0) + 1;
    if (!next || sites.length === 1 || hops > sites.length) return undefined;
    const url = withQuery(ownUrl(next), { [HOPS]: String(hops) });
    return hops % MOST_REDIRECTS === 0
      ? responses.empty(request, 200, { refresh: `0; url=${url}`, 'content-type': 'text/html' })
      : responses.redirect(request, 302, url);
  }

  function ownUrl(at = site): string {
    return `${at.url(`/connect/${connector.id}/login`)}?${query.toString()}`;
  }

  return { page, form };
}

/** The connects that were begun here, and that an arrival may belong to: the likeliest of each owner. */
function likeliestOf(pending: readonly OwnConnect[], callback: AmazonCallback): OwnConnect[] {
  // One that has been here already is another tab's, which will need its state.
  const rank = ({ once, asked }: OwnConnect): number =>
    (once ? 2 : 0) + (asked.region === callback.region ? 0 : 1);
  const ours = pending.filter(({ asked }) => asked.begunBy !== 'amazon');
  const isOfOwner = (one: OwnConnect) => (other: OwnConnect) =>
    one.asked.owner === other.asked.owner && one.asked.ownerIsUser === other.asked.ownerIsUser;
  ours.sort((a, b) => rank(a) - rank(b));
  return ours.filter((one) => ours.find(isOfOwner(one)) === one);
}
