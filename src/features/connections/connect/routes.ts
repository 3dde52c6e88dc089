// The ways to begin a connect on this site, and the page that ends one. Loading a page spends nothing.
import { read, type RouteTable } from '../../../core/gateway/routes.js';
import { single } from '../../../core/http/login-link.js';
import type { Handler, PlainRequest, Reply } from '../../../core/http/request.js';
import { withQuery } from '../../../core/http/site.js';
import { callbackRoute } from '../../../core/login/authorization.js';
import { invalidRequest, loginRequired } from '../../../core/util/errors.js';
import { message } from '../../../core/util/messages.js';
import { shownName } from '../../../pages/names.js';
import { checkedConnect, type ConnectOptions, readReturnTo } from '../arguments.js';
import type { LinkRecord } from '../connection-records.js';
import { getConnection, toRenew } from '../connections.js';
import type { Connector } from '../connectors.js';
import type { Context, Flow } from '../context.js';
import { linkIdOf, openLink } from '../links.js';
import { type ConnectPages, FAR_EAST, shownConnection } from '../pages.js';
import { connectOwner, ownerFor } from './consent.js';
import { connectPurpose, recallOwn, SIGNED_IN, startConnect } from './flow.js';
import { loginUriRoutes } from './login-uri.js';
import { readPlace, UnplacedError } from './seller-hosts.js';

/** What a link or the app asks. The place is still unchecked. */
type Asked = Omit<ConnectOptions, 'connector' | 'region'> &
  Partial<Record<'team' | 'region', string | undefined>>;

/** Amazon asks for this, since the connect flow's URLs hold states and codes. */
export const NO_REFERRER = { 'referrer-policy': 'no-referrer' };

export function connectRoutes(flow: Flow): RouteTable {
  const headers = NO_REFERRER;
  const path = `/connect/${flow.connector.id}`;
  const GET: Handler = (request) => beginByLink(flow, request);
  const callback = callbackRoute(flow, connectPurpose(flow));
  return {
    [path]: { guardedBy: 'origin', methods: { GET }, headers },
    [`${path}/callback`]: { guardedBy: 'state', methods: { GET: callback }, headers },
    [`${path}/link`]: { guardedBy: 'origin', methods: linkRoutes(flow), headers },
    [`${path}/done`]: { guardedBy: 'origin', methods: read(doneRoute(flow)), headers },
    ...(flow.connector.isSelling && {
      [`${path}/login`]: { guardedBy: 'origin', methods: loginUriRoutes(flow), headers },
    }),
  };
}

/** `GET /connect/:connector`. A link can name no owner but a team that the user manages. */
async function beginByLink(flow: Flow, request: PlainRequest): Promise<Reply> {
  const { query } = request;
  if (query.has('owner')) throw invalidRequest(message('error.ownerInQuery'));
  const asked = {
    // An empty one must not give the account to the user.
    team: query.has('team') ? (single(query, 'team') ?? '') : undefined,
    returnTo: single(query, 'return_to'),
    region: single(query, 'region'),
    marketplace: single(query, 'marketplace'),
    reconnect: single(query, 'reconnect'),
  };
  return begin(flow, request, asked, 'link').catch((error: unknown) => {
    if (!(error instanceof UnplacedError)) throw error;
    const path = flow.site.url(`/connect/${flow.connector.id}`);
    const otherActions = Object.entries(FAR_EAST).map(([marketplace, id]) => ({
      label: message(id),
      url: withQuery(path, { ...Object.fromEntries(query), marketplace }),
    }));
    const title = message('connect.marketplace');
    return flow.responses.error(request, error, { title, otherActions });
  });
}

/** `auth.connect`. The app may pass on what a visitor wrote, so a bad option is a 400. */
export async function beginByApp(
  context: Context,
  request: PlainRequest,
  given: unknown,
): Promise<Reply> {
  context.guard.checkOrigin(request);
  let connector: Connector, options: ConnectOptions;
  try {
    options = checkedConnect(given);
    connector = context.connectors.named(options.connector);
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    throw invalidRequest(message('error.badConnectOptions', { reason: error.message }));
  }
  return begin({ ...context, connector }, request, options, 'app');
}

