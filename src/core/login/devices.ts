// A user's own sessions, and the routes that list and end them as JSON.
import type { PlainRequest } from '../http/request.js';
import { type Handler, withCookies } from '../http/request.js';
import { type Session, sessionIdOf } from '../session/session-records.js';
import { infoOf, type SessionInfo } from '../session/sessions.js';
import { MINUTE } from '../util/clock.js';
import { GatewayError } from '../util/errors.js';
import { isId } from '../util/random.js';
import type { LoginContext } from './context.js';
import { signOutBrowser } from './logout.js';

interface Revoked {
  readonly count: number;
  /** Present if the caller's own session was among them. */
  readonly cookies?: readonly string[];
}

export async function listDevices(
  ctx: LoginContext,
  own: Session,
): Promise<(SessionInfo & { current: boolean })[]> {
  const all = (await ctx.sessions.list(own.record.user.id)).map(infoOf);
  return all.map((info) => ({ ...info, current: info.id === sessionIdOf(own) }));
}

export async function revokeDevice(
  ctx: LoginContext,
  request: PlainRequest,
  own: Session,
  id: string,
): Promise<Revoked> {
  const ended =
    isId(id) && (await ctx.sessionEnder.revoke(id, ({ user }) => user.id === own.record.user.id));
  const count = Number(ended);
  return id === sessionIdOf(own)
    ? { count, cookies: await signOutBrowser(ctx, request, true) }
    : { count };
}

/** Whether a form of this session, which has ended since, would find its work done: a double click. */
export async function isRevocationDone(
  ctx: LoginContext,
  sessionId: string,
  revoke: string,
): Promise<boolean> {
  const { sessionEnder, clock } = ctx;
  if (revoke !== 'all') return revoke === sessionId;
  const { everywhereAt = -Infinity } = (await sessionEnder.revocationOf(sessionId)) ?? {};
  return clock() - everywhereAt < MINUTE;
}

export async function revokeAllDevices(
  ctx: LoginContext,
  request: PlainRequest,
  own: Session,
): Promise<Revoked> {
  const count = await ctx.sessionEnder.revokeAll(['user', own.record.user.id]);
  return { count, cookies: await signOutBrowser(ctx, request, true) };
}

/** `GET /sessions`, `DELETE /sessions` and `DELETE /sessions/:id`. */
export function deviceRoutes(ctx: LoginContext): Record<'list' | 'revokeAll' | 'revoke', Handler> {
  const { guard, responses } = ctx;
  return {
    async list(request) {
      const own = await guard.requireSession(request);
      return responses.json(request, { sessions: await listDevices(ctx, own) });
    },
    async revokeAll(request) {
      const own = await guard.requireSession(request);
      const { count, cookies = [] } = await revokeAllDevices(ctx, request, own);
      return withCookies(responses.json(request, { revoked: count }), cookies);
    },
    async revoke(request) {
      const own = await guard.requireSession(request);
      const id = request.path.split('/').at(-1) ?? '';
      const { count, cookies = [] } = await revokeDevice(ctx, request, own, id);
      if (count === 0) {
        throw new GatewayError('not_found', 404, 'You have no session with this id.');
      }
      return withCookies(responses.json(request, { revoked: count }), cookies);
    },
  };
}
