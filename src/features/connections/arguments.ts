// Checks what code, the command line and the admin API pass in. Each throws a `TypeError`.
import { ValidationError } from '../../config/issues.js';
import { REGIONS } from '../../config/parsers/network.js';
import { duration } from '../../config/parsers/parser.js';
import type { Region } from '../../config/settings.js';
import { Site, withQuery } from '../../core/http/site.js';
import { isTokenText } from '../../core/providers/oauth.js';
import { isOwnerName, LONGEST_OWNER } from '../../core/session/teams.js';
import { isJsonObject, isWellFormed } from '../../core/util/json.js';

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

type Rule = readonly [holds: (value: unknown) => boolean, mustBe: string];

function oneOf(...choices: readonly unknown[]): Rule {
  return [(value) => choices.includes(value), choices.join(' or ')];
}

/** The other fields are checked by whoever knows the connectors, the marketplaces or the site. */
const RULES: Partial<Record<string, Rule>> = {
  owner: [isOwnerName, `one line of text, of 1 to ${LONGEST_OWNER} characters`],
  ownerIsUser: oneOf(true, false),
  connector: [(id) => typeof id === 'string' && id !== '', "a connector's id"],
  status: oneOf(...STATUSES),
  dormant: oneOf(true, false),
  region: oneOf(...REGIONS),
  label: [
    (text) => isLabel(text ?? ''),
    `one line of text, of at most ${LONGEST_LABEL} characters`,
  ],
  metadata: [(data) => isMetadata(data ?? {}), 'an object of strings, of at most 2 KB as JSON'],
  reconnect: [(id) => typeof id === 'string', "a connection's id"],
  refreshToken: [isRefreshToken, 'the token alone, with no space or line break'],
  accountId: [isAccountId, 'text of 1 to 255 ASCII characters, with no space'],
  consentExpiresAt: [isIsoTime, 'such as 2027-03-31 or 2027-03-31T12:00:00Z'],
};

const CHANGE_FIELDS = ['owner', 'ownerIsUser', 'label', 'metadata'] as const;
const NEW_FIELDS = ['connector', ...CHANGE_FIELDS, 'region', 'marketplace'] as const;
const CONNECT_FIELDS = [...NEW_FIELDS, 'reconnect', 'returnTo'];
const FILTER_FIELDS = ['owner', 'ownerIsUser', 'connector', 'status', 'dormant'];
export const IMPORT_FIELDS = [
  ...NEW_FIELDS,
  'refreshToken',
  'accountId',
  'consentExpiresAt',
] as const;

/** An unknown key is refused, since it may be a misspelt `owner`, and not quoted, since it may be a token. */
function fieldsOf(
  what: string,
  given: unknown,
  keys: readonly string[],
  required: string[] = [],
): object {
  if (!isJsonObject(given) || Object.keys(given).some((key) => !keys.includes(key))) {
    throw new TypeError(`${what} is an object that may have ${keys.join(', ')}.`);
  }
  for (const key of keys) {
    const [holds, mustBe] = RULES[key] ?? [];
    const isLeftOut = given[key] === undefined && !required.includes(key);
    if (holds && !isLeftOut && !holds(given[key])) throw new TypeError(`${key} must be ${mustBe}.`);
  }
  return given;
}

/** Only in a change does null remove a label or metadata. Elsewhere it counts as left out. */
function withoutNulls<T extends Details>(fields: T): T {
  return { ...fields, label: fields.label ?? undefined, metadata: fields.metadata ?? undefined };
}

/** A filter whose owner is missing by mistake must never widen to everyone's. */
export function checkedFilter(given: unknown = {}): ConnectionFilter {
  const required = isJsonObject(given) && 'owner' in given ? ['owner'] : [];
  return fieldsOf('A filter', given, FILTER_FIELDS, required);
}

/** A change that says nothing must not pass for one that was made. */
export function checkedChange(given: unknown): ConnectionChange {
  const change = fieldsOf('A change to a connection', given, CHANGE_FIELDS);
  if (Object.values(change).some((value) => value !== undefined)) return change;
  throw new TypeError('Give owner, label or metadata.');
}

export function checkedImport(given: unknown): ConnectionImport {
  const row = fieldsOf('An import', given, IMPORT_FIELDS, ['owner', 'refreshToken']);
  return withoutNulls(row as ConnectionImport);
}

export function checkedLink(given: unknown): ConnectLinkOptions {
  const link = fieldsOf(
    'A link',
    given,
    [...CONNECT_FIELDS, 'expiresIn'],
    ['owner'],
  ) as ConnectLinkOptions;
  linkLifetimeOf(link.expiresIn);
  return withoutNulls(link);
}

export function checkedConnect(given: unknown): ConnectOptions {
  const options = fieldsOf('The argument', given, CONNECT_FIELDS) as ConnectOptions;
  if (options.owner !== undefined || options.ownerIsUser !== false) return withoutNulls(options);
  throw new TypeError('With ownerIsUser: false, give an owner.');
}

export function checkedId(id: unknown): string {
  if (typeof id === 'string') return id;
  throw new TypeError("A connection's id must be text, as in connection.id.");
}

function isRefreshToken(text: unknown): boolean {
  return typeof text === 'string' && text.length <= LONGEST_TOKEN && isTokenText(text);
}

/** Whether text that somebody gave as an account's id may be stored and shown. */
export function isAccountId(text: unknown): text is string {
  return typeof text === 'string' && /^[\x21-\x7e]{1,255}$/.test(text);
}

/** An empty one stands for none. */
export function isLabel(text: unknown): text is string {
  return typeof text === 'string' && text.length <= LONGEST_LABEL && !/[\p{Cc}\p{Cs}]/u.test(text);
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

/** A time of day needs its zone. `Date.parse` alone would turn 30 February into March. */
function isIsoTime(text: unknown): boolean {
  if (typeof text !== 'string' || Number.isNaN(Date.parse(text))) return false;
  const [, day] = /^(\d{4}-\d\d-\d\d)(T[\d:.]+(Z|[+-]\d\d:\d\d))?$/.exec(text) ?? [];
  return day !== undefined && new Date(day).toISOString().startsWith(day);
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

/** The parser's own message would quote the text. */
export function metadataIn(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new TypeError('metadata must be JSON, such as {"crm": "4711"}.');
  }
}

/** An id from an earlier connect must not come back after a failure, as if it were news. */
export function readReturnTo(site: Site, given: unknown): string | undefined {
  return given ? withQuery(site.returnUrl(given), { connection: undefined }) : undefined;
}
