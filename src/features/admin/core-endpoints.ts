// The endpoints for sessions and users. A feature brings its own.
import { checkedChange, checkedUserId, storedSessionsOf } from '../../core/gateway/control.js';
import type { FeatureContext } from '../../core/gateway/features.js';
import { type Session, sessionIdOf } from '../../core/session/session-records.js';
import { infoOf } from '../../core/session/sessions.js';
import { invalidRequest } from '../../core/util/errors.js';
import type { AdminCall, Endpoint } from './endpoint.js';
import { checked, CURSOR, jsonBodyOf, unwrap, wrap } from './endpoint.js';

const AT_USER = { path: '/v1/users/{id}', response: 'User' };
const KEEP_LOGINS = {
  description: 'With `true`, logins under way go on. The login hook needs it, or it stops its own.',
  values: ['true', 'false'],
};

export function coreEndpoints(core: FeatureContext): Endpoint[] {
  const { allSessionRecords, sessionEnder, events, sessionControl, userControl: users } = core;

  function shown(session: Session): object {
    const { user, scope, provider = events.providerOf(user.id) } = session.record;
    return { ...infoOf(session), user, provider, scope };
  }

  /** One page of everyone's sessions, and the cursor of the next: the site's place in the list, and the store's own. */
  async function pageOfAll(cursor?: string): Promise<{ sessions: Session[]; cursor?: string }> {
    const [, place = '0', own = cursor] = /^(\d+) (.*)$/s.exec(cursor ?? '') ?? [];
    const index = Number(place);
    const page = await allSessionRecords[index]?.pageOfAll(own === '' ? undefined : own);
    const byId = new Map(page?.sessions.map((session) => [sessionIdOf(session), session]));
    const next = index + 1 < allSessionRecords.length ? `${index + 1} ` : undefined;
    return {
      sessions: [...byId.values()],
      cursor: page?.cursor === undefined ? next : `${index} ${page.cursor}`,
    };
  }

  async function list({ query: { user, cursor } }: AdminCall): Promise<object> {
    if (user === undefined) {
      const page = await pageOfAll(unwrap(cursor));
      return { sessions: page.sessions.map(shown), cursor: page.cursor && wrap(page.cursor) };
    }
    if (cursor !== undefined) throw invalidRequest("One user's sessions come without a cursor.");
    const sessions = await storedSessionsOf(core, await checkedUserId(core, user));
    return { sessions: sessions.map(shown) };
  }

  /** With `keepLogins` it stops no login, as the revocations that `onLogin` makes stop none. */
  function revoking<T>({ query }: AdminCall, revoke: () => Promise<T>): Promise<T> {
    return query.keepLogins === 'true' ? sessionEnder.duringLoginHook(revoke) : revoke();
  }

  return [
    {
      method: 'GET',
      path: '/v1/sessions',
      operationId: 'listSessions',
      summary: "Lists one user's sessions, or a page of everyone's",
      query: { user: { description: 'A user id.' }, cursor: CURSOR },
      response: 'Sessions',
      run: list,
    },
    {
      method: 'DELETE',
      path: '/v1/sessions',
      operationId: 'revokeSessions',
      summary: "Ends all of a user's sessions",
      query: { user: { description: 'A user id.', required: true }, keepLogins: KEEP_LOGINS },
      response: 'Revoked',
      run: async (call) => ({
        revoked: await revoking(call, () => sessionControl.revokeAll(call.query.user ?? '')),
      }),
    },
    {
      method: 'DELETE',
      path: '/v1/sessions/{id}',
      operationId: 'revokeSession',
      summary: 'Ends one session',
      query: { keepLogins: KEEP_LOGINS },
      response: 'Revoked',
      notFound: 'There is no such session.',
      run: async (call) =>
        (await revoking(call, () => sessionControl.revoke(call.id))) ? { revoked: 1 } : undefined,
    },
    {
      ...AT_USER,
      method: 'GET',
      operationId: 'getUser',
      summary: "Gives a user's roles, teams and ban. A user who was never changed has none",
      run: ({ id }) => users.get(id),
    },
    {
      ...AT_USER,
      method: 'PATCH',
      operationId: 'updateUser',
      summary: "Replaces a user's roles or teams, or sets or lifts a ban, from the next request on",
      body: 'UserChange',
      async run({ id, request }) {
        const fields = await jsonBodyOf(request);
        // A body that is lost or misread must not pass for a change that was made.
        if (Object.keys(fields).length === 0) throw invalidRequest('Give roles, teams or banned.');
        const change = checked(() => checkedChange(fields));
        return users.update(id, change);
      },
    },
    {
      method: 'GET',
      path: '/v1/users/{id}/export',
      operationId: 'exportUser',
      summary: 'Gives all that is held about a user, with no token',
      response: 'UserExport',
      run: ({ id }) => users.export(id),
    },
    {
      ...AT_USER,
      method: 'DELETE',
      operationId: 'deleteUser',
      summary: "Erases a user's sessions, own connections, roles and teams. A ban stays",
      response: 'ErasureReceipt',
      run: ({ id }) => users.delete(id),
    },
  ];
}
