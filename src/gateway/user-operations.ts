// What code, the command line and the admin API can do with a gateway's users, on every replica.
import { isJsonObject } from '../common/json.js';
import { roleListOf, ROLES_FORM } from '../config/roles.js';
import type { Providers } from '../providers/providers.js';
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

/** No user can have this id, so a ban or an erasure of it would be reported and reach nobody. */
export class MistakenUserIdError extends TypeError {}

export function userControl(users: Users, providers: Providers): UserControl {
  /** An OpenID provider's ids may be any text, so only Amazon's can be judged. */
  function possibleId(given: unknown): string {
    const id = checkedUserId(given);
    const provider = providers.ofUserId(id);
    if (provider.settings.issuer || !/[@:\s]/.test(provider.subjectOf(id))) return id;
    const forms = providers.all.map((each) =>
      each.qualify(each.settings.issuer ? '<sub>' : 'amzn1.account.<id>'),
    );
    throw new MistakenUserIdError(
      `No user can have this id. Give user.id, not an e-mail address. With these providers it is ${forms.join(' or ')}.`,
    );
  }

  return {
    get: async (userId) => users.get(checkedUserId(userId)),
    async update(userId, given) {
      const [id, change] = [checkedUserId(userId), checkedChange(given)];
      const isEmpty = change.roles === undefined && change.banned === undefined;
      return users.update(isEmpty ? id : possibleId(id), change);
    },
    async delete(userId) {
      const id = checkedUserId(userId);
      // The user of a provider that has been removed may still ask to be erased.
      return users.delete(id.includes(':') ? id : possibleId(id));
    },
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
