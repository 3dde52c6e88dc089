// The made-up customers and sellers, and the marketplaces that they are in.
import { hash } from 'node:crypto';
import { ensure, Mistake } from './ensure.js';

/** Each region has API hosts of its own at Amazon. Here it has a path prefix, such as `/eu`. */
export const REGIONS = ['na', 'eu', 'fe'] as const;
export type Region = (typeof REGIONS)[number];

/** One of Amazon's stores, with what its APIs say about it. */
export type Marketplace = (typeof MARKETPLACES)[number];

// prettier-ignore
const MARKETPLACES = ([
  ['US', 'na', 'ATVPDKIKX0DER',  'amazon.com',    'USD', 'en_US', 'America/Los_Angeles'],
  ['CA', 'na', 'A2EUQ1WTGCTBG2', 'amazon.ca',     'CAD', 'en_CA', 'America/Los_Angeles'],
  ['MX', 'na', 'A1AM78C64UM0Y8', 'amazon.com.mx', 'MXN', 'es_MX', 'America/Los_Angeles'],
  ['GB', 'eu', 'A1F83G8C2ARO7P', 'amazon.co.uk',  'GBP', 'en_GB', 'Europe/London'],
  ['DE', 'eu', 'A1PA6795UKMFR9', 'amazon.de',     'EUR', 'de_DE', 'Europe/Paris'],
  ['FR', 'eu', 'A13V1IB3VIYZZH', 'amazon.fr',     'EUR', 'fr_FR', 'Europe/Paris'],
  ['JP', 'fe', 'A1VC38T7YXB528', 'amazon.co.jp',  'JPY', 'ja_JP', 'Asia/Tokyo'],
  ['AU', 'fe', 'A39IBJ37TRP1C6', 'amazon.com.au', 'AUD', 'en_AU', 'Australia/Sydney'],
] as const).map(([country, region, id, domain, currency, language, timezone]) => (
  { country, region, id, domain, currency, language, timezone }
));

export function marketplaceOf(country: string): Marketplace {
  const found = MARKETPLACES.find((marketplace) => marketplace.country === country);
  if (found) return found;
  const known = MARKETPLACES.map((marketplace) => marketplace.country).join(', ');
  throw new Error(`The emulator has no marketplace "${country}". Use one of: ${known}.`);
}

/** A made-up Amazon customer. As at Amazon, any field but the id may be missing, null or empty. */
export interface Customer {
  /** A short name for tests to choose this customer by. */
  readonly key: string;
  /** The `user_id` of the profile. */
  readonly id: string;
  readonly name?: string | null;
  readonly email?: string | null;
  readonly postalCode?: string | null;
  /** The countries in which they have an Ads profile. Default: US, CA, DE and JP. */
  readonly advertisesIn?: readonly string[];
}

/** A customer's key, id or e-mail address, or an entry of `emulator.customers`. */
export type CustomerChoice = string | Customer;

export const DEFAULT_CUSTOMERS: readonly Partial<Customer>[] = [
  { key: 'alice', name: 'Alice Example', email: 'alice@example.com', postalCode: '98101' },
  { key: 'bob', name: 'Bob Tester', email: 'bob@example.org', postalCode: 'EC1A 1BB' },
  { key: 'zoe', name: 'Zoë Müller 山田 🌸', email: 'zoe@example.net', postalCode: '153-0064' },
  { key: 'sam' },
];

/** A made-up seller or vendor account. As at Amazon, it belongs to one region. */
export interface Seller {
  /** A short name for tests to choose this account by. */
  readonly key: string;
  /** The `selling_partner_id`. */
  readonly id: string;
  readonly name: string;
  /** The codes of the countries that it sells in, such as `US`. */
  readonly countries: readonly string[];
  /** Follows from `countries`. */
  readonly region: Region;
}

/** A seller's key or id, or an entry of `emulator.sellers`. */
export type SellerChoice = string | Seller;

/** A seller as `startEmulator` takes it. What is missing is filled in. */
export type SellerOptions = Partial<Omit<Seller, 'region'>>;

export const DEFAULT_SELLERS: readonly SellerOptions[] = [
  { key: 'acme', name: 'Acme Outdoors', countries: ['US', 'CA', 'MX'] },
  { key: 'globex', name: 'Globex Kitchen', countries: ['US'] },
  { key: 'nordlicht', name: 'Nordlicht Bücher', countries: ['DE', 'FR', 'GB'] },
  { key: 'sakura', name: 'さくら文具', countries: ['JP'] },
];

export function createSeller(given: SellerOptions, index: number): Seller {
  const { key = `seller-${index + 1}`, name = key, countries = ['US'] } = given;
  const [region, another] = new Set(countries.map((country) => marketplaceOf(country).region));
  const fix = 'Make it a seller for each region.';
  ensure(region && !another, `The seller "${key}" needs countries of one region. ${fix}`);
  return { key, id: given.id ?? `A${digitsOf(key, 13)}`, name, countries, region };
}

export function createCustomer(given: Partial<Customer>, index: number): Customer {
  const key = given.key ?? `customer-${index + 1}`;
  // This refuses an unknown country at the start, where its cause is easy to see.
  given.advertisesIn?.forEach(marketplaceOf);
  return { ...given, key, id: given.id ?? `amzn1.account.${digitsOf(key, 28)}` };
}

/** The same key always gives the same id, so an app's own records outlive a restart. */
function digitsOf(key: string, length: number): string {
  return hash('sha256', key).slice(0, length).toUpperCase();
}

/** A choice as text, for a form field. No choice is empty text. */
export function choiceAsText(choice: CustomerChoice | SellerChoice = ''): string {
  return typeof choice === 'string' ? choice : choice.key;
}

/** The customers or the sellers of one emulator. */
export class Accounts<Account extends Pick<Customer, 'key' | 'id' | 'email'>> {
  /** Refuses a list in which a choice would be unclear. */
  constructor(
    readonly kind: 'customer' | 'seller',
    readonly all: readonly Account[],
  ) {
    ensure(all[0], `The list of ${kind}s is empty. Give at least one, or leave the option out.`);
    for (const field of ['key', 'id'] as const) {
      const seen = new Set(['']);
      for (const { [field]: value } of all) {
        ensure(
          !seen.has(value),
          `The ${kind} ${field} "${value}" is empty or repeated. Make each unique.`,
        );
        seen.add(value);
      }
    }
  }

  /** The chosen account, or the first when there is no choice. */
  get(choice?: string | Account | null): Account {
    const { kind, all } = this;
    const text = choiceAsText(choice ?? '');
    const account =
      all.find(({ key }) => text === '' || key === text) ??
      all.find(({ id, email }) => id === text || email === text);
    if (account) return account;
    const ways = kind === 'customer' ? 'key, id or e-mail address' : 'key or id';
    const keys = all.slice(0, 10).map(({ key }) => key);
    throw new Mistake(
      `The emulator has no ${kind} "${text}". Use a ${ways}, such as: ${keys.join(', ')}.`,
    );
  }
}
