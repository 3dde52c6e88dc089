// The connections of a user and of their teams, for the account page and as JSON.
import { JSON_ERRORS, read, type RouteTable } from '../../core/gateway/routes.js';
import { single } from '../../core/http/login-link.js';
import type { Handler, PlainRequest } from '../../core/http/request.js';
import { withQuery } from '../../core/http/site.js';
import type { Connection } from '../../core/session/gateway-event.js';
import { type Session, sessionIdOf, teamsOf } from '../../core/session/session-records.js';
import { Sealer } from '../../core/store/seal.js';
import { invalidRequest } from '../../core/util/errors.js';
import { message } from '../../core/util/messages.js';
import type { AccountConnections } from '../../pages/account-page.js';
import type { Page } from '../../pages/responses.js';
import { type ConnectionFilter, isLabel, LONGEST_LABEL, STATUSES } from './arguments.js';
import { deleteConnection, updateConnection } from './changes.js';
import { notOneOf } from './connect/seller-hosts.js';
import { connectionOf, noSuchConnection } from './connection-records.js';
import {
  accessToTeam,
  findManaged,
  listConnections,
  ownedBy,
  pageOfConnections,
} from './connections.js';
import type { Context } from './context.js';
import { type ConnectPages, shownConnection, type ShownConnection } from './pages.js';

/** An owner may have many more, and the account page is drawn in one go. */
const MOST_SHOWN = 1000;
/** No further page of the store's is read once a response has this many of the teams' connections. */
const ENOUGH = 100;

interface Query extends Pick<ConnectionFilter, 'connector' | 'status'> {
  readonly team?: string | undefined;
  readonly cursor?: string | undefined;
}

/** Where a list goes on: a team, and the cursor within its connections. */
type Position = Pick<Query, 'team' | 'cursor'>;

/** `routes` are `GET /connections`, and `PATCH` and `DELETE /connections/:id`. */
export function ownConnections(context: Context): AccountConnections & { routes: RouteTable } {
  const { site, connectors, guard, responses } = context;
  /** A cursor holds the store's own, which a visitor must not choose. */
  const cursors = new Sealer(context.durables.keys);
  const shown = (connection: Connection, uiLocales?: string): ShownConnection =>
    shownConnection(site, connectors.named(connection.connector), connection, uiLocales);

  const forPage: AccountConnections['forPage'] = async (own, { query, uiLocales }) => {
    const page = await pageFor(own, { cursor: single(query, 'cursor') });
    // Lost connections come first, since they need the user.
    page.connections.sort((a, b) => Number(b.status === 'lost') - Number(a.status === 'lost'));
    const cut = new Set(page.connections.filter((one) => one.ownerIsUser).slice(MOST_SHOWN));
    const connections = page.connections
      .filter((one) => !cut.has(one))
      .map((one) => ({
        ...shown(one, uiLocales),
        mayChange: one.ownerIsUser || accessToTeam(own, one.owner) === 'manager',
      }));
    const next = { cursor: page.cursor, ui_locales: uiLocales };
    const nextUrl = page.cursor && withQuery(site.url('/account'), next);
    return { connections, moreConnections: cut.size, nextUrl };
  };

  const formPage: AccountConnections['formPage'] = async (own, name, id) => {
    const held = await findManaged(context, own, id);
    if (!held) return undefined;
    const connection = shown(connectionOf(held.record));
    const title = message(name === 'rename' ? 'connection.renameTitle' : 'connection.removeTitle');
    const variables = { connection, sessionId: sessionIdOf(own) };
    return { name, title, variables } satisfies Page<ConnectPages>;
  };

  const rename: AccountConnections['rename'] = async (own, id, label) => {
    const connection = await relabel(own, id, label);
    return connection && message('connection.renamed', { account: shown(connection).name });
  };

  const remove: AccountConnections['remove'] = async (own, id) => {
    const held = await findManaged(context, own, id);
    if (!held || !(await deleteConnection(context, id, held.record))) return undefined;
    const { name: account, connector } = shown(connectionOf(held.record));
    return message('connection.removed', { account, connector });
  };

  /** The first page has all of the user's own. Without a filter, no page's cost grows with the teams'. */
  async function pageFor(
    own: Session,
    { team: only, cursor: given, ...filter }: Query,
  ): Promise<{ connections: Connection[]; cursor?: string }> {
    const position =
      given === undefined ? '{}' : cursors.open('cursor', Buffer.from(given, 'base64url'));
    if (position === undefined) throw invalidRequest(message('error.badCursor'));
    const { team: first = '', cursor: from } = JSON.parse(position) as Position;
    const connections =
      (given ?? only) === undefined
        ? await listConnections(context, { ...filter, ...ownedBy(own.record.user.id) })
        : [];
    const enough = connections.length + ENOUGH;
    const teams = Object.keys(teamsOf(own.record)).filter((name) => name === (only ?? name));
    for (const team of teams.filter((name) => name >= first).sort()) {
      let cursor = team === first ? from : undefined;
      do {
        if (connections.length >= enough) {
          const sealed = cursors.seal(
            'cursor',
            JSON.stringify({ team, cursor } satisfies Position),
          );
          return { connections, cursor: sealed.toString('base64url') };
        }
        const ofTeam = { ...filter, owner: team, ownerIsUser: false };
        const page = await pageOfConnections(context, ofTeam, cursor);
        connections.push(...page.connections);
        cursor = page.cursor;
      } while (cursor !== undefined);
    }
    return { connections };
  }

  async function relabel(
    own: Session,
    id: string,
    label: unknown,
  ): Promise<Connection | undefined> {
    const held = await findManaged(context, own, id);
    if (!held) return undefined;
    if (label !== null && !isLabel(label)) {
      throw invalidRequest(message('error.badLabel', { limit: LONGEST_LABEL }));
    }
    return connectionOf(await updateConnection(context, id, { label }, held.record));
  }

  const idIn = ({ path }: PlainRequest): string => path.split('/').at(-1) ?? '';
  const list: Handler = async (request) => {
    const own = await guard.requireSession(request);
    return responses.json(request, await pageFor(own, queryOf(request)));
  };
  const PATCH: Handler = async (request) => {
    const own = await guard.requireSession(request);
    const { label, ...others } = await request.fields();
    const given = Object.keys(others).length > 0 ? undefined : label;
    const connection = await relabel(own, idIn(request), given);
    if (!connection) throw noSuchConnection();
    return responses.json(request, connection);
  };
  const DELETE: Handler = async (request) => {
    const own = await guard.requireSession(request);
    if (!(await remove(own, idIn(request)))) throw noSuchConnection();
    return responses.json(request, { deleted: 1 });
  };
  const routes: RouteTable = {
    '/connections': { guardedBy: 'origin', methods: read(list), errors: JSON_ERRORS },
    '/connections/:id': { guardedBy: 'origin', methods: { PATCH, DELETE }, errors: JSON_ERRORS },
  };
  return { routes, forPage, formPage, rename, remove };
}

function queryOf({ query }: PlainRequest): Query {
  const [team, connector, cursor, given] = ['team', 'connector', 'cursor', 'status'].map((name) =>
    single(query, name),
  );
  const status = STATUSES.find((known) => known === given);
  if (status === given) return { team, connector, cursor, status };
  throw notOneOf('status', STATUSES);
}
