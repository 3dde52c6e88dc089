import { type Clock, MINUTE, SECOND } from '../common/clock.js';
import type { Settings } from '../config/settings.js';
import type { Identity } from '../providers/provider.js';
import { allowList } from './allow-list.js';
import { type SessionRecord, type SessionRecords, refreshTime, type Session, sessionIdOf } from './session-records.js';
import type { TokenKeeper } from '../tokens/token-keeper.js';

const PAUSE_AFTER_FAILED_TOUCH = SECOND;

interface Parts {
  readonly settings: Settings;
  readonly sessionRecords: SessionRecords;
  readonly tokens: TokenKeeper;
  readonly clock: Clock;
}

/** One of a user's signed-in browsers. Times are ISO 8601. */
export interface SessionInfo {
  /** What `sessions.revoke` takes. It is not the cookie's value. */
  readonly id: string;
  readonly createdAt: string;
  readonly lastSeenAt: string;
  readonly userAgent: string;
}

export function infoOf(session: Session): SessionInfo {
  const { record } = session;
  return {
    id: sessionIdOf(session),
    createdAt: new Date(record.createdAt).toISOString(),
    lastSeenAt: new Date(record.lastSeenAt).toISOString(),
    userAgent: record.userAgent,
  };
}

/** Says which sessions stand. */
export class Sessions {
  readonly allows: (identity: Identity) => boolean;
  readonly #parts: Parts;
  readonly #touchEvery: number;
  readonly #touching = new Set<string>();
  #noTouchUntil = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.allows = allowList(parts.settings.allow.users);
    this.#touchEvery = Math.min(parts.settings.session.keyle / 20, 5 * MINUTE);
  }

  /** The session, if it stands. Usually one store read. `peek` does not count as activity. */
  async find(id: string, purpose: 'use' | 'peek' = 'use'): Promise<Session | undefined> {
    const { sessionRecords, tokens, clock } = this.#parts;
    let record = await sessionRecords.read(id);
    const now = clock();
    if (!record || now >= sessionRecords.expiryOf(record) || !this.allows(record)) return undefined;
    if (purpose === 'use' && now - record.lastSeenAt >= this.#touchEvery) {
      record = await this.#touch(id, record, now);
      if (!record) return undefined;
    }
    return now < refreshTime(record.tokens) ? { id, record } : tokens.checkIn({ id, record });
  }

  /** The first live session among a request's cookies. */
  async findAny(cookies: readonly { key: string }[]): Promise<Session | undefined> {
    for (const { key } of cookies) {
      const session = await this.find(key);
      if (session) return session;
    }
    return undefined;
  }

  /** One entry a session, most recently used first. */
  async list(userId: string): Promise<Session[]> {
    const records: Session[] = [];
    for await (const page of this.#parts.sessionRecords.tagged('user', userId)) records.push(...page);
    // Keys break ties, so that replicas which trim the list at the same moment agree on its end.
    records.sort((a, b) => b.record.lastSeenAt - a.record.lastSeenAt || (a.id < b.id ? -1 : 1));
    const listed = new Map<string, Session>();
    for (const session of records) {
      if (!listed.has(sessionIdOf(session))) listed.set(sessionIdOf(session), session);
    }
    return [...listed.values()];
  }

  /** A store that takes no writes, as on a full disk, leaves the session readable. */
  async #touch(id: string, record: SessionRecord, now: number): Promise<SessionRecord | undefined> {
    if (this.#touching.has(id) || Date.now() < this.#noTouchUntil) return record;
    this.#touching.add(id);
    try {
      return await this.#parts.sessionRecords.update(id, (current) =>
        current.lastSeenAt < now ? { ...current, lastSeenAt: now } : current,
      );
    } catch {
      this.#noTouchUntil = Date.now() + PAUSE_AFTER_FAILED_TOUCH;
      return record;
    } finally {
      this.#touching.delete(id);
    }
  }
}
