// Checks what code, the command line and the admin API pass in. Each throws a `TypeError`.
import { ValidationError } from '../../config/issues.js';
import { REGIONS } from '../../config/parsers/network.js';
import { duration } from '../../config/parsers/parser.js';
import type { Region } from '../../config/settings.js';
import { Site, withQuery } from '../../core/http/site.js';
import { isTokenText } from '../../core/providers/oauth.js';
import { isOwnerName, LONGEST_OWNER } from '../../core/session/teams.js';
import { isJsonObject, isWellFormed, type JsonObject } from '../../core/util/json.js';

export const STATUSES = ['active', 'lost', 'expiring'] as const;
export const LONGEST_LABEL = 200;
const LARGEST_METADATA = 2048;
const LONGEST_TOKEN = 8192;

/** What is left out matches everything. */
export interface ConnectionFilter {
  /** Matches a user and an owner that the app named, unless `ownerIsUser` picks one. */
  readonly owner?: string | undefined;
  readonly ownerIsUser?: boolean | undefined;
  readonly connector?: string | undefined;
  /** `expiring` picks the active ones whose consent ends within 30 days. */
  readonly status?: (typeof STATUSES)[number] | undefined;
  /** With `true`, only those whose connector has been removed, or has another client id now. */
  readonly dormant?: boolean | undefined;
}

export interface Details {
  /** What the owner calls the connection: one line of up to 200 characters. */
  readonly label?: string | undefined;
  /** Up to 2 KB of strings. */
  readonly metadata?: Readonly<Record<string, string>> | undefined;
}

/** A refresh token that the app holds already. */
export interface ConnectionImport extends Details {
  readonly connector: string;
  readonly owner: string;
  /** Whether `owner` is a user's id. Otherwise it is the app's own name for a team or user. */
  readonly ownerIsUser?: boolean | undefined;
  readonly refreshToken: string;
  /** Default: the marketplace's, or the connector's. */
  readonly region?: Region | undefined;
  /** A seller's or vendor's country code. In the Far East, each is a connection of its own. */
  readonly marketplace?: string | undefined;
  /** Such as a seller's id. It counts only if the provider does not name the account itself. */
  readonly accountId?: string | undefined;
  /** When the consent ends, in ISO 8601. Without it there is no `connection.expiring`. */
  readonly consentExpiresAt?: string | undefined;
}

/** What is left out stays as it is. */
export interface ConnectionChange {
  /** Transfers the connection. */
  readonly owner?: string | undefined;
  /** Whether the new owner is a user's id. Otherwise it is a team, or another name of the app's. */
  readonly ownerIsUser?: boolean | undefined;
  /** One line of up to 200 characters. Null removes it. */
  readonly label?: string | null | undefined;
  /** Up to 2 KB of strings, which replace the earlier ones. Null removes them. */
  readonly metadata?: Readonly<Record<string, string>> | null | undefined;
}

/** What a connect link leads to. */
export interface ConnectLinkOptions extends Omit<
  ConnectionImport,
  'refreshToken' | 'accountId' | 'consentExpiresAt'
> {
  /** The id of the one connection, of this owner's, to renew. It supplies the place. */
  readonly reconnect?: string | undefined;
  /** Where the browser goes afterwards, with `connection=<id>`. Default: a page that names the account. */
  readonly returnTo?: string | undefined;
  /** Such as `48h`, or a number of seconds. Default: `7d`. At most `90d`. */
  readonly expiresIn?: string | number | undefined;
}

/** What `auth.connect` takes. */
export interface ConnectOptions extends Omit<ConnectLinkOptions, 'owner' | 'expiresIn'> {
  /** The app's own name for a team or user. Then nobody need be signed in. Default: the signed-in user. */
  readonly owner?: string | undefined;
}

const CHANGE_FIELDS = ['owner', 'ownerIsUser', 'label', 'metadata'];
export const LINK_FIELDS = [
  ...['connector', ...CHANGE_FIELDS, 'region', 'marketplace'],
  ...['reconnect', 'returnTo', 'expiresIn'],
];

export const IMPORT_FIELDS: readonly (keyof ConnectionImport)[] = [
  'connector',
  'owner',
  'ownerIsUser',
  'refreshToken',
  'region',
  'marketplace',
  'accountId',
  'consentExpiresAt',
  'label',
  'metadata',
];

/** Whether text that somebody gave as an account's id may be stored and shown. */
export function isAccountId(text: unknown): text is string {
  return typeof text === 'string' && /^[\x21-\x7e]{1,255}$/.test(text);
}

export function checkedOwner(owner: unknown): string {
  if (isOwnerName(owner)) return owner;
  throw new TypeError(`owner must be one line of text, of 1 to ${LONGEST_OWNER} characters.`);
}

/** An empty one stands for none. */
export function isLabel(text: unknown): text is string {
  return typeof text === 'string' && text.length <= LONGEST_LABEL && !/[\p{Cc}\p{Cs}]/u.test(text);
}

/** Null counts as left out. */
export function checkedDetails({ label, metadata }: JsonObject): Details {
  if ((label ?? null) !== null && !isLabel(label)) {
    throw new TypeError(`label must be one line of text, of at most ${LONGEST_LABEL} characters.`);
  }
  if ((metadata ?? null) !== null && !isMetadata(metadata)) {
    throw new TypeError('metadata must be an object of strings, of at most 2 KB as JSON.');
  }
  return { label: label ?? undefined, metadata: metadata ?? undefined } as Details;
}

