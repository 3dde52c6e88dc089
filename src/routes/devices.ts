// A user's own sessions.
import type { Request, Response } from 'express';
import { GatewayError } from '../common/errors.js';
import { isId } from '../common/random.js';
import { pathOf } from '../http/site.js';
import { endSession } from '../login/logout.js';
import { type Grant, type Session, sessionIdOf } from '../session/grants.js';
import { infoOf, type SessionInfo } from '../session/sessions.js';
import type { Handler, Parts } from './parts.js';

export async function sessionsOf(
  own: Session,
  { sessions }: Parts,
): Promise<(SessionInfo & { current: boolean })[]> {
  const all = await sessions.list(own.grant.user.id);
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
  const isOwnUsers = ({ user }: Grant): boolean => user.id === own.grant.user.id;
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
  const count = await parts.endings.revokeAll(['user', own.grant.user.id]);
  await endSession(req, res, parts, true);
  return count;
}
