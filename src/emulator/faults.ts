import { inspect } from 'node:util';

const ENDPOINTS = ['authorize', 'token', 'profile', 'tokeninfo'] as const;
const FAULTS = [
  'server_error',
  'html',
  'hang',
  'reset',
  'access_denied',
  'insufficient_scope',
  'invalid_client',
  'invalid_grant',
  'invalid_request',
  'invalid_scope',
  'invalid_token',
  'temporarily_unavailable',
  'unauthorized_client',
  'unsupported_grant_type',
  'unsupported_response_type',
] as const;

/** One of Amazon's four endpoints. */
export type Endpoint = (typeof ENDPOINTS)[number];

/**
 * A way to fail: Amazon's 500, a load balancer's HTML page, no response, a reset connection, or an
 * OAuth error.
 */
export type Fault = (typeof FAULTS)[number];

/** A misspelt name would otherwise give a test that passes without its fault. */
function requireOneOf(kind: string, value: string, known: readonly string[]): void {
  if (!known.includes(value)) {
    throw new Error(`There is no ${kind} "${value}". Use one of: ${known.join(', ')}.`);
  }
}

/** Node fires a timer at once if it is set for longer than this. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

function isDuration(ms: number): boolean {
  return Number.isFinite(ms) && ms >= 0 && ms <= LONGEST_TIMER_MS;
}

/** The latency of every endpoint, and the delays and faults that a test has asked for. */
export class Faults {
  readonly #delays = new Map<Endpoint, number>();
  readonly #failures = new Map<Endpoint, { fault: Fault; remaining: number }>();
  readonly #latency: number;

  constructor(latency = 0) {
    if (!isDuration(latency)) {
      throw new Error(
        `latency is a number of milliseconds from 0 to ${LONGEST_TIMER_MS}, such as 400, not ${inspect(latency)}.`,
      );
    }
    this.#latency = latency;
  }

  delay(endpoint: Endpoint, ms: number): void {
    requireOneOf('endpoint', endpoint, ENDPOINTS);
    if (!(ms >= 0 && ms < 2 ** 31)) {
      throw new Error(`A delay is 0 or more milliseconds, not ${ms}. For no response, use "hang".`);
    }
    this.#delays.set(endpoint, ms);
  }

  fail(endpoint: Endpoint, fault: Fault, times = Infinity): void {
    requireOneOf('endpoint', endpoint, ENDPOINTS);
    requireOneOf('fault', fault, FAULTS);
    if (!(times >= 1 && Math.floor(times) === times)) {
      throw new Error(`"times" is a whole number from 1 up, not ${times}.`);
    }
    this.#failures.set(endpoint, { fault, remaining: times });
  }

  recover(): void {
    this.#delays.clear();
    this.#failures.clear();
  }

  /** What is to befall the request that has just arrived. */
  next(endpoint: Endpoint): { delayMs: number; fault: Fault | undefined } {
    const failure = this.#failures.get(endpoint);
    if (failure && --failure.remaining === 0) this.#failures.delete(endpoint);
    const delayMs = Math.min(this.#latency + (this.#delays.get(endpoint) ?? 0), LONGEST_TIMER_MS);
    return { delayMs, fault: failure?.fault };
  }
}
