import { must } from '../issues.js';
import { showKey } from '../spelling.js';
import { PAIRS, pairsOf, type Parser, parser, query, text } from './parser.js';

/** A `token` of RFC 9110, which header and cookie names must be. */
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

/** The headers that concern one connection only. */
export const HOP_BY_HOP: ReadonlySet<string> = new Set([
  'connection',
  'http2-settings',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);
const CONNECTION_HEADERS = [...HOP_BY_HOP, 'content-length', 'expect'];
const IDENTITY_HEADERS = /^x-auth-(user|email|name|roles|token)$/;

/** Why a route may not set this header, if it may not. */
function objectionTo(name: string): string | undefined {
  // Servers in the CGI tradition read `X_Auth_User` and `X.Auth.User` as `X-Auth-User`.
  const folded = name.toLowerCase().replace(/[^a-z\d]+/g, '-');
  if (!TOKEN.test(name)) return 'is not a valid header name';
  if (CONNECTION_HEADERS.includes(folded)) return 'is a hop-by-hop or framing header';
  if (IDENTITY_HEADERS.test(folded)) return 'is an identity header that the gateway sets';
  return undefined;
}

/** A header's name, in lower case. */
export const headerName = text((name) => {
  const objection = objectionTo(name);
  must(!objection, `${String(objection)}. Use a name such as x-amz-access-token.`);
  return name.toLowerCase();
});

/** Headers to send. Their names come out in lower case. */
export const fixedHeaders = parser<Readonly<Record<string, string>>>(PAIRS, (given) => {
  const headers = new Map<string, string>();
  for (const [name, value] of pairsOf(given, 'must be a map of header names to text.')) {
    const objection = headers.has(name.toLowerCase()) ? 'is there twice' : objectionTo(name);
    must(!objection, `has ${showKey(name)}, which ${String(objection)}. Remove it.`);
    const isPrintable = /^[\t\x20-\x7e]*$/.test(value.trim());
    must(isPrintable, `has ${showKey(name)}, whose value must be one line of printable ASCII.`);
    headers.set(name.toLowerCase(), value.trim());
  }
  return Object.fromEntries(headers);
});

export const cookieName = text((name) => {
  must(TOKEN.test(name), 'must be letters, digits, - and _, with no spaces.');
  const hasPrefix = /^__(host|secure|http)-/i.test(name);
  must(!hasPrefix, 'must not have a __Host- or __Secure- prefix. The gateway adds the right one.');
  return name;
});

/** Parameters for a provider's URL, other than the `reserved`. */
export function queryParameters(reserved: string[]): Parser<Readonly<Record<string, string>>> {
  return query('audience=orders&prompt=consent', (name, _value, earlier) => {
    must(
      /^[\w.:[\]-]+$/.test(name),
      "has a parameter's name that has a space or a stray sign in it.",
    );
    const isReserved = reserved.includes(name.toLowerCase());
    must(!isReserved, `may not set ${name}, which the gateway decides. Remove it.`);
    must(earlier === undefined, `has ${showKey(name)} twice. Keep one.`);
  });
}
