// A user's own sessions.
import type { Request, Response } from 'express';
import { GatewayError } from '../common/errors.js';
import { isId } from '../common/random.js';
import { pathOf } from '../http/site.js';
import { endSession } from '../login/logout.js';
import { type SessionRecord, type Session, sessionIdOf } from '../sessions/session-records.js';
import { infoOf, type SessionInfo } from '../sessions/sessions.js';
import type { Handler, Parts } from '../routes/parts.js';

export async function sessionsOf(
  own: Session,
  { sessions }: Parts,
): Promise<(SessionInfo & { current: boolean })[]> {
  const all = await sessions.list(own.record.user.id);
  return all.map((session) => ({
    ...infoOf(session),
    current: sessionIdOf(session) === sessionIdOf(own),
  }));
}

/** `GET /sessions` */
export const listSessions: Handler = async (req, res, parts) => {
  const own = await parts.guard.requireSession(req);
  parts.respond.json(req, res, { sessions: await sessionsOf(own, parts) });
};

/** `DELETE /sessions` */
export const endAllSessions: Handler = async (req, res, parts) => {
  const own = await parts.guard.requireSession(req);
  parts.respond.json(req, res, { revoked: await endAll(req, res, own, parts) });
};

/** `DELETE /sessions/:id` */
export const endOneSession: Handler = async (req, res, parts) => {
  const own = await parts.guard.requireSession(req);
  const id = pathOf(req.originalUrl).split('/').at(-1) ?? '';
  if (!(await endOne(req, res, own, id, parts))) {
    throw new GatewayError('not_found', 404, 'You have no session with this id.');
  }
  parts.respond.json(req, res, { revoked: 1 });
};

export async function endOne(
  req: Request,
  res: Response,
  own: Session,
  id: string,
  parts: Parts,
): Promise<boolean> {
  const isOwnUsers = ({ user }: SessionRecord): boolean => user.id === own.record.user.id;
  const ended = isId(id) && (await parts.endings.revoke(id, isOwnUsers));
  if (id === sessionIdOf(own)) await endSession(req, res, parts, true);
  return ended;
}

export async function endAll(
  req: Request,
  res: Response,
  own: Session,
  parts: Parts,
): Promise<number> {
  const count = await parts.endings.revokeAll(['user', own.record.user.id]);
  await endSession(req, res, parts, true);
  return count;
}
