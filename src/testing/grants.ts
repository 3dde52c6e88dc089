import { LRUCache } from 'lru-cache';
import { hash, randomBytes, randomInt } from 'node:crypto';
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { deserialize, serialize } from 'node:v8';
import { MINUTE } from '../core/util/clock.js';
import type { Customer, Seller } from './accounts.js';
import type { SellerApp } from './apps.js';
import { isAdsScope } from './scopes.js';

const YEAR = 365 * 24 * 60 * MINUTE;
const CODE_LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';

/** What a customer or seller has agreed to. Removing the app ends it, and every grant made under it. */
interface Consent {
  readonly scopes: Set<string>;
  withdrawn: boolean;
}

/** What a code or token stands for. */
export type Grant = {
  /** Undefined if any client may use it. */
  readonly clientId: string | undefined;
  readonly consent?: Consent;
  /** When its refresh tokens stop working. A refresh does not move it. */
  readonly endsAt: number;
} & (
  | { readonly kind: 'customer'; readonly customer: Customer; readonly scopes: readonly string[] }
  | { readonly kind: 'seller'; readonly seller: Seller }
  | { readonly kind: 'grantless'; readonly scopes: readonly string[] }
);

/** A PKCE challenge. */
export interface Challenge {
  readonly value: string;
  readonly method: 'S256' | 'plain';
}

interface Issued {
  readonly grant?: Grant;
  readonly expiresAt: number;
}

export interface AccessToken extends Required<Issued> {
  readonly issuedAt: number;
  /** Of a restricted data token: each method and path that it is good for. */
  readonly restrictedTo?: readonly string[];
  /** The client secret that it was asked for with. */
  readonly secret?: string;
}

/** Adds to a log that keeps only its newest entries, so a long benchmark cannot fill memory. */
export function pushRecent<Entry>(log: Entry[], entry: Entry): void {
  if (log.push(entry) > 10_000) log.shift();
}

/** The secrets of one kind that have been handed out. */
class Secrets<Value> {
  /** By digest, a tenth of a token's size. Unlike `max`, `maxSize` allocates nothing at the start. */
  readonly table = new LRUCache<string, Value & Issued>({
    maxSize: 200_000,
    sizeCalculation: () => 1,
  });

  constructor(
    readonly clock: () => number,
    readonly log: string[],
  ) {}

  add(secret: string, value: Value & Issued): string {
    this.table.set(hash('sha256', secret, 'base64'), value);
    pushRecent(this.log, secret);
    return secret;
  }

  /** Finds even a dead one. */
  peek(secret: string): (Value & Issued) | undefined {
    return this.table.get(hash('sha256', secret, 'base64'));
  }

  /** Finds one that is still good, and with `spend` forgets it. */
  find(secret: string, { spend = false } = {}): (Value & Issued) | undefined {
    const found = this.peek(secret);
    const isLive = found && !found.grant?.consent?.withdrawn && this.clock() < found.expiresAt;
    if (!isLive) return undefined;
    if (spend) this.table.delete(hash('sha256', secret, 'base64'));
    return found;
  }

  unexpired(): [string, Value & Issued][] {
    return [...this.table].filter(([, { expiresAt }]) => this.clock() < expiresAt);
  }
}

/** As long as Amazon's, to find the header or column that is too small for them. */
function newToken(prefix: string): string {
  return `${prefix}|${randomBytes(300).toString('base64url')}`;
}

/** By the account's id, then by application id. A customer has only the login app's. */
type Consents = Map<string, Map<string, Consent>>;
type Saved = [Consents, [string, AccessToken][], [string, Required<Issued>][]];

/** Consents, and the codes and tokens that are handed out under them. */
export class Grants {
  tokenLifetimeSeconds = 3600;
  rotatesRefreshTokens = false;
  readonly issued: string[] = [];
  readonly codes: Secrets<{ grant: Grant; returnUrl: string; challenge?: Challenge }>;
  readonly accessTokens: Secrets<AccessToken>;
  readonly refreshTokens: Secrets<{ grant: Grant }>;
  /** Each stands for a seller who has agreed, and whose browser is at the app's login URI. */
  readonly amazonStates: Secrets<{ seller: Seller; applicationId: string }>;
  #consents: Consents = new Map();

