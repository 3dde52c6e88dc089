// Changes to users. The arguments have been checked.
import type { Change } from './gateway-event.js';
import type { SessionServices } from './services.js';
import type { Erased, ErasureReceipt, UserInfo } from './user-data.js';
import {
  banRevisionOf,
  type Grants,
  hasGrants,
  isSameStatus,
  NO_GRANTS,
  NO_STATUS,
  type UserRecord,
  type UserStatus,
} from './user-records.js';

/** What is left out stays as it is. */
export interface UserChange extends Grants {
  /** A ban ends the user's sessions, and refuses their logins. */
  readonly banned?: boolean | undefined;
}

/** The features that may keep records of a user. */
type Erasers = () => Promise<
  readonly { onUserErased?: (id: string) => Promise<Partial<Erased>> }[]
>;

/** The user was changed after the revision that a write was meant for. */
class OvertakenError extends Error {}

export async function getUser(ctx: SessionServices, id: string): Promise<UserInfo> {
  return infoOf(id, await ctx.userRecords.statusOf(id));
}

/**
 * Writes the user record, and then each session. An update that changes nothing reaches the
 * sessions too, since it may be the repeat of one that was cut short.
 */
export async function updateUser(
  ctx: SessionServices,
  id: string,
  change: UserChange,
): Promise<UserInfo> {
  const status = await writeStatus(ctx, id, change);
  await ctx.userStatuses.updateSessionsOf(id);
  if (status.banned) await ctx.leftBehind.endOfUser(id);
  return infoOf(id, status);
}

/**
 * Replaces roles and teams, unless the user has been changed since the login hook was asked: that
 * change wins. An erasure or a sign-out everywhere shows as a revocation.
 */
export async function replaceGrants(
  ctx: SessionServices,
  id: string,
  { roles, teams }: Grants,
  { revision, at }: { revision: number; at: number },
): Promise<void> {
  const { sessionEnder, userStatuses } = ctx;
  if (await sessionEnder.hasStopped([['user', id]], { begun: at, exchanged: at })) return;
  await writeStatus(ctx, id, { roles, teams }, revision).catch((error: unknown) => {
    if (!(error instanceof OvertakenError)) throw error;
  });
  await userStatuses.updateSessionsOf(id);
}

/** Erases the user's roles, teams, sessions and connections. A ban stays. */
export async function deleteUser(
  ctx: SessionServices,
  id: string,
  erasers: Erasers,
): Promise<ErasureReceipt> {
  const { userRecords, erasures, userStatuses, sessionEnder, leftBehind, events } = ctx;
  // The sessions end even if the marker is then refused.
  const sessions = await sessionEnder.revokeAll(['user', id]);
  const status = await userRecords.statusOf(id);
  await erasures.record(id, status.revision);
  const key = userRecords.keyOf(id);
  if (hasGrants(status)) {
    await userRecords.records.update(key, (latest) => changed(id, latest, NO_GRANTS));
  }
  await userRecords.records.remove(key, (latest) => isSameStatus(latest, NO_STATUS));
  // A login that came in between may have copied the roles.
  await userStatuses.updateSessionsOf(id);
  await leftBehind.endOfUser(id);
  const [roles, teams] = [status.roles.length, Object.keys(status.teams ?? {}).length];
  const erased = { sessions, roles, teams, connections: 0, connectLinks: 0, events: 0 };
  for (const feature of await erasers()) {
    Object.assign(erased, await feature.onUserErased?.(id));
  }
  const data = { user: { id }, provider: events.providerOf(id) };
  await events.announce({ type: 'user.deleted', data });
  return { ...(await getUser(ctx, id)), erasedAt: new Date().toISOString(), erased };
}

/** Writes a user's roles, teams and ban, and an event if they change. */
async function writeStatus(
  ctx: SessionServices,
  id: string,
  change: UserChange,
  onlyAt?: number,
): Promise<UserStatus> {
  const { settings, userRecords, erasures, events } = ctx;
  const [current, erasure] = await Promise.all([userRecords.statusOf(id), erasures.lastOf(id)]);
  const key = userRecords.keyOf(id);
  const hasWebhook = !!(await events.publisher());
  const next = (latest: UserStatus = NO_STATUS): UserRecord => {
    if (latest.revision !== (onlyAt ?? latest.revision)) throw new OvertakenError();
    return {
      ...changed(id, latest, change, erasure?.at),
      isUnannounced: hasWebhook || undefined,
    };
  };
  if (isSameStatus(current, next(current)) && !current.isUnannounced) {
    const setsGrants = change.roles ?? change.teams;
    if (!settings.loginHookUrl || !setsGrants || onlyAt !== undefined) return current;
    // A login hook that is still running may bring roles from before this update. A new revision
    // makes it give way. If it has just written them, this update is a change after all.
    const marked = await userRecords.records.upsert(key, (latest: UserStatus = NO_STATUS) => ({
      ...changed(id, latest, {}),
      isUnannounced: latest.isUnannounced,
    }));
    if (isSameStatus(marked, current)) return marked;
  }
  const event = await events.expect(updateOf(ctx, next(current)));
  const written = await userRecords.records.upsert(key, next).catch(async (error: unknown) => {
    if (error instanceof OvertakenError) await event.cancel();
    throw error;
  });
  await event.confirm(updateOf(ctx, written));
  if (!written.isUnannounced) return written;
  // If this fails, the worst that follows is one event too many.
  await userRecords.records
    .update(key, (latest) =>
      latest.revision === written.revision ? { ...latest, isUnannounced: undefined } : latest,
    )
    .catch(() => undefined);
  return written;
}

function updateOf(ctx: SessionServices, record: UserRecord): Change {
  const { id, revision } = record;
  const provider = ctx.events.providerOf(id);
  return { type: 'user.updated', data: { user: infoOf(id, record), provider, revision } };
}

function changed(id: string, current: UserStatus, change: UserChange, erasedAt = 0): UserRecord {
  // With the time in it, a revision is not used again after the record has been deleted.
  const revision = Math.max(current.revision + 1, Date.now(), erasedAt + 1);
  const { roles = current.roles, teams = current.teams, banned = current.banned } = change;
  const banRevision = banned === current.banned ? banRevisionOf(current) : revision;
  return { id, revision, roles, teams, banned, banRevision };
}

export function infoOf(id: string, { roles, teams, banned }: UserStatus): UserInfo {
  return { id, roles: [...roles], teams: { ...teams }, banned };
}
