// What code and the command line can do with a gateway's sessions, on every replica.
import { LRUCache } from 'lru-cache';
import type { SessionServices } from '../session/services.js';
import { type Session, sessionIdOf } from '../session/session-records.js';
import { infoOf, type SessionInfo } from '../session/sessions.js';
import { isId } from '../util/random.js';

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

export class SessionOperations implements SessionControl {
  readonly #ctx: SessionServices;

  constructor(ctx: SessionServices) {
    this.#ctx = ctx;
  }

  /** How many session records were met so far that no session secret opens. */
  get unreadable(): number {
    return this.#ctx.allSessionRecords.reduce((sum, { unreadable }) => sum + unreadable, 0);
  }

  /**
   * As `Providers.checkedUserId`, but an id that has a session passes whatever it looks like: the
   * emulator's customers may be given any id.
   */
  async checkedUserId(given: unknown): Promise<string> {
    if (typeof given === 'string' && !this.#ctx.providers.couldBeUserId(given)) {
      for await (const page of this.stored(given)) if (page.length > 0) return given;
    }
    return this.#ctx.providers.checkedUserId(given);
  }

  async list(userId: string): Promise<SessionInfo[]> {
    if (!this.#ctx.providers.isOfUnknownProvider(userId)) await this.checkedUserId(userId);
    return (await this.#ctx.sessions.list(userId)).map(infoOf);
  }

  find(sessionId: string): Promise<Session | undefined> {
    return this.#ctx.sessionEnder.find(sessionId);
  }

  /**
   * One user's sessions or everyone's, a page at a time. The store alone judges expiry, in case
   * this process was given shorter limits than the service.
   */
  async *stored(userId?: string): AsyncGenerator<Session[]> {
    const seen = new LRUCache<string, true>({ max: REMEMBERED_IDS });
    const isNew = (id: string): boolean => !seen.has(id) && seen.set(id, true).has(id);
    for (const records of this.#ctx.allSessionRecords) {
      const pages =
        userId === undefined ? records.stored('all', '') : records.stored('user', userId);
      for await (const page of pages) yield page.filter((session) => isNew(sessionIdOf(session)));
    }
  }

  /** All of a user's stored sessions, most recently used first. */
  async ofUser(userId: string): Promise<Session[]> {
    const sessions: Session[] = [];
    for await (const page of this.stored(userId)) sessions.push(...page);
    return sessions.sort((a, b) => b.record.lastSeenAt - a.record.lastSeenAt);
  }

  /** One page of everyone's sessions, and the cursor of the next: the site's place in the list, and the store's own. */
  async page(cursor?: string): Promise<{ sessions: Session[]; cursor: string | undefined }> {
    const [, place = '0', own = cursor] = /^(\d+) (.*)$/s.exec(cursor ?? '') ?? [];
    const index = Number(place);
    const page = await this.#ctx.allSessionRecords[index]?.pageOfAll(own === '' ? undefined : own);
    const byId = new Map(page?.sessions.map((session) => [sessionIdOf(session), session]));
    const next = index + 1 < this.#ctx.allSessionRecords.length ? `${index + 1} ` : undefined;
    return {
      sessions: [...byId.values()],
      cursor: page?.cursor === undefined ? next : `${index} ${page.cursor}`,
    };
  }

  /** Runs revocations that stop no login, as those that `onLogin` makes stop none. */
  keepingLogins<T>(revoke: () => Promise<T>): Promise<T> {
    return this.#ctx.sessionEnder.duringLoginHook(revoke);
  }

  async revoke(sessionId: string): Promise<boolean> {
    return isId(sessionId) && this.#ctx.sessionEnder.revoke(sessionId);
  }

  async revokeAll(userId: string): Promise<number> {
    return this.#ctx.sessionEnder.revokeAll(['user', await this.checkedUserId(userId)]);
  }

  revokeEveryone(): Promise<number> {
    return this.#ctx.sessionEnder.revokeAll(['all', '']);
  }
}
