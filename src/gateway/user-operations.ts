// What code, the command line and the admin API can do with a gateway's users, on every replica.
import { isJsonObject } from '../common/json.js';
import { roleListOf, ROLES_FORM } from '../config/roles.js';
import type { UserChange, UserInfo, Users } from '../sessions/users.js';
import { checkedUserId } from './operations.js';

/**
 * Control over roles and bans. A bad argument rejects with a `TypeError`, and an outage with a 503
 * `GatewayError`. A call that rejected may have been applied in part: repeat it.
 */
export interface UserControl {
  get(userId: string): Promise<UserInfo>;
  /** The change holds from the next request, on every replica. Resolves to the user as changed. */
  update(userId: string, change: UserChange): Promise<UserInfo>;
  /** Erases the user's sessions, connections and roles. A ban stays. */
  delete(userId: string): Promise<void>;
}

export function userControl(users: Users): UserControl {
  return {
    get: async (userId) => users.get(checkedUserId(userId)),
    update: async (userId, change) => users.update(checkedUserId(userId), checkedChange(change)),
    delete: async (userId) => users.delete(checkedUserId(userId)),
  };
}

/** A misspelt `banned` throws, since it must not pass for a ban. */
export function checkedChange(change: unknown): UserChange {
  const { roles: given, banned, ...others } = isJsonObject(change) ? change : { unknown: true };
  if (Object.keys(others).length > 0) {
    throw new TypeError('A change to a user is an object that may have roles and banned.');
  }
  if (banned !== undefined && typeof banned !== 'boolean') {
    throw new TypeError('banned must be true or false.');
  }
  const roles = roleListOf(given);
  if (given !== undefined && !roles) throw new TypeError(`roles must be ${ROLES_FORM}.`);
  return { roles, banned };
}