/** The parser's own message would quote the text. */
export function metadataIn(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new TypeError('metadata must be JSON, such as {"crm": "4711"}.');
  }
}

/** A `Map` would read as empty. */
function isMetadata(given: unknown): boolean {
  return (
    isJsonObject(given) &&
    !(Symbol.iterator in given) &&
    Object.values(given).every((value) => typeof value === 'string') &&
    Buffer.byteLength(JSON.stringify(given)) <= LARGEST_METADATA &&
    isWellFormed(given)
  );
}

/** A change that says nothing must not pass for one that was made. */
export function checkedChange(given: unknown): ConnectionChange {
  const change = objectWith(given, CHANGE_FIELDS, 'A change to a connection');
  if (Object.values(change).every((value) => value === undefined)) {
    throw new TypeError('Give owner, label or metadata.');
  }
  if (change.owner !== undefined) checkedOwner(change.owner);
  checkedDetails(change);
  return change;
}

/** The connector, the place and the return URL are checked by whoever knows them. */
export function checkedLink(given: unknown): ConnectLinkOptions {
  const fields = objectWith(given, LINK_FIELDS, 'A link');
  checkedOwner(fields.owner);
  if (fields.reconnect !== undefined) checkedId(fields.reconnect);
  linkLifetimeOf(fields.expiresIn);
  return { ...fields, ...checkedDetails(fields) } as unknown as ConnectLinkOptions;
}

/** In milliseconds. */
export function linkLifetimeOf(expiresIn: unknown = '7d'): number {
  try {
    const written = typeof expiresIn === 'number' ? `${expiresIn}s` : expiresIn;
    return duration('1s', '90d').read(written, '');
  } catch (error) {
    throw error instanceof ValidationError ? new TypeError(`expiresIn ${error.message}`) : error;
  }
}

export function checkedId(id: unknown): string {
  if (typeof id === 'string') return id;
  throw new TypeError("A connection's id must be text, as in connection.id.");
}

/** A filter that is misspelt, or whose owner is missing by mistake, must never widen to everyone's. */
export function checkedFilter(given: unknown = {}): ConnectionFilter {
  const keys = ['owner', 'ownerIsUser', 'connector', 'status', 'dormant'];
  const filter = objectWith(given, keys, 'A filter');
  if ('owner' in filter) checkedOwner(filter.owner);
  const { connector } = filter;
  if (connector !== undefined && (typeof connector !== 'string' || connector === '')) {
    throw new TypeError("connector must be a connector's id.");
  }
  checkChoice('status', filter.status, STATUSES);
  checkChoice('dormant', filter.dormant, [true, false]);
  return filter;
}

/** The connector is checked by whoever knows the connectors. */
export function checkedImport(given: unknown): ConnectionImport {
  const fields = objectWith(given, IMPORT_FIELDS, 'An import');
  const { refreshToken: token, accountId, consentExpiresAt: ends } = fields;
  checkedOwner(fields.owner);
  checkChoice('region', fields.region, REGIONS);
  if (typeof token !== 'string' || token.length > LONGEST_TOKEN || !isTokenText(token)) {
    throw new TypeError('refreshToken must be the token alone, with no space or line break.');
  }
  if (accountId !== undefined && !isAccountId(accountId)) {
    throw new TypeError('accountId must be text of 1 to 255 ASCII characters, with no space.');
  }
  if (ends !== undefined && !isIsoTime(ends)) {
    throw new TypeError('consentExpiresAt must be such as 2027-03-31 or 2027-03-31T12:00:00Z.');
  }
  return { ...fields, ...checkedDetails(fields) } as unknown as ConnectionImport;
}

/** A time of day needs its zone. `Date.parse` alone would turn 30 February into March. */
function isIsoTime(text: unknown): boolean {
  if (typeof text !== 'string' || Number.isNaN(Date.parse(text))) return false;
  const [, day] = /^(\d{4}-\d\d-\d\d)(T[\d:.]+(Z|[+-]\d\d:\d\d))?$/.exec(text) ?? [];
  return day !== undefined && new Date(day).toISOString().startsWith(day);
}

/** All of them take `ownerIsUser`. An unknown key is not quoted, since it may be a misplaced token. */
function objectWith(given: unknown, keys: readonly string[], what: string): JsonObject {
  if (!isJsonObject(given) || Object.keys(given).some((key) => !keys.includes(key))) {
    throw new TypeError(`${what} is an object that may have ${keys.join(', ')}.`);
  }
  checkChoice('ownerIsUser', given.ownerIsUser, [true, false]);
  return given;
}

function checkChoice(name: string, value: unknown, choices: readonly unknown[]): void {
  if (value === undefined || choices.includes(value)) return;
  throw new TypeError(`${name} must be ${choices.join(' or ')}.`);
}

/** An id from an earlier connect must not come back after a failure, as if it were news. */
export function readReturnTo(site: Site, given: unknown): string | undefined {
  return given ? withQuery(site.returnUrl(given), { connection: undefined }) : undefined;
}
