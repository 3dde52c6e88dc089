import { type Clock, HOUR, MINUTE } from '../common/clock.js';
import type { Settings } from '../config/settings.js';
import type { Identity, IssuedTokens } from '../provider/provider.js';
import type { Keyring } from '../store/keyring.js';
import { Records } from '../store/records.js';
import type { Store } from '../store/store.js';

const CACHE_BYTES = 24 * 1024 * 1024;

export interface Tokens {
  readonly accessToken: string;
  readonly refreshToken?: string | undefined;
  readonly receivedAt: number;
  readonly expiresAt?: number | undefined;
}

/** The record that says who is signed in. It is stored: fields may be added, but never changed. */
export interface Grant extends Identity {
  readonly scope: readonly string[];
  readonly tokens: Tokens;
  readonly data?: unknown;
  readonly providerSession?: string | undefined;
  /** The id of the browser record. Release 1 wrote none. */
  readonly browser?: string | undefined;
  /** Set if this record joined the session of an overlapping login. Otherwise the id is its key. */
  readonly sessionId?: string | undefined;
  readonly userAgent: string;
  readonly createdAt: number;
  readonly lastSeenAt: number;
  readonly profileAt: number;
  readonly profileRetryAt?: number | undefined;
  /** Set while the refresh token is out at the provider. */
  readonly renewing?: true | undefined;
  readonly backoff?: { readonly failures: number; readonly until: number } | undefined;
}

/** A grant, and the key that it is stored under. */
export interface Session {
  readonly id: string;
  readonly grant: Grant;
}

/** Which grants to list. */
export type GrantTag = [kind: 'user' | 'provider session', id: string] | [kind: 'all', id: ''];

/** The id that a session is listed and revoked by. */
export function sessionIdOf({ id, grant }: Session): string {
  return grant.sessionId ?? id;
}

export function tagsOf({
  user,
  providerSession,
}: Pick<Grant, 'user' | 'providerSession'>): GrantTag[] {
  const tags: GrantTag[] = [
    ['all', ''],
    ['user', user.id],
  ];
  return providerSession ? [...tags, ['provider session', providerSession]] : tags;
}

export function tokensFrom(issued: IssuedTokens, now: number, earlier?: Tokens): Tokens {
  return {
    accessToken: issued.accessToken,
    refreshToken: issued.refreshToken ?? earlier?.refreshToken,
    receivedAt: now,
    expiresAt: issued.lifetime === undefined ? undefined : now + issued.lifetime,
  };
}

/** When to renew: with a tenth of the token's life left, at most five minutes. Hourly if unknown. */
export function renewalTime({ refreshToken, receivedAt, expiresAt }: Tokens): number {
  if (!refreshToken) return Infinity;
  if (expiresAt === undefined) return receivedAt + HOUR;
  return expiresAt - Math.min((expiresAt - receivedAt) / 10, 5 * MINUTE);
}

/** The stored grants. */
export class Grants extends Records<Grant> {
  readonly #keyring: Keyring;
  readonly #limits: Settings['session'];
  readonly #clock: Clock;

  constructor(store: Store, keyring: Keyring, limits: Settings['session'], clock: Clock) {
    super(store, keyring, {
      name: 'grant',
      cacheBytes: CACHE_BYTES,
      ttl: (grant) => expiryOf(grant, limits) - clock(),
      tags: (grant) => tagsOf(grant).map(([kind, id]) => keyring.name(kind, id)),
    });
    this.#keyring = keyring;
    this.#limits = limits;
    this.#clock = clock;
  }

  /** The earlier of idle and absolute expiry. */
  expiryOf(grant: Grant): number {
    return expiryOf(grant, this.#limits);
  }

  /** All that the store has under a tag, a page at a time. One may come twice. */
  async *stored(...tag: GrantTag): AsyncGenerator<Session[]> {
    for await (const page of this.pages(this.#keyring.name(tag[0], tag[1]))) {
      yield page.map(([id, grant]) => ({ id, grant }));
    }
  }

  /** As `stored`, less those that have expired by this gateway's limits. */
  async *tagged(...tag: GrantTag): AsyncGenerator<Session[]> {
    for await (const page of this.stored(...tag)) {
      yield page.filter(({ grant }) => this.#clock() < this.expiryOf(grant));
    }
  }
}

function expiryOf(grant: Grant, { idle, maxAge }: Settings['session']): number {
  return Math.min(grant.lastSeenAt + idle, grant.createdAt + maxAge);
}