  constructor(readonly clock: () => number) {
    this.codes = new Secrets(clock, this.issued);
    this.accessTokens = new Secrets(clock, this.issued);
    this.refreshTokens = new Secrets(clock, this.issued);
    // These pass through the browser by design, so they are not among the `issued`.
    this.amazonStates = new Secrets(clock, []);
  }

  /** Keeps the consents and live tokens. V8's format keeps each grant tied to its consent. */
  save(file: string): void {
    const { accessTokens, refreshTokens } = this;
    try {
      const saved: Saved = [this.#consents, accessTokens.unexpired(), refreshTokens.unexpired()];
      // The rename leaves a whole file, however the process ends.
      writeFileSync(`${file}.new`, serialize(saved), { mode: 0o600 });
      renameSync(`${file}.new`, file);
    } catch (error) {
      console.error(`The emulator's tokens will not outlast a restart: ${String(error)}`);
    }
  }

  restore(file: string): void {
    if (!existsSync(file)) return;
    const [consents, access, refresh] = deserialize(readFileSync(file)) as Saved;
    this.#consents = consents;
    for (const [key, token] of access) this.accessTokens.table.set(key, token);
    for (const [key, token] of refresh) this.refreshTokens.table.set(key, token);
  }

  /** By application id. */
  consentsOf({ id }: Customer | Seller): Map<string, Consent> {
    const consents = this.#consents.get(id) ?? new Map<string, Consent>();
    this.#consents.set(id, consents);
    return consents;
  }

  consentOf(account: Customer | Seller, applicationId = 'login'): Consent {
    const consents = this.consentsOf(account);
    const consent = consents.get(applicationId) ?? { scopes: new Set(), withdrawn: false };
    consents.set(applicationId, consent);
    return consent;
  }

  /** From one app, or from all of them. */
  withdrawConsent(account: Customer | Seller, applicationId?: string): void {
    const consents = this.consentsOf(account);
    for (const id of applicationId === undefined ? consents.keys() : [applicationId]) {
      this.consentOf(account, id).withdrawn = true;
      consents.delete(id);
    }
  }

  createGrant(customer: Customer, clientId: string, scopes: readonly string[]): Grant {
    const consent = this.consentOf(customer);
    const endsAt = scopes.some(isAdsScope) ? this.clock() + YEAR : Infinity;
    return { kind: 'customer', customer, clientId, scopes, consent, endsAt };
  }

  createSellerGrant(seller: Seller, { applicationId, clientId }: SellerApp): Grant {
    const consent = this.consentOf(seller, applicationId);
    return { kind: 'seller', seller, clientId, consent, endsAt: this.clock() + YEAR };
  }

  /** As long as Amazon's, and with their `=`, to find an app that fails to pass it on unchanged. */
  issueAmazonState(seller: Seller, { applicationId }: SellerApp): string {
    const value = { seller, applicationId, expiresAt: this.clock() + 10 * MINUTE };
    return this.amazonStates.add(`${randomBytes(149).toString('base64url')}=`, value);
  }

  issueCode(grant: Grant, returnUrl: string, challenge?: Challenge): string {
    const letters = Array.from({ length: 20 }, () => CODE_LETTERS[randomInt(CODE_LETTERS.length)]);
    const expiresAt = this.clock() + 5 * MINUTE;
    return this.codes.add(letters.join(''), { grant, returnUrl, challenge, expiresAt });
  }

  issueAccessToken(grant: Grant, terms: Pick<AccessToken, 'restrictedTo' | 'secret'> = {}): string {
    const issuedAt = this.clock();
    const expiresAt = issuedAt + this.tokenLifetimeSeconds * 1000;
    const prefix = terms.restrictedTo ? 'Atz.sprdt' : grant.kind === 'grantless' ? 'Atc' : 'Atza';
    return this.accessTokens.add(newToken(prefix), { grant, issuedAt, expiresAt, ...terms });
  }

  issueRefreshToken(grant: Grant): string {
    return this.refreshTokens.add(newToken('Atzr'), { grant, expiresAt: grant.endsAt });
  }
}
