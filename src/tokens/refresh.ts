import { setTimeout as sleep } from 'node:timers/promises';
import { type Clock, HOUR, SECOND } from '../common/clock.js';
import { GatewayError, reasonOf, unavailable } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import type { Metrics } from '../common/metrics.js';
import { logFieldsOf, ProviderError } from '../providers/provider-error.js';
import type { Provider, Refreshed } from '../providers/provider.js';
import type { Leases } from '../store/leases.js';
import type { Endings } from '../sessions/endings.js';
import { type SessionRecord, type SessionRecords, type Session, tokensFrom } from '../sessions/session-records.js';

const POLL = 100;
const LONGEST_BACKOFF = 30 * SECOND;
/** How much longer than the provider call another process's renewal is waited for. */
const WRITING_TIME = 2 * SECOND;
/**
 * Time for a holder whose lease lapsed in a store outage to write the tokens that it has. It may
 * first have to sit out one attempt to connect, and make another.
 */
const GRACE = 4 * SECOND;

export interface RenewalParts {
  readonly sessionRecords: SessionRecords;
  readonly leases: Leases;
  readonly endings: Endings;
  readonly provider: Provider;
  readonly providerTimeout: number;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

/** The renewed session record, why there is none for now, or that the session is over. */
export type Outcome = SessionRecord | GatewayError | 'ended';

export function renewalUnavailable(retryAfter?: number): GatewayError {
  return unavailable('The sign-in provider is not answering. Try again in a moment.', retryAfter);
}

/** Whether no renewal came between two copies of a session record. A provider may repeat an access token. */
export function sameTokens({ tokens: one }: SessionRecord, { tokens: other }: SessionRecord): boolean {
  return one.accessToken === other.accessToken && one.receivedAt === other.receivedAt;
}

/** The two steps in which a gateway closes. */
interface Closing {
  /** No refresh token goes out after this, since there may be no time to keep the answer. */
  readonly begun: AbortSignal;
  /** Writes are given up. */
  readonly over: AbortSignal;
}

/** One renewal of one session record's tokens. A lease keeps it the only one across all processes. */
export class Renewal {
  readonly #parts: RenewalParts;
  readonly #id: string;
  readonly #stale: SessionRecord;
  readonly #closing: Closing;
  readonly #answerEarly: (outcome: Outcome) => void;

  /** `answerEarly` is called if the outcome is known but the store will not take it yet. */
  constructor(
    parts: RenewalParts,
    session: Session,
    closing: Closing,
    answerEarly: (outcome: Outcome) => void,
  ) {
    this.#parts = parts;
    this.#id = session.key;
    this.#stale = session.record;
    this.#closing = closing;
    this.#answerEarly = answerEarly;
  }

