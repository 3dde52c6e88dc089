import { isDeepStrictEqual } from 'node:util';
import type { Endings } from './endings.js';
import type { Standings } from './standings.js';
import { NO_STANDING, type Standing, type UserRecord, type UserRecords } from './user-records.js';

/** What the gateway keeps of a user. One who was never changed has no roles and no ban. */
export interface UserInfo {
  readonly id: string;
  /** The user's own. Those that a provider gives belong to a session, and are not here. */
  readonly roles: readonly string[];
  readonly banned: boolean;
}

/** What is left out stays as it is. */
export interface UserChange {
  /** Replaces the user's roles. */
  readonly roles?: readonly string[] | undefined;
  /** A ban ends the user's sessions, and refuses their logins. */
  readonly banned?: boolean | undefined;
}

interface Needs {
  readonly userRecords: UserRecords;
  readonly standings: Standings;
  readonly endings: Endings;
}

/** Changes users. The arguments have been checked. */
export class Users {
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  async get(id: string): Promise<UserInfo> {
    return infoOf(id, await this.#needs.userRecords.standingOf(id));
  }

  /**
   * Writes the user record, and then each session. An update that changes nothing reaches the
   * sessions too, since it may be the repeat of one that was cut short.
   */
  async update(id: string, change: UserChange): Promise<UserInfo> {
    const standing = await this.#write(id, change);
    await this.#needs.standings.updateSessionsOf(id);
    return infoOf(id, standing);
  }

  /** Erases the user's roles and sessions. A ban stays. */
  async delete(id: string): Promise<void> {
    const { userRecords, endings } = this.#needs;
    await this.#write(id, { roles: [] });
    await endings.revokeAll(['user', id]);
    await userRecords.records.remove(userRecords.keyOf(id), isEmpty);
  }

  /** The one place where a user's roles or ban are written. It writes only if they change. */
  async #write(id: string, change: UserChange): Promise<Standing> {
    const { userRecords } = this.#needs;
    const key = userRecords.keyOf(id);
    const current = await userRecords.standingOf(id);
    if (isSame(current, changed(id, current, change))) return current;
    return userRecords.records.upsert(key, (latest) => changed(id, latest ?? NO_STANDING, change));
  }
}

function changed(id: string, current: Standing, change: UserChange): UserRecord {
  return {
    id,
    // With the time in it, a revision is not used again after the record has been deleted.
    revision: Math.max(current.revision + 1, Date.now()),
    roles: change.roles ?? current.roles,
    banned: change.banned ?? current.banned,
  };
}

function isSame(a: Standing, b: Standing): boolean {
  return a.banned === b.banned && isDeepStrictEqual([...a.roles], [...b.roles]);
}

function isEmpty(standing: Standing): boolean {
  return isSame(standing, NO_STANDING);
}

function infoOf(id: string, { roles, banned }: Standing): UserInfo {
  return { id, roles: [...roles], banned };
}
