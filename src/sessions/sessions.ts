import { type Clock, MINUTE, SECOND } from '../common/clock.js';
import { isEmailEntry } from '../config/forms/users.js';
import type { Settings } from '../config/settings.js';
import type { Identity } from '../providers/provider.js';
import type { Providers } from '../providers/providers.js';
import { isDue } from '../tokens/tokens.js';
import {
  type SessionRecord,
  type SessionRecords,
  type Session,
  sessionIdOf,
} from './session-records.js';
import type { SessionTokens } from './session-tokens.js';
import { isSameCopy, type Standings } from './standings.js';

const PAUSE_AFTER_FAILED_TOUCH = SECOND;
const MOST_TOUCHES = 128;

interface Needs {
  readonly settings: Pick<Settings, 'allow' | 'session'>;
  readonly sessionRecords: SessionRecords;
  readonly standings: Standings;
  readonly providers: Providers;
  readonly tokens: SessionTokens;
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
  readonly #needs: Needs;
  readonly #touchEvery: number;
  readonly #touching = new Set<string>();
  #noTouchUntil = 0;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.allows = allowList(needs.settings.allow.users);
    this.#touchEvery = Math.min(needs.settings.session.idle / 20, 5 * MINUTE);
  }

  /**
   * The session, if it stands. Usually one store read. `peek` does not count as activity, and
   * `stored` does not ask the provider either.
   */
  async find(
    key: string,
    purpose: 'use' | 'peek' | 'stored' = 'use',
  ): Promise<Session | undefined> {
    const { sessionRecords, standings, clock } = this.#needs;
    let record = await sessionRecords.read(key);
    const now = clock();
    if (
      !record ||
      now >= sessionRecords.expiryOf(record) ||
      !this.#isOfKnownProvider(record) ||
      !this.allows(record)
    ) {
      return undefined;
    }
    if (purpose === 'use' && now - record.lastSeenAt >= this.#touchEvery) {
      record = await this.#touch(key, record, now);
      if (!record) return undefined;
    }
    if (!standings.hasCopy(record)) {
      record = await standings.updateSession({ key, record }, { mayStayUnsaved: true });
      if (!record) return undefined;
    }
    if (purpose === 'stored') return { key, record };
    return isDue(record.tokens, now) ? this.#checkIn({ key, record }) : { key, record };
  }

  /** Whether its tokens are due for a refresh. */
  isDue({ record }: Session): boolean {
    return isDue(record.tokens, this.#needs.clock());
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
    for await (const page of this.#needs.sessionRecords.tagged('user', userId)) {
      records.push(...page.filter(({ record }) => this.#isOfKnownProvider(record)));
    }
    // Keys break ties, so that replicas which trim the list at the same moment agree on its end.
    records.sort((a, b) => b.record.lastSeenAt - a.record.lastSeenAt || (a.key < b.key ? -1 : 1));
    const listed = new Map<string, Session>();
    for (const session of records) {
      if (!listed.has(sessionIdOf(session))) listed.set(sessionIdOf(session), session);
    }
    return [...listed.values()];
  }

  /** The refresh that a request joins may have read the record before the user's roles changed. */
  async #checkIn(session: Session): Promise<Session | undefined> {
    const { standing } = session.record;
    const checked = await this.#needs.tokens.checkIn(session);
    if (!checked || isSameCopy(checked.record.standing, standing)) return checked;
    return { key: checked.key, record: { ...checked.record, standing } };
  }

  /** Also false for a default provider's user whose id a provider that was added since has taken. */
  #isOfKnownProvider(record: SessionRecord): boolean {
    const { providers } = this.#needs;
    return providers.of(record) === providers.ofUserId(record.user.id);
  }

  /** A store that takes no writes, as on a full disk, leaves the session readable. */
  async #touch(
    key: string,
    record: SessionRecord,
    now: number,
  ): Promise<SessionRecord | undefined> {
    if (this.#touching.has(key) || performance.now() < this.#noTouchUntil) return record;
    // In a burst, a session that is far from its idle limit leaves the write to a later request.
    const canWait = now - record.lastSeenAt < this.#needs.settings.session.idle / 2;
    if (canWait && this.#touching.size >= MOST_TOUCHES) return record;
    this.#touching.add(key);
    try {
      return await this.#needs.sessionRecords.update(key, (current) =>
        current.lastSeenAt < now ? { ...current, lastSeenAt: now } : current,
      );
    } catch {
      this.#noTouchUntil = performance.now() + PAUSE_AFTER_FAILED_TOUCH;
      return record;
    } finally {
      this.#touching.delete(key);
    }
  }
}

/** The test for `allow.users`. An address or a domain counts only if the provider vouches for it. */
function allowList(users: readonly string[] | undefined): (identity: Identity) => boolean {
  if (!users) return () => true;
  const ids = new Set(users.filter((entry) => !isEmailEntry(entry)));
  const addresses = new Set(users.map(foldAscii));
  return ({ user, emailVerified, isOutsideDomain }) => {
    if (ids.has(user.id)) return true;
    const email = foldAscii(user.email ?? '');
    const at = email.lastIndexOf('@');
    const isOfDomain = !isOutsideDomain && addresses.has(email.slice(at));
    return emailVerified && at > 0 && (addresses.has(email) || isOfDomain);
  };
}

/** `toLowerCase` alone would turn the Kelvin sign into a `k`. */
function foldAscii(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}