  /** Never rejects. */
  async run(): Promise<Outcome> {
    const { leases, logger } = this.#parts;
    const outcome = await this.#renewOrWait().catch((error: unknown) => {
      if (error instanceof GatewayError) return error;
      logger.error({ event: 'refresh_failed', reason: reasonOf(error) }, 'A renewal broke');
      return renewalUnavailable();
    });
    await this.#insist(() => leases.release(this.#id), outcome, leases.duration).catch(() => null);
    return outcome;
  }

  async #renewOrWait(): Promise<Outcome> {
    const { sessionRecords, leases, providerTimeout } = this.#parts;
    const giveUpAt = performance.now() + providerTimeout + WRITING_TIME;
    let graceEndsAt: number | undefined;
    for (; ; await sleep(POLL)) {
      const holdsLease = await leases.take(this.#id);
      const current = await sessionRecords.read(this.#id);
      const settled = this.#settled(current);
      if (settled) return settled;
      const now = performance.now();
      if (this.#closing.begun.aborted || (!holdsLease && now > giveUpAt)) {
        return renewalUnavailable();
      }
      if (holdsLease && (!current?.renewing || now > (graceEndsAt ??= now + GRACE))) break;
    }
    // This write also shows that the store takes writes, before a single-use token is spent.
    const record = await sessionRecords.update(this.#id, (current) =>
      this.#settled(current) ? current : { ...current, renewing: true },
    );
    return record ? (this.#settled(record) ?? this.#refresh(record)) : 'ended';
  }

  /** The outcome that another renewal has reached already, if any. */
  #settled(record: SessionRecord | undefined): Outcome | undefined {
    if (!record) return 'ended';
    if (!this.#isStale(record)) return record;
    const wait = (record.backoff?.until ?? 0) - this.#parts.clock();
    return wait > 0 ? renewalUnavailable(wait) : undefined;
  }

  #isStale(record: SessionRecord): boolean {
    return sameTokens(record, this.#stale);
  }

  async #refresh(record: SessionRecord): Promise<Outcome> {
    const sentAt = this.#parts.clock();
    let refreshed: Refreshed;
    try {
      refreshed = await this.#parts.provider.refresh(
        record.tokens.refreshToken ?? '',
        record.user.id,
      );
    } catch (error) {
      if (!(error instanceof ProviderError)) throw error;
      this.#parts.metrics.count('refresh', error.failure);
      return error.failure === 'invalid_grant' ? this.#end() : this.#backOff(record, error);
    }
    const outcome = await this.#keep(record, refreshed);
    if (outcome === 'ended') {
      await this.#parts.endings.revokeLeftover(
        record.user.id,
        refreshed.tokens.refreshToken,
        sentAt,
      );
    }
    return outcome;
  }

  async #keep(record: SessionRecord, { tokens: issued, scope }: Refreshed): Promise<Outcome> {
    const { sessionRecords, clock, logger, metrics } = this.#parts;
    metrics.count('refresh', 'success');
    logger.debug(
      { event: 'refresh', userId: record.user.id, sessionId: this.#id },
      'Tokens renewed',
    );
    const tokens = tokensFrom(issued, clock(), record.tokens);
    const renew = (current: SessionRecord): SessionRecord =>
      this.#isStale(current)
        ? {
            ...current,
            tokens,
            scope: scope ?? current.scope,
            renewing: undefined,
            backoff: undefined,
          }
        : current;
    const write = (): Promise<SessionRecord | undefined> => sessionRecords.update(this.#id, renew);
    const saved = await this.#insist(write, renew(record), HOUR).catch((error: unknown) => {
      logger.error(
        { event: 'refresh_lost', userId: record.user.id, sessionId: this.#id },
        'The store never took the renewed tokens. If refresh tokens work once, the session will end.',
      );
      throw error;
    });
    return saved ?? 'ended';
  }

  /** Only if the session record still holds the token that the provider refused. */
  async #end(): Promise<Outcome> {
    const { sessionRecords, endings } = this.#parts;
    await endings.end(this.#id, 'provider', (record) => this.#isStale(record));
    return (await sessionRecords.read(this.#id)) ?? 'ended';
  }

  async #backOff(record: SessionRecord, error: ProviderError): Promise<Outcome> {
    const { sessionRecords, clock, logger } = this.#parts;
    const failures = (record.backoff?.failures ?? 0) + 1;
    const wait = Math.min(SECOND * 2 ** (failures - 1), LONGEST_BACKOFF);
    logger[error.failure === 'unavailable' ? 'warn' : 'error'](
      {
        event: 'refresh_failed',
        userId: record.user.id,
        sessionId: this.#id,
        ...logFieldsOf(error),
      },
      'Tokens could not be renewed. The session is kept.',
    );
    const backoff = { failures, until: clock() + wait };
    const saved = await this.#insist(
      () =>
        sessionRecords.update(this.#id, (current) =>
          this.#isStale(current) ? { ...current, renewing: undefined, backoff } : current,
        ),
      renewalUnavailable(wait),
      wait,
    );
    return this.#settled(saved) ?? renewalUnavailable(wait);
  }

  /** Repeats a write until the store takes it. Callers get `meanwhile` and need not wait. */
  async #insist<T>(write: () => Promise<T>, meanwhile: Outcome, patience: number): Promise<T> {
    const giveUpAt = performance.now() + patience;
    for (;;) {
      try {
        return await write();
      } catch (error) {
        this.#answerEarly(meanwhile);
        if (performance.now() > giveUpAt || this.#closing.over.aborted) throw error;
        await sleep(2 * POLL);
      }
    }
  }
}
