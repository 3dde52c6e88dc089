import { setTimeout as sleep } from 'node:timers/promises';
import { type Clock, HOUR, SECOND } from '../common/clock.js';
import { GatewayError, reasonOf, unavailable } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import type { Metrics } from '../common/metrics.js';
import { logFieldsOf, ProviderError } from '../provider/provider-error.js';
import type { Provider, Refreshed } from '../provider/provider.js';
import type { Leases } from '../store/leases.js';
import type { Endings } from './endings.js';
import { type Grant, type Grants, type Session, tokensFrom } from './grants.js';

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
  readonly grants: Grants;
  readonly leases: Leases;
  readonly endings: Endings;
  readonly provider: Provider;
  readonly providerTimeout: number;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

/** The renewed grant, why there is none for now, or that the session is over. */
export type Outcome = Grant | GatewayError | 'ended';

export function renewalUnavailable(retryAfter?: number): GatewayError {
  return unavailable('The sign-in provider is not answering. Try again in a moment.', retryAfter);
}

/** Whether no renewal came between two copies of a grant. A provider may repeat an access token. */
export function sameTokens({ tokens: one }: Grant, { tokens: other }: Grant): boolean {
  return one.accessToken === other.accessToken && one.receivedAt === other.receivedAt;
}

/** The two steps in which a gateway closes. */
interface Closing {
  /** No refresh token goes out after this, since there may be no time to keep the answer. */
  readonly begun: AbortSignal;
  /** Writes are given up. */
  readonly over: AbortSignal;
}

/** One renewal of one grant's tokens. A lease keeps it the only one across all processes. */
export class Renewal {
  readonly #parts: RenewalParts;
  readonly #id: string;
  readonly #stale: Grant;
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
    this.#id = session.id;
    this.#stale = session.grant;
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
    const { grants, leases, providerTimeout } = this.#parts;
    const giveUpAt = performance.now() + providerTimeout + WRITING_TIME;
    let graceEndsAt: number | undefined;
    for (; ; await sleep(POLL)) {
      const holdsLease = await leases.take(this.#id);
      const current = await grants.read(this.#id);
      const settled = this.#settled(current);
      if (settled) return settled;
      const now = performance.now();
      if (this.#closing.begun.aborted || (!holdsLease && now > giveUpAt)) {
        return renewalUnavailable();
      }
      if (holdsLease && (!current?.renewing || now > (graceEndsAt ??= now + GRACE))) break;
    }
    // This write also shows that the store takes writes, before a single-use token is spent.
    const grant = await grants.update(this.#id, (current) =>
      this.#settled(current) ? current : { ...current, renewing: true },
    );
    return grant ? (this.#settled(grant) ?? this.#refresh(grant)) : 'ended';
  }

  /** The outcome that another renewal has reached already, if any. */
  #settled(grant: Grant | undefined): Outcome | undefined {
    if (!grant) return 'ended';
    if (!this.#isStale(grant)) return grant;
    const wait = (grant.backoff?.until ?? 0) - this.#parts.clock();
    return wait > 0 ? renewalUnavailable(wait) : undefined;
  }

  #isStale(grant: Grant): boolean {
    return sameTokens(grant, this.#stale);
  }

  async #refresh(grant: Grant): Promise<Outcome> {
    const sentAt = this.#parts.clock();
    let refreshed: Refreshed;
    try {
      refreshed = await this.#parts.provider.refresh(
        grant.tokens.refreshToken ?? '',
        grant.user.id,
      );
    } catch (error) {
      if (!(error instanceof ProviderError)) throw error;
      this.#parts.metrics.count('refresh', error.failure);
      return error.failure === 'invalid_grant' ? this.#end() : this.#backOff(grant, error);
    }
    const outcome = await this.#keep(grant, refreshed);
    if (outcome === 'ended') {
      await this.#parts.endings.revokeLeftover(
        grant.user.id,
        refreshed.tokens.refreshToken,
        sentAt,
      );
    }
    return outcome;
  }

  async #keep(grant: Grant, { tokens: issued, scope }: Refreshed): Promise<Outcome> {
    const { grants, clock, logger, metrics } = this.#parts;
    metrics.count('refresh', 'success');
    logger.debug(
      { event: 'refresh', userId: grant.user.id, sessionId: this.#id },
      'Tokens renewed',
    );
    const tokens = tokensFrom(issued, clock(), grant.tokens);
    const renew = (current: Grant): Grant =>
      this.#isStale(current)
        ? {
            ...current,
            tokens,
            scope: scope ?? current.scope,
            renewing: undefined,
            backoff: undefined,
          }
        : current;
    const write = (): Promise<Grant | undefined> => grants.update(this.#id, renew);
    const saved = await this.#insist(write, renew(grant), HOUR).catch((error: unknown) => {
      logger.error(
        { event: 'refresh_lost', userId: grant.user.id, sessionId: this.#id },
        'The store never took the renewed tokens. If refresh tokens work once, the session will end.',
      );
      throw error;
    });
    return saved ?? 'ended';
  }

  /** Only if the grant still holds the token that the provider refused. */
  async #end(): Promise<Outcome> {
    const { grants, endings } = this.#parts;
    await endings.end(this.#id, 'provider', (grant) => this.#isStale(grant));
    return (await grants.read(this.#id)) ?? 'ended';
  }

  async #backOff(grant: Grant, error: ProviderError): Promise<Outcome> {
    const { grants, clock, logger } = this.#parts;
    const failures = (grant.backoff?.failures ?? 0) + 1;
    const wait = Math.min(SECOND * 2 ** (failures - 1), LONGEST_BACKOFF);
    logger[error.failure === 'unavailable' ? 'warn' : 'error'](
      {
        event: 'refresh_failed',
        userId: grant.user.id,
        sessionId: this.#id,
        ...logFieldsOf(error),
      },
      'Tokens could not be renewed. The session is kept.',
    );
    const backoff = { failures, until: clock() + wait };
    const saved = await this.#insist(
      () =>
        grants.update(this.#id, (current) =>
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
