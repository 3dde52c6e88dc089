// Each session carries a copy of its user's roles and ban, so that a request needs one store read.
import { AccessDeniedError, unavailable } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import { message } from '../common/messages.js';
import type { Endings } from './endings.js';
import type { Session, SessionRecord, SessionRecords, StandingCopy } from './session-records.js';
import type { UserRecords } from './user-records.js';

/** Every lost round means that another change to the same user got through. */
const MOST_ROUNDS = 100;
const MOST_SAVING = 128;

interface Needs {
  readonly userRecords: UserRecords;
  readonly sessionRecords: SessionRecords;
  readonly endings: Endings;
  readonly logger: Logger;
}

/** Keeps the sessions' copies true to the user records. */
export class Standings {
  readonly #needs: Needs;
  #saving = 0;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** The copy that a login gives its session. Rejects with a 403 if the user is banned. */
  async forLogin(userId: string): Promise<StandingCopy> {
    const copy = await this.#copyOf(userId);
    if (copy) return copy;
    this.#needs.logger.info({ event: 'banned', userId }, 'A banned user tried to sign in');
    throw new AccessDeniedError();
  }

  /** Release 1 wrote no copy, and one from another namespace says nothing about this one. */
  hasCopy({ standing }: SessionRecord): boolean {
    return standing?.namespace === this.#needs.userRecords.namespace;
  }

  /** Brings all of a user's sessions up to date. A session that is written later does so itself. */
  async updateSessionsOf(userId: string): Promise<void> {
    // The store alone judges expiry here: another replica may have longer limits than this one.
    for await (const page of this.#needs.sessionRecords.revivable('user', userId)) {
      await Promise.all(page.map((session) => this.updateSession(session)));
    }
  }

  /**
   * Brings one session up to date, or ends it if its user is banned. Resolves to its record, if it
   * stands. The user record is read after the session, and the write holds only if the session
   * still has the copy that was read. So a slow writer never puts an older copy over a newer one.
   *
   * With `mayStayUnsaved`, a store that takes no writes, as on a full disk, leaves it readable.
   */
  async updateSession(
    session: Session,
    { mayStayUnsaved = false } = {},
  ): Promise<SessionRecord | undefined> {
    const { sessionRecords, endings } = this.#needs;
    let record: SessionRecord | undefined = session.record;
    for (let round = 0; record; round++) {
      if (round === MOST_ROUNDS) throw unavailable(message('error.userBeingChanged'));
      const seen: SessionRecord = record;
      const standing = await this.#copyOf(seen.user.id);
      if (!standing) {
        await endings.end(session.key, 'revoked');
        return undefined;
      }
      if (isSameCopy(seen.standing, standing)) return seen;
      // In a burst, writes that can wait must not fill the store's queue.
      if (mayStayUnsaved && this.#saving >= MOST_SAVING) return { ...seen, standing };
      this.#saving++;
      record = await sessionRecords
        .update(session.key, (current) =>
          isSameCopy(current.standing, seen.standing) ? { ...current, standing } : current,
        )
        .catch((error: unknown) => {
          if (mayStayUnsaved) return { ...seen, standing };
          throw error;
        })
        .finally(() => this.#saving--);
      if (isSameCopy(record?.standing, standing)) return record;
    }
    return undefined;
  }

  /** Undefined for a banned user, who may have no session. */
  async #copyOf(userId: string): Promise<StandingCopy | undefined> {
    const { userRecords } = this.#needs;
    const { revision, roles, banned } = await userRecords.standingOf(userId);
    return banned ? undefined : { namespace: userRecords.namespace, revision, roles };
  }
}

export function isSameCopy(a: StandingCopy | undefined, b: StandingCopy | undefined): boolean {
  return a?.revision === b?.revision && a?.namespace === b?.namespace;
}
