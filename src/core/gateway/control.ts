// `auth.sessions`, `auth.users` and `auth.store`, which the command line and the admin API use too.
import { LRUCache } from 'lru-cache';
import { roleListOf, ROLES_FORM } from '../../config/roles.js';
import type { SessionServices } from '../session/services.js';
import { type Session, sessionIdOf, type SessionTag } from '../session/session-records.js';
import { infoOf, type SessionInfo } from '../session/sessions.js';
import { parseTeams, TEAMS_FORM } from '../session/teams.js';
import {
  type ErasureReceipt,
  exportOf,
  type FeatureData,
  type UserExport,
  type UserInfo,
} from '../session/user-data.js';
import { hasGrants } from '../session/user-records.js';
import { deleteUser, getUser, updateUser, type UserChange } from '../session/users.js';
import { isJsonObject } from '../util/json.js';
import { isId } from '../util/random.js';
import type { FeatureSource } from './feature.js';

/** A store may repeat a record on a nearby page. Remembering them all would not fit a huge one. */
const REMEMBERED_IDS = 50_000;

/**
 * Control over sessions, on every replica. An id that no user can have rejects with a `TypeError`,
 * and an outage with a 503 `GatewayError`.
 */
export interface SessionControl {
  /** Most recently used first. */
  list(userId: string): Promise<SessionInfo[]>;
  /** Resolves to whether there was such a session. */
  revoke(sessionId: string): Promise<boolean>;
  /** Resolves to how many sessions the user had. */
  revokeAll(userId: string): Promise<number>;
}

/**
 * Control over roles, teams and bans. A bad argument rejects with a `TypeError`, and an outage with a 503
 * `GatewayError`. A call that rejected may have been applied in part: repeat it.
 */
export interface UserControl {
  get(userId: string): Promise<UserInfo>;
  /** The change holds from the next request, on every replica. Resolves to the user as changed. */
  update(userId: string, change: UserChange): Promise<UserInfo>;
  /** All that is held about the user, with no token. */
  export(userId: string): Promise<UserExport>;
  /** Erases the user's sessions, own connections, roles and teams. A ban stays. */
  delete(userId: string): Promise<ErasureReceipt>;
}

/** As `lwa-gateway store takeover` and `rebind`, which cannot open a store of your own. Both are safe to repeat. */
export interface StoreControl {
  /** Gives the namespace to this gateway's URLs. Resolves to an earlier one, whose sessions have ended. */
  takeover(): Promise<string | undefined>;
  /**
   * Carries bans, roles and connections over to this client id or provider, or with `drop` deletes
   * them. Resolves to a line of text for each.
   */
  rebind(options?: { readonly drop?: boolean | undefined }): Promise<string[]>;
}

export function sessionControl(ctx: SessionServices): SessionControl {
  const { providers, sessions, sessionEnder } = ctx;
  return {
    async list(userId) {
      if (!providers.isOfUnknownProvider(userId)) await checkedUserId(ctx, userId);
      return (await sessions.list(userId)).map(infoOf);
    },
    revoke: async (sessionId) => isId(sessionId) && sessionEnder.revoke(sessionId),
    revokeAll: async (userId) => sessionEnder.revokeAll(['user', await checkedUserId(ctx, userId)]),
  };
}

/**
 * As `Providers.checkedUserId`, but an id that has a session passes whatever it looks like: the
 * emulator's customers may be given any id.
 */
export async function checkedUserId(ctx: SessionServices, given: unknown): Promise<string> {
  const isOdd = typeof given === 'string' && !ctx.providers.couldBeUserId(given);
  return isOdd && (await opensAnySession(ctx, given)) ? given : ctx.providers.checkedUserId(given);
}

/**
 * One user's sessions or everyone's, a page at a time. The store alone judges expiry, in case
 * this process was given shorter limits than the service.
 */
export async function* storedSessions(
  ctx: SessionServices,
  userId?: string,
): AsyncGenerator<Session[]> {
  const tag: SessionTag = userId === undefined ? ['all', ''] : ['user', userId];
  const seen = new LRUCache<string, true>({ max: REMEMBERED_IDS });
  const isNew = (id: string): boolean => !seen.has(id) && seen.set(id, true).has(id);
  for (const sessionRecords of ctx.allSessionRecords) {
    for await (const page of sessionRecords.stored(...tag)) {
      yield page.filter((session) => isNew(sessionIdOf(session)));
    }
  }
}

