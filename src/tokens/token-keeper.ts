import { SECOND, within } from '../common/clock.js';
import { GatewayError, loginRequired } from '../common/errors.js';
import { type SessionRecord, refreshTime, type Session } from '../sessions/session-records.js';
import {
  type Outcome,
  Renewal,
  type RenewalParts,
  renewalUnavailable,
  sameTokens,
} from './refresh.js';

/**
 * How long a request that needs no token waits to learn whether the consent still stands. A healthy
 * provider answers well within it.
 */
const BRIEF_WAIT = 750;

interface Running {
  readonly outcome: Promise<Outcome>;
  readonly briefOutcome: Promise<Outcome | undefined>;
  readonly finished: Promise<void>;
}

/** Decides when tokens are renewed and who waits. All requests in a process share one renewal. */
export class TokenKeeper {
  readonly #parts: RenewalParts;
  readonly #running = new Map<string, Running>();
  readonly #closing = new AbortController();
  readonly #closed = new AbortController();

  constructor(parts: RenewalParts) {
    this.#parts = parts;
  }

  /** For a session whose renewal is due. Resolves to undefined if the provider has ended it. */
  async checkIn(session: Session): Promise<Session | undefined> {
    const { record } = session;
    if (this.#backoffLeft(record) > 0) return session;
    const { briefOutcome } = this.#join(session);
    if (record.backoff ?? this.#hasTimeLeft(record)) return session;
    const outcome = await briefOutcome;
    if (outcome === 'ended') return undefined;
    return !outcome || outcome instanceof GatewayError ? session : { ...session, record: outcome };
  }

  /** The access token, if it can be used without waiting. */
  liveToken({ record }: Session): string | undefined {
    return this.#hasTimeLeft(record) ? record.tokens.accessToken : undefined;
  }

  /** A live access token. Rejects with 401 if the session has ended, and 503 in an outage. */
  async accessToken(session: Session): Promise<string> {
    const { accessToken, refreshToken, expiresAt = Infinity } = session.record.tokens;
    if (this.#hasTimeLeft(session.record)) return accessToken;
    if (!refreshToken) {
      // Only a new login can bring another token, and none begins while the session stands.
      await this.#parts.endings.end(session.key, 'provider');
      throw loginRequired();
    }
    try {
      return await this.renew(session);
    } catch (error) {
      const isOutage = error instanceof GatewayError && error.status === 503;
      if (isOutage && this.#parts.clock() < expiresAt) return accessToken;
      throw error;
    }
  }

  /** A newer access token than the session's, whatever the clock says. */
  async renew(session: Session): Promise<string> {
    const wait = this.#backoffLeft(session.record);
    if (wait > 0) throw renewalUnavailable(wait);
    const outcome = await this.#newerThan(session);
    if (outcome === 'ended') throw loginRequired();
    if (outcome instanceof GatewayError) throw outcome;
    // Tokens that the store will not take are served from memory, and can grow old there.
    if (this.#parts.clock() >= (outcome.tokens.expiresAt ?? Infinity)) throw renewalUnavailable();
    return outcome.tokens.accessToken;
  }

  /** Lets renewals finish: one cut short could lose a single-use refresh token. */
  async close(): Promise<void> {
    this.#closing.abort();
    const all = Promise.all([...this.#running.values()].map(({ finished }) => finished));
    await within(this.#parts.providerTimeout + 5 * SECOND, all);
    this.#closed.abort();
  }

  /** Until halfway through the renewal margin, so that a token does not expire on its way. */
  #hasTimeLeft({ tokens }: SessionRecord): boolean {
    const { expiresAt = Infinity } = tokens;
    return this.#parts.clock() < (Math.min(refreshTime(tokens), expiresAt) + expiresAt) / 2;
  }

  #backoffLeft({ backoff }: SessionRecord): number {
    return (backoff?.until ?? 0) - this.#parts.clock();
  }

  /** The renewal under way may be of earlier tokens, and end in the very ones that the caller has. */
  async #newerThan(session: Session): Promise<Outcome> {
    const running = this.#join(session);
    const outcome = await running.outcome;
    const isNoNewer =
      outcome !== 'ended' &&
      !(outcome instanceof GatewayError) &&
      sameTokens(outcome, session.record);
    if (!isNoNewer) return outcome;
    await within(BRIEF_WAIT, running.finished);
    return this.#join(session).outcome;
  }

  #join(session: Session): Running {
    const joined = this.#running.get(session.key);
    if (joined) return joined;
    let answer: (outcome: Outcome) => void = () => undefined;
    const outcome = new Promise<Outcome>((resolve) => (answer = resolve));
    const closing = { begun: this.#closing.signal, over: this.#closed.signal };
    const renewal = new Renewal(this.#parts, session, closing, answer);
    const finished = renewal.run().then((result) => {
      this.#running.delete(session.key);
      answer(result);
    });
    const running = { outcome, briefOutcome: within(BRIEF_WAIT, outcome), finished };
    this.#running.set(session.key, running);
    return running;
  }
}
