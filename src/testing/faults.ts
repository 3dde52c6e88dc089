import { ensure, LONGEST_TIMER } from './ensure.js';

const ENDPOINTS = [
  'authorize',
  'token',
  'profile',
  'tokeninfo',
  'consent',
  'confirm',
  'api',
] as const;
const FAULTS = [
  'server_error',
  'html',
  'hang',
  'reset',
  'throttled',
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

/**
 * One of Amazon's endpoints. `consent` and `confirm` are Seller Central's, and `api` is every call
 * to the Ads and Selling Partner APIs.
 */
export type Endpoint = (typeof ENDPOINTS)[number];

/**
 * A way to fail: Amazon's 500, a load balancer's HTML page, no response, a reset connection, a 429,
 * or an OAuth error.
 */
export type Fault = (typeof FAULTS)[number];

/** Holds back the response to one request. */
export interface Gate {
  /** Resolves once the request has arrived and taken effect. */
  readonly arrived: Promise<void>;
  /** Lets the response go. Called early, it lets the request straight through. */
  readonly release: () => void;
}

/** What a test has asked of one endpoint. */
interface Plan {
  delay: number;
  fault?: Fault;
  /** How many more requests fail. */
  times: number;
  /** Each tells of the arrival, and resolves at the release. */
  readonly gates: (() => Promise<void>)[];
}

/** A misspelt name would otherwise give a test that passes without its fault. */
function requireOneOf(kind: string, value: string, known: readonly string[]): void {
  ensure(known.includes(value), `There is no ${kind} "${value}". Use one of: ${known.join(', ')}.`);
}

/** The latency of every endpoint, and the delays and faults that a test has asked for. */
export class Faults {
  readonly plans = new Map<Endpoint, Plan>();

  constructor(readonly latency: number) {}

  planOf(endpoint: Endpoint): Plan {
    requireOneOf('endpoint', endpoint, ENDPOINTS);
    const plan = this.plans.get(endpoint) ?? { delay: 0, times: 0, gates: [] };
    this.plans.set(endpoint, plan);
    return plan;
  }

  fail(endpoint: Endpoint, fault: Fault, times = Infinity): void {
    requireOneOf('fault', fault, FAULTS);
    const isWhole = times >= 1 && Math.floor(times) === times;
    ensure(isWhole, `"times" is a whole number from 1 up, not ${times}.`);
    Object.assign(this.planOf(endpoint), { fault, times });
  }

  hold(endpoint: Endpoint): Gate {
    let arrive!: () => void, release!: () => void;
    const arrived = new Promise<void>((resolve) => (arrive = resolve));
    const released = new Promise<void>((resolve) => (release = resolve));
    this.planOf(endpoint).gates.push(() => {
      arrive();
      return released;
    });
    return { arrived, release };
  }

  /** What is to befall the request that has just arrived. */
  next(endpoint: Endpoint): { delay: number; fault?: Fault; gate?: () => Promise<void> } {
    const plan = this.planOf(endpoint);
    return {
      delay: Math.min(this.latency + plan.delay, LONGEST_TIMER),
      fault: plan.times-- > 0 ? plan.fault : undefined,
      gate: plan.gates.shift(),
    };
  }
}
