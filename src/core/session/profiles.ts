import { isDeepStrictEqual } from 'node:util';
import type { AccessToken } from '../providers/dpop.js';
import type { Identity, User } from '../providers/provider.js';
import { logFieldsOf, ProviderError } from '../providers/provider.js';
import { Pause } from '../providers/transport.js';
import { MINUTE, SECOND } from '../util/clock.js';
import { GatewayError, loginRequired } from '../util/errors.js';
import type { SessionServices } from './services.js';
import { type Session, sessionIdOf, type SessionRecord } from './session-records.js';
import { checkedIdentity, identityAt } from './session-tokens.js';

/** Keeps each session's profile as fresh as the provider allows. */
export class Profiles {
  readonly #ctx: SessionServices;
  readonly #pauses = new Map<string | undefined, Pause>();
  readonly #fetching = new Map<string, Promise<User>>();

  constructor(ctx: SessionServices) {
    this.#ctx = ctx;
  }

  /** In an outage, the last known profile. Rejects with 401 if the session turns out to be over. */
  async userOf(session: Session): Promise<User> {
    const { key, record } = session;
    const now = this.#ctx.clock();
    const maxAge = this.#ctx.settings.profileMaxAge;
    // A time that lies too far ahead was written by a clock that was fast, and does not count.
    const isFresh = Math.abs(now - record.profileAt) < maxAge;
    const retryIn = (record.profileRetryAt ?? 0) - now;
    const isPaused = (retryIn > 0 && retryIn < maxAge + MINUTE) || this.#pauseOf(record).left > 0;
    // With no live token, a refresh is slow or failing just now, and is not waited for.
    if (isFresh || isPaused || !this.#ctx.tokens.liveToken(session)) return record.user;
    const fetching =
      this.#fetching.get(key) ??
      this.#fetchAndKeep(session).finally(() => this.#fetching.delete(key));
    this.#fetching.set(key, fetching);
    return fetching;
  }

  async #fetchAndKeep(session: Session): Promise<User> {
    const { settings, sessions, clock, logger } = this.#ctx;
    const maxAge = settings.profileMaxAge;
    const { key, record } = session;
    let identity: Identity;
    try {
      identity = await this.#fetch(session);
    } catch (error) {
      if (error instanceof GatewayError && error.status === 503) return record.user;
      if (!(error instanceof ProviderError)) throw error;
      this.#pauseOf(record).heed(error);
      logger.warn(
        {
          event: 'profile_failed',
          userId: record.user.id,
          sessionId: sessionIdOf(session),
          ...logFieldsOf(error),
        },
        'The profile could not be fetched. The last known one is used.',
      );
      const pause = error.failure === 'unavailable' ? Math.min(maxAge, 10 * SECOND) : maxAge;
      await this.#save(key, { profileRetryAt: clock() + Math.max(pause, SECOND) });
      return record.user;
    }
    const { user, emailVerified, isOutsideDomain } = identity;
    const isSame =
      isDeepStrictEqual({ ...user }, { ...record.user }) &&
      emailVerified === record.emailVerified &&
      isOutsideDomain === record.isOutsideDomain;
    if (maxAge > 0 || !isSame) {
      await this.#save(key, { ...identity, profileAt: clock() });
    }
    if (!sessions.allows(identity)) throw loginRequired();
    return user;
  }

  #pauseOf({ provider }: SessionRecord): Pause {
    const pause = this.#pauses.get(provider) ?? new Pause(this.#ctx.clock);
    this.#pauses.set(provider, pause);
    return pause;
  }

  /** A refused token may mean a withdrawn consent, and only a refresh can tell. */
  async #fetch(session: Session): Promise<Identity> {
    const { tokens, providers } = this.#ctx;
    const { record } = session;
    const provider = providers.ofSession(record);
    const fetchWith = ({ accessToken, dpopKey }: AccessToken): Promise<Identity> =>
      provider.client.fetchIdentity(
        accessToken,
        identityAt(provider, record),
        record.scope,
        dpopKey,
      );
    const identity = await fetchWith(await tokens.accessToken(session)).catch(
      async (error: unknown) => {
        const refused = error instanceof ProviderError && error.failure === 'invalid_token';
        if (!refused || !record.tokens.refreshToken) throw error;
        return fetchWith(await tokens.refresh(session));
      },
    );
    return checkedIdentity(provider, record, identity);
  }

  /** What could not be saved is fetched again next time. */
  async #save(key: string, fields: Partial<SessionRecord>): Promise<void> {
    await this.#ctx.sessionRecords
      .update(key, (record) => ({ ...record, ...fields }))
      .catch(() => null);
  }
}
