// What code, the command line and the admin API can do with a gateway's users, on every replica.
import { roleListOf, ROLES_FORM } from '../../config/roles.js';
import type { SessionServices } from '../session/services.js';
import { parseTeams, TEAMS_FORM } from '../session/teams.js';
import {
  type ErasureReceipt,
  exportOf,
  type FeatureData,
  type UserExport,
  type UserInfo,
} from '../session/user-data.js';
import { hasGrants } from '../session/user-records.js';
import type { UserChange } from '../session/users.js';
import { isJsonObject } from '../util/json.js';
import type { FeatureSource } from './feature.js';
import type { SessionOperations } from './operations.js';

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

export function userControl(
  { users, userRecords, erasures, events, providers }: SessionServices,
  operations: SessionOperations,
  features: FeatureSource,
): UserControl {
  async function featureData(id: string): Promise<FeatureData> {
    const data = { connections: [], connectLinks: [], events: [] };
    for (const each of await features.withRecords()) {
      Object.assign(data, await each.exportUser?.(id));
    }
    return data;
  }

  async function exportUser(id: string): Promise<UserExport> {
    const [user, erasure] = [await users.get(id), await erasures.lastOf(id)];
    const sessions = await operations.ofUser(id);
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
    return isOdd && (await hasRecords(given)) ? given : operations.checkedUserId(given);
  }

  async function erasableId(given: unknown): Promise<string> {
    return providers.isOfUnknownProvider(given) ? String(given) : storedId(given);
  }

  return {
    get: async (userId) => users.get(await erasableId(userId)),
    async update(userId, given) {
      const change = checkedChange(given);
      const adds = change.banned === true || hasGrants(change);
      return users.update(
        await (adds ? operations.checkedUserId(userId) : storedId(userId)),
        change,
      );
    },
    export: async (userId) => exportUser(await erasableId(userId)),
    delete: async (userId) => users.delete(await erasableId(userId)),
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
