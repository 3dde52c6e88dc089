import { createHash, randomBytes, randomInt } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Customer } from './customers.js';
import { pushRecent } from './state.js';

const CODE_LIFETIME_MS = 5 * 60_000;
const CODE_LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';
const KEPT_OF_EACH_KIND = 100_000;

/** What a customer has agreed to. Removing the app ends it, and every grant made under it. */
interface Consent {
  readonly scopes: Set<string>;
  withdrawn: boolean;
}

/** What a code or token stands for. */
export interface Grant {
  readonly customer: Customer;
  readonly clientId: string;
  readonly scopes: readonly string[];
  readonly consent: Consent;
}

/** A PKCE challenge. */
export interface Challenge {
  readonly value: string;
  readonly method: 'S256' | 'plain';
}

interface Issued {
  readonly grant: Grant;
  readonly expiresAt: number;
}

interface Code extends Issued {
  readonly returnUrl: string;
  readonly challenge: Challenge | undefined;
}

/** An access token that is still good. */
export interface AccessToken extends Issued {
  readonly issuedAt: number;
}

/** `maxSize` bounds the count as `max` would, without allocating it all at the start. */
function boundedTable<Value extends Issued>(): LRUCache<string, Value> {
  return new LRUCache({ maxSize: KEPT_OF_EACH_KIND, sizeCalculation: () => 1 });
}

/** Tables hold digests, which are a tenth of the size of a token. */
function keyOf(secret: string): string {
  return createHash('sha256').update(secret).digest('base64');
}

/** As long as Amazon's, to find the header or column that is too small for them. */
function newToken(prefix: string): string {
  return `${prefix}|${randomBytes(300).toString('base64url')}`;
}

/** Consents, and the codes and tokens that are handed out under them. */
export class Grants {
  tokenLifetimeSeconds = 3600;
  rotatesRefreshTokens = false;
  readonly issued: string[] = [];
  readonly clock: () => number;
  readonly #consents = new Map<Customer, Consent>();
  readonly #codes = boundedTable<Code>();
  readonly #accessTokens = boundedTable<AccessToken>();
  readonly #refreshTokens = boundedTable<Issued>();

  constructor(clock: () => number) {
    this.clock = clock;
  }

  /** The scopes that a customer has agreed to. Change the set to change the consent. */
  consentedScopes(customer: Customer): Set<string> {
    return this.#consentOf(customer).scopes;
  }

  withdrawConsent(customer: Customer): void {
    this.#consentOf(customer).withdrawn = true;
    this.#consents.delete(customer);
  }

  createGrant(customer: Customer, clientId: string, scopes: readonly string[]): Grant {
    return { customer, clientId, scopes, consent: this.#consentOf(customer) };
  }

  issueCode(grant: Grant, returnUrl: string, challenge: Challenge | undefined): string {
    const letters = Array.from({ length: 20 }, () => CODE_LETTERS[randomInt(CODE_LETTERS.length)]);
    const expiresAt = this.clock() + CODE_LIFETIME_MS;
    return this.#keep(this.#codes, letters.join(''), { grant, returnUrl, challenge, expiresAt });
  }

  /** A code works once, even if the rest of the request turns out to be wrong. */
  takeCode(code: string): Code | undefined {
    const found = this.#find(this.#codes, code);
    this.#codes.delete(keyOf(code));
    return found;
  }

  issueAccessToken(grant: Grant): string {
    const issuedAt = this.clock();
    const expiresAt = issuedAt + this.tokenLifetimeSeconds * 1000;
    return this.#keep(this.#accessTokens, newToken('Atza'), { grant, issuedAt, expiresAt });
  }

  findAccessToken(token: string): AccessToken | undefined {
    return this.#find(this.#accessTokens, token);
  }

  issueRefreshToken(grant: Grant): string {
    return this.#keep(this.#refreshTokens, newToken('Atzr'), { grant, expiresAt: Infinity });
  }

  /** The token's grant, and the refresh token to use next time. */
  useRefreshToken(token: string): { grant: Grant; refreshToken: string } | undefined {
    const grant = this.#find(this.#refreshTokens, token)?.grant;
    if (!grant) return undefined;
    if (!this.rotatesRefreshTokens) return { grant, refreshToken: token };
    this.#refreshTokens.delete(keyOf(token));
    return { grant, refreshToken: this.issueRefreshToken(grant) };
  }

  #consentOf(customer: Customer): Consent {
    const consent = this.#consents.get(customer) ?? { scopes: new Set(), withdrawn: false };
    this.#consents.set(customer, consent);
    return consent;
  }

  #keep<Value extends Issued>(
    table: LRUCache<string, Value>,
    secret: string,
    value: Value,
  ): string {
    table.set(keyOf(secret), value);
    pushRecent(this.issued, secret);
    return secret;
  }

  #find<Value extends Issued>(table: LRUCache<string, Value>, secret: string): Value | undefined {
    const found = table.get(keyOf(secret));
    if (!found || found.grant.consent.withdrawn) return undefined;
    return this.clock() < found.expiresAt ? found : undefined;
  }
}
