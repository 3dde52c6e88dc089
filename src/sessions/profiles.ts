import { isDeepStrictEqual } from 'node:util';
import { type Clock, SECOND } from '../common/clock.js';
import { GatewayError, loginRequired } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import { logFieldsOf, ProviderError } from '../providers/provider-error.js';
import type { Identity, Provider, User } from '../providers/provider.js';
import type { SessionRecord, SessionRecords, Session } from './session-records.js';
import type { Sessions } from './sessions.js';
import type { TokenKeeper } from '../tokens/token-keeper.js';

interface Parts {
  readonly maxAge: number;
  readonly sessionRecords: SessionRecords;
  readonly sessions: Sessions;
  readonly tokens: TokenKeeper;
  readonly provider: Provider;
  readonly clock: Clock;
  readonly logger: Logger;
}

/** Keeps each session's profile as fresh as the provider allows. */
export class Profiles {
  readonly #parts: Parts;
  readonly #fetching = new Map<string, Promise<User>>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** In an outage, the last known profile. Rejects with 401 if the session turns out to be over. */
  async userOf(session: Session): Promise<User> {
    const { id, record } = session;
    const now = this.#parts.clock();
    const isFresh = now - record.profileAt < this.#parts.maxAge;
    const isPaused = now < (record.profileRetryAt ?? 0);
    // With no live token, a renewal is slow or failing just now, and is not waited for.
    if (isFresh || isPaused || !this.#parts.tokens.liveToken(session)) return record.user;
    const fetching =
      this.#fetching.get(id) ?? this.#renew(session).finally(() => this.#fetching.delete(id));
    this.#fetching.set(id, fetching);
    return fetching;
  }

  async #renew(session: Session): Promise<User> {
    const { maxAge, sessions, clock, logger } = this.#parts;
    const { id, record } = session;
    let identity: Identity;
    try {
      identity = await this.#fetch(session);
    } catch (error) {
      if (error instanceof GatewayError && error.status === 503) return record.user;
      if (!(error instanceof ProviderError)) throw error;
      logger.warn(
        { event: 'profile_failed', userId: record.user.id, sessionId: id, ...logFieldsOf(error) },
        'The profile could not be fetched. The last known one is used.',
      );
      const pause = error.failure === 'unavailable' ? Math.min(maxAge, 10 * SECOND) : maxAge;
      await this.#save(id, { profileRetryAt: clock() + Math.max(pause, SECOND) });
      return record.user;
    }
    const { user, emailVerified } = identity;
    const isSame =
      isDeepStrictEqual({ ...user }, { ...record.user }) && emailVerified === record.emailVerified;
    if (maxAge > 0 || !isSame) await this.#save(id, { user, emailVerified, profileAt: clock() });
    if (!sessions.allows(identity)) throw loginRequired();
    return user;
  }

  /** A refused token may mean a withdrawn consent, and only a renewal can tell. */
  async #fetch(session: Session): Promise<Identity> {
    const { tokens, provider } = this.#parts;
    const { record } = session;
    const fetchWith = (token: string): Promise<Identity> =>
      provider.fetchIdentity(token, record, record.scope);
    const identity = await fetchWith(await tokens.accessToken(session)).catch(
      async (error: unknown) => {
        const refused = error instanceof ProviderError && error.failure === 'invalid_token';
        if (!refused || !record.tokens.refreshToken) throw error;
        return fetchWith(await tokens.renew(session));
      },
    );
    if (identity.user.id === record.user.id) return identity;
    throw new ProviderError('unverified', "The profile is another user's.");
  }

  /** What could not be saved is fetched again next time. */
  async #save(id: string, fields: Partial<SessionRecord>): Promise<void> {
    await this.#parts.sessionRecords.update(id, (record) => ({ ...record, ...fields })).catch(() => null);
  }
}