/** Only the app's own code can give an owner, a label or metadata. */
async function begin(
  flow: Flow,
  request: PlainRequest,
  asked: Asked,
  begunBy: 'link' | 'app',
): Promise<Reply> {
  const { site, guard, rateLimit, connector } = flow;
  const { owner, ownerIsUser = false, label, metadata, reconnect } = asked;
  await rateLimit.count(request);
  const returnTo = readReturnTo(site, asked.returnTo);
  const session = await guard.sessionOf(request);
  const ownership =
    owner === undefined
      ? session && (await ownerFor(flow, session, asked))
      : { owner, ownerIsUser };
  if (!ownership) return guard.refuse(request, loginRequired(), SIGNED_IN);
  const place = readPlace(connector, asked, await toRenew(flow, connector, ownership, reconnect));
  const connect = { ...ownership, ...place, label, metadata, returnTo, reconnect, begunBy };
  if (owner !== undefined) await connectOwner(flow, connect);
  return startConnect(flow, request, { ...connect, uiLocales: request.uiLocales }, session);
}

/** `GET /connect/:connector/link?key=`, and the `POST` of its one button, which has the same query. */
function linkRoutes(flow: Flow): Record<'GET' | 'HEAD' | 'POST', Handler> {
  const { connector, site, guard, rateLimit, responses } = flow;

  /** The secret is not kept, so `again` names the link by its id, for a browser that has used it already. */
  async function linkOf(request: PlainRequest): Promise<LinkRecord & { id: string }> {
    await rateLimit.count(request);
    const [key, again] = [single(request.query, 'key'), single(request.query, 'again')];
    const own = again ? await recallOwn(flow, request) : [];
    const isOwn = own.some(({ asked }) => asked.link === again);
    const id = again && isOwn ? again : linkIdOf(key ?? '');
    return { ...(await openLink(flow, id)), id };
  }

  const page: Handler = async (request) => {
    const { owner, ownerServer, reconnect } = await linkOf(request);
    const query = Object.fromEntries(request.query);
    return responses.page<ConnectPages>(request, {
      name: 'connect-link',
      title: message(reconnect ? 'connect.renewTitle' : 'connect.confirmTitle'),
      variables: {
        connector: connector.label,
        formUrl: withQuery(site.url(`/connect/${connector.id}/link`), query),
        host: new URL(site.home).host,
        mayNotAsk: !connector.isSelling,
        team: ownerServer === undefined ? shownName(owner) : undefined,
      },
    });
  };

  const form: Handler = async (request) => {
    const link = await linkOf(request);
    const { owner, region, marketplace, label, metadata, reconnect, returnTo } = link;
    const connect = {
      ...{ owner, region, marketplace, label, metadata, reconnect, returnTo },
      ownerIsUser: link.ownerServer !== undefined,
      link: link.id,
      begunBy: 'link' as const,
      uiLocales: request.uiLocales,
    };
    const session = await guard.sessionOf(request);
    return startConnect(flow, request, connect, session);
  };

  return { GET: page, HEAD: page, POST: form };
}

/**
 * `GET /connect/:connector/done?connection=`: which account was connected, since Amazon offers no
 * choice. The query proves nothing, so the page is only for the browser and user that connected it.
 */
function doneRoute(flow: Flow): Handler {
  const { site, connector, responses } = flow;
  return async (request) => {
    const id = request.query.get('connection') ?? '';
    const own = (await recallOwn(flow, request)).find(({ result }) => result === id);
    const connection = own && (await getConnection(flow, id));
    if (connection?.status !== 'active' || !own) {
      return responses.redirect(request, 303, site.url('/account'));
    }
    const { returnTo, reconnect = id } = own.asked;
    const meant = reconnect === id ? undefined : await getConnection(flow, reconnect, own.asked);
    // A label is the team's own word for a client, who must not see it. Nor may a former owner.
    const seesLabel = !own.asked.link && connection.owner === own.asked.owner;
    const unlabelled = { ...connection, label: '' };
    return responses.page<ConnectPages>(request, {
      name: 'connected',
      title: message(meant ? 'connect.otherTitle' : 'connect.doneTitle'),
      variables: {
        connection: shownConnection(site, connector, seesLabel ? connection : unlabelled),
        meant: meant && shownConnection(site, connector, meant),
        continueUrl: returnTo && withQuery(returnTo, { connection: id }),
        isOwn: connection.ownerIsUser ? connection.owner === own.userId : !!own.asked.isByManager,
        mayRepeat: !own.asked.link,
      },
    });
  };
}
