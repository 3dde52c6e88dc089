import { isIP } from 'node:net';
import proxyAddr from 'proxy-addr';
import { isLoopback } from '../../core/util/network.js';
import { must } from '../issues.js';
import {
  filled,
  isMap,
  list,
  parser,
  readPart,
  spellingOf,
  TEXT,
  text,
  wholeNumber,
} from './parser.js';

/** `new URL` fixes backslashes, spaces and missing slashes by guessing, so those are refused first. */
function parseUrl(value: string): URL {
  must(/^https?:\/\/[^/]/i.test(value), 'must be a full URL that starts with https:// or http://.');
  const url = /[\s\\"<>]/.test(value) ? null : URL.parse(value);
  must(url, 'is not a valid URL. Check its host and port, and remove spaces and quotes.');
  const isExact = /^([\w.-]+|\[.+\])$/.test(url.hostname);
  must(isExact, 'must name one exact host, with no wildcard or punctuation.');
  must(!url.username && !url.password, 'must not hold a user name or password.');
  must(!/[?#]/.test(value), 'must not have a query or a fragment.');
  return url;
}

function parseSecureUrl(value: string): URL {
  const url = parseUrl(value);
  must(!isPlainRemote(url.href), 'must use https. Plain http is only for localhost and 127.0.0.1.');
  return url;
}

/** Whether requests to this URL cross a network unencrypted. */
export function isPlainRemote(url: string): boolean {
  const { protocol, hostname } = new URL(url);
  return protocol === 'http:' && !isLoopback(hostname);
}

/** The text without the slashes at its end. */
export function withoutTrailingSlash(value: string): string {
  return value.replace(/(?<!\/)\/+$/, '');
}

/** Any http or https URL. It comes out with no trailing slash. */
export const serverUrl = text((value) => withoutTrailingSlash(parseUrl(value).href));

/** A URL to post to. A trailing slash is kept, since many frameworks redirect without it. */
export const hookUrl = parser(TEXT, (given, folder) => {
  // An empty URL is most often a template's unset variable, and would turn the hook off.
  const url = text(String).read(given ?? '', folder);
  must(url, 'is empty. Give the URL, or remove the setting.');
  return parseUrl(url).href;
});

/** One of the gateway's own URLs: the origin and any path prefix, with no trailing slash. */
function readPublicUrl(value: string): string {
  const url = parseSecureUrl(value);
  const isOne = !/\/\/|[;,]/.test(withoutTrailingSlash(url.pathname));
  must(isOne, 'must be one URL, with no doubled slash, comma or semicolon in its path.');
  return withoutTrailingSlash(url.href);
}

export const publicUrls = filled(
  list(readPublicUrl, /[,\n]/),
  'Give the URL that browsers use, such as http://localhost:3000.',
);

/** Kept as written, because issuers are compared as strings. */
export const issuerUrl = text((value) => {
  const isDiscovery = parseSecureUrl(value).pathname.includes('/.well-known/');
  must(!isDiscovery, 'is the discovery URL. Leave out /.well-known/ and what follows it.');
  return value;
});

export function isGoogle(issuer: string | undefined): boolean {
  return URL.parse(issuer ?? '')?.hostname === 'accounts.google.com';
}

/** Exact origins, as `URL.origin` spells them. */
export const origins = list((value) => {
  const url = parseUrl(value);
  must(url.pathname === '/', 'must be an origin, with no path.');
  return url.origin;
});

/** The three kinds of RFC 8252, section 7. It is kept as written, since a request must match it exactly. */
export function appRedirectUri(value: string): string {
  const url = URL.parse(value);
  const isPrivateUse = url?.protocol.includes('.') ?? false;
  const isLocal = url?.protocol === 'http:' && isLoopback(url.hostname);
  must(
    url && (isPrivateUse || isLocal || url.protocol === 'https:'),
    'must be https, http on loopback, or a scheme with a dot, as in com.example.shop:/done.',
  );
  const isPlain = !/[#*]/.test(value) && !url.username && !url.password;
  must(isPlain, 'has a fragment, a wildcard or a password. Write the plain URI.');
  return value;
}

function readPathPrefix(value: string): string {
  must(value.startsWith('/'), 'must start with a slash.');
  const path = withoutTrailingSlash(value);
  const segments = path.split('/').slice(1);
  must(
    segments.every((segment) => /^[\w.~@$-]+$/.test(segment) && !/^\.\.?$/.test(segment)),
    'must be a plain prefix such as /api/v1, with no wildcard, parameter, escape or dot segment. It covers every path below it.',
  );
  return path;
}

/** A route's prefix, with no trailing slash. The root is the empty string. */
export const routePath = text(readPathPrefix);

/** The prefix of the gateway's own routes. */
export const basePath = text((value) => {
  const path = readPathPrefix(value);
  must(path, 'cannot be the root. Use a prefix such as /auth.');
  return path;
});

/** A cookie's `Domain`, in lower case with no leading dot. */
export const cookieDomain = text((value) => {
  const domain = value.toLowerCase().replace(/^\./, '');
  const isDomain = !isIP(domain) && /^[a-z\d-]+(\.[a-z\d-]+)+$/.test(domain);
  must(isDomain, 'must be a domain such as example.com, with no scheme, port or wildcard.');
  return domain;
});

/** A host name or IP address to listen on. */
export const listenHost = text((value) => {
  const host = value.replace(/^\[(.*)\]$/, '$1');
  const isHost = isIP(host) !== 0 || /^[\w.-]+$/.test(host);
  must(isHost, 'must be an IP address such as 127.0.0.1 or 0.0.0.0, with no scheme or port.');
  return host;
});

const hops = wholeNumber(0, 32, ', or a list of IP address ranges');

const ranges = list((value) => {
  const range = value.toLowerCase();
  // proxy-addr alone would take 10 for the address 0.0.0.10.
  const isNamed = ['loopback', 'linklocal', 'uniquelocal'].includes(range);
  must(
    (isNamed || isIP(range.split('/')[0] ?? '') !== 0) && compiles(range),
    'must be the number of proxies in front, or their IP addresses: a range such as 10.0.0.0/8, ' +
      'loopback, linklocal or uniquelocal. Trusting everyone would let a client pick its IP address.',
  );
  return range;
});

function compiles(range: string): boolean {
  try {
    proxyAddr.compile(range);
    return true;
  } catch {
    return false;
  }
}

/** A hop count, or IP address ranges that `proxy-addr` compiles. */
export const trustedProxies = parser({ anyOf: [hops.schema, ranges.schema] }, (given, folder) => {
  const word = spellingOf(given);
  if (/^false$/i.test(word)) return 0;
  return /^\d+$/.test(word) ? hops.read(word, folder) : ranges.read(word || given, folder);
});

export const REGIONS = ['na', 'eu', 'fe'] as const;

export type UrlsByRegion = Readonly<Partial<Record<(typeof REGIONS)[number], string>>>;

const BY_REGION = {
  type: 'object',
  minProperties: 1,
  additionalProperties: false,
  properties: Object.fromEntries(REGIONS.map((region) => [region, TEXT])),
};

/** One URL, or one for each region. */
export const target = parser<string | UrlsByRegion>({ anyOf: [TEXT, BY_REGION] }, (given) => {
  if (!isMap(given)) return serverUrl.read(given, '');
  const pairs = Object.entries(given).filter(([, url]) => url !== undefined);
  const areRegions = pairs.every(([key]) => Object.hasOwn(BY_REGION.properties, key));
  must(pairs.length > 0 && areRegions, 'must be a URL, or a map from na, eu and fe to URLs.');
  const urlOf = (region: string, url: unknown): string =>
    readPart(`a value for ${region}`, () => serverUrl.read(url, ''));
  return Object.fromEntries(pairs.map(([region, url]) => [region, urlOf(region, url)]));
});