export async function opensAnySession(ctx: SessionServices, userId?: string): Promise<boolean> {
  for await (const page of storedSessions(ctx, userId)) if (page.length > 0) return true;
  return false;
}

/** All of a user's stored sessions, most recently used first. */
export async function storedSessionsOf(ctx: SessionServices, userId: string): Promise<Session[]> {
  const sessions: Session[] = [];
  for await (const page of storedSessions(ctx, userId)) sessions.push(...page);
  return sessions.sort((a, b) => b.record.lastSeenAt - a.record.lastSeenAt);
}

export function userControl(ctx: SessionServices, features: FeatureSource): UserControl {
  const { userRecords, erasures, events, providers } = ctx;

  async function featureData(id: string): Promise<FeatureData> {
    const data = { connections: [], connectLinks: [], events: [] };
    for (const each of await features.withRecords()) {
      Object.assign(data, await each.exportUser?.(id));
    }
    return data;
  }

  async function exportUser(id: string): Promise<UserExport> {
    const [user, erasure] = [await getUser(ctx, id), await erasures.lastOf(id)];
    const sessions = await storedSessionsOf(ctx, id);
    return {
      ...user,
      exportedAt: new Date().toISOString(),
      ...(erasure && { erasedAt: new Date(erasure.at).toISOString() }),
      sessions: sessions.map((each) =>
        exportOf(each, each.record.provider ?? events.providerOf(id)),
      ),
      ...(await featureData(id)),
    };
  }

  async function hasRecords(owner: string): Promise<boolean> {
    if ((await userRecords.statusOf(owner)).revision > 0) return true;
    return (await featureData(owner)).connections.length > 0;
  }

  /** What has been stored under a mistaken id can still be read and taken away. */
  async function storedId(given: unknown): Promise<string> {
    const isOdd = typeof given === 'string' && !providers.couldBeUserId(given);
    return isOdd && (await hasRecords(given)) ? given : checkedUserId(ctx, given);
  }

  async function erasableId(given: unknown): Promise<string> {
    return providers.isOfUnknownProvider(given) ? String(given) : storedId(given);
  }

  return {
    get: async (userId) => getUser(ctx, await erasableId(userId)),
    async update(userId, given) {
      const change = checkedChange(given);
      const adds = change.banned === true || hasGrants(change);
      return updateUser(ctx, await (adds ? checkedUserId(ctx, userId) : storedId(userId)), change);
    },
    export: async (userId) => exportUser(await erasableId(userId)),
    delete: async (userId) =>
      deleteUser(ctx, await erasableId(userId), () => features.withRecords()),
  };
}

/** A misspelt `banned` throws, since it must not pass for a ban. */
export function checkedChange(change: unknown): UserChange {
  const fields = isJsonObject(change) ? change : { unknown: true };
  const { roles: givenRoles, teams: givenTeams, banned, ...others } = fields;
  if (Object.keys(others).length > 0) {
    throw new TypeError('A change to a user is an object that may have roles, teams and banned.');
  }
  if (banned !== undefined && typeof banned !== 'boolean') {
    throw new TypeError('banned must be true or false.');
  }
  const roles = roleListOf(givenRoles);
  if (givenRoles !== undefined && !roles) throw new TypeError(`roles must be ${ROLES_FORM}.`);
  const teams = parseTeams(givenTeams);
  if (givenTeams !== undefined && !teams) throw new TypeError(`teams must be ${TEAMS_FORM}.`);
  return { roles, teams, banned };
}

export function storeControl({
  durables,
  userStatuses,
  leftBehind,
}: SessionServices): StoreControl {
  const { namespace } = durables;
  return {
    async takeover() {
      const previousUrl = await namespace.takeOver();
      // A URL that only kept sessions was never the namespace's owner.
      for (const { url } of await leftBehind.gateways()) {
        if (!namespace.urls.includes(url)) await leftBehind.endAt(url);
      }
      // These URLs' own sessions may have missed a ban or an erasure. If the gateway must still stop
      // for another cause, each checks its user at its next use.
      await namespace.check().then(
        () => userStatuses.updateSessionsOf(),
        () => undefined,
      );
      return previousUrl;
    },
    async rebind({ drop } = {}) {
      const lines: string[] = [];
      await namespace.rebind(async (record) => {
        lines.push(await (drop === true ? record.drop() : record.carry()));
      });
      return lines;
    },
  };
}
