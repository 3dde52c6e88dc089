// The upstream writes its cache rules for a request with credentials in headers. Every cache in
// front of the gateway sees a cookie in their place, so the rules have to be translated.
import type { IncomingHttpHeaders, OutgoingHttpHeader, OutgoingHttpHeaders } from 'node:http';
import { cacheRuleFor } from '../core/http/auth.js';

/** A CDN or nginx obeys these in place of `Cache-Control`, and so would overlook `private`. */
const OVERRIDE = /((cdn|akamai)-cache-control|(edge|surrogate)-control|x-accel-expires)$/;
/** A browser may reuse or revalidate a response that has one of these. */
const INVITES_REUSE = ['etag', 'last-modified', 'expires', 'location'];

/**
 * Keeps a signed-in user's response from shared caches, and from Back after a logout. A CDN would
 * keep a response to `Authorization` only with the upstream's leave (RFC 9111, section 3.5).
 */
export function keepPrivate(
  request: IncomingHttpHeaders,
  headers: OutgoingHttpHeaders,
  hasCacheRule: boolean,
): void {
  const given = headers['cache-control'];
  const sharing = sharingOf(given);
  if (given === undefined && !hasCacheRule) {
    headers['cache-control'] = cacheRuleFor(request)?.['cache-control'] ?? 'private';
  } else if (given !== undefined && sharing === 'unsaid') {
    headers['cache-control'] = `private, ${given}`;
  }
  if (sharing === 'public') return;
  for (const name in headers) {
    if (!OVERRIDE.test(name) || sharingOf(headers[name]) === 'public') continue;
    Reflect.deleteProperty(headers, name);
  }
}

/** Keeps a response from every cache, whatever the upstream allows. */
export function keepUncached(headers: OutgoingHttpHeaders): void {
  headers['cache-control'] = 'no-store';
  for (const name in headers) if (OVERRIDE.test(name)) Reflect.deleteProperty(headers, name);
}

/**
 * Keeps a browser's own cache from giving one user's response to the next. A response varies by the
 * cookie if it varies by a header made from the cookie, or may be reused and is not for everyone.
 */
export function varyByCookie(
  request: IncomingHttpHeaders,
  headers: OutgoingHttpHeaders,
  tokenHeader: string | undefined,
  hasApps: boolean,
): void {
  const isOurs = (name: string): boolean =>
    name === tokenHeader || /^(authorization$|dpop$|x[-_]auth[-_])/.test(name);
  if (namesIn(headers.vary).some(isOurs) || isReusableByOneUser(request, headers)) {
    headers.vary = varyAlso(headers.vary, hasApps ? 'Cookie, Authorization' : 'Cookie');
  }
}

/** A `Vary` value with further names. */
export function varyAlso(vary: OutgoingHttpHeader | undefined, more: OutgoingHttpHeader): string {
  const known = namesIn(vary);
  const added = String(more)
    .split(',')
    .map((name) => name.trim())
    .filter((name) => !known.includes('*') && !known.includes(name.toLowerCase()));
  return [vary ?? [], added].flat().join(', ');
}

function isReusableByOneUser(request: IncomingHttpHeaders, headers: OutgoingHttpHeaders): boolean {
  const rule = headers['cache-control'] ?? '';
  // The `Vary` of a 304 replaces the stored one, whichever other headers it repeats.
  const isRevalidation = request['if-none-match'] ?? request['if-modified-since'];
  const invitesReuse =
    /max-age|stale-/i.test(rule) || INVITES_REUSE.some((name) => name in headers);
  return (!!isRevalidation || invitesReuse) && !['public', 'no-store'].includes(sharingOf(rule));
}

/**
 * Who may keep a response. Where directives conflict the strictest holds (RFC 9111, section 4.2.1),
 * and `s-maxage=0` is how many apps say that a response is not for everyone.
 */
function sharingOf(
  rule: OutgoingHttpHeader | undefined,
): 'no-store' | 'private' | 'public' | 'unsaid' {
  if (rule === undefined) return 'unsaid';
  const directives = String(rule)
    .toLowerCase()
    // A quoted list of header names holds no directives.
    .replace(/"[^"]*"/g, (quoted) => (/^"\d+"$/.test(quoted) ? quoted.slice(1, -1) : '""'))
    .split(',')
    .map((directive) => directive.trim());
  // `must-understand` lets a cache ignore `no-store`.
  if (directives.includes('no-store') && !directives.includes('must-understand')) return 'no-store';
  if (directives.includes('private')) return 'private';
  const isShared = directives.some((each) => /^(public|s-maxage=0*[1-9]\d*)$/.test(each));
  return isShared ? 'public' : 'unsaid';
}

function namesIn(vary: OutgoingHttpHeader | undefined): string[] {
  if (vary === undefined) return [];
  return String(vary)
    .split(',')
    .map((name) => name.trim().toLowerCase());
}
