// Which headers cross the gateway in each direction.
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { HOP_BY_HOP } from '../config/parsers/http.js';
import type { ProxySettings } from '../config/settings.js';
import type { Cors } from '../core/http/origin.js';
import type { ClientAddresses } from '../core/http/rate-limit.js';
import type { PlainRequest } from '../core/http/request.js';
import { isUnder, type Site } from '../core/http/site.js';
import type { SessionCookie } from '../core/session/cookie.js';
import { GatewayError } from '../core/util/errors.js';
import { message } from '../core/util/messages.js';
import { varyAlso } from './caching.js';

/** The headers that concern one connection only: the standard ones, and those `Connection` names. */
function hopByHop(connection: string | string[] | undefined): ReadonlySet<string> {
  if (connection === undefined || connection === 'keep-alive') return HOP_BY_HOP;
  const named = String(connection).toLowerCase().split(',');
  return new Set([...HOP_BY_HOP, ...named.map((name) => name.trim())]);
}

/** Whether a body has a transfer coding besides `chunked`. Relayed without its header, it is garbage. */
export function hasUnknownCoding(headers: IncomingHttpHeaders): boolean {
  const coding = headers['transfer-encoding'];
  return coding !== undefined && !/^\s*(chunked|identity)?\s*$/i.test(coding);
}

export type RequestHeaderMap = Record<string, string | string[] | undefined>;

/** An app that has moved from oauth2-proxy may still believe its headers. */
const RESERVED_PREFIX = /^x-(forwarded|auth-request)-/;
/** What only the gateway may tell an upstream. */
const RESERVED = [
  ...['authorization', 'x-auth-user', 'x-auth-email', 'x-auth-name', 'x-auth-token'],
  'x-auth-roles',
  ...['host', 'forwarded', 'x-real-ip', 'x-request-id'],
  // Some frameworks route by these in place of the path; CGI turns `Proxy` into HTTP_PROXY.
  ...['x-original-url', 'x-rewrite-url', 'proxy'],
  // Node has responded to it already.
  'expect',
];

/** A framework that obeys one of these would respond as to TRACE, and echo the credentials. */
const METHOD_OVERRIDES = new Set(['x-http-method-override', 'x-http-method', 'x-method-override']);

export interface HeaderContext {
  readonly site: Site;
  readonly cookie: SessionCookie;
  readonly addresses: ClientAddresses;
  readonly cors: Cors;
}

/** `mount` is the route's public path. */
type RequestHeaders = (
  request: PlainRequest,
  mount: string,
  credentials?: RequestHeaderMap,
  alsoReserved?: readonly string[],
) => RequestHeaderMap;

/** Decides which headers a route's upstream gets. Ours come last, so no incoming one can remove them. */
export function requestHeadersFor(
  route: ProxySettings,
  { site, cookie, addresses }: HeaderContext,
): RequestHeaders {
  const [scheme, host] = site.origin.split('://');
  const own = [...Object.keys(route.headers), ...(route.tokenHeader ? [route.tokenHeader] : [])];
  const reserved = new Set([...RESERVED, ...own.map(fold)]);

  /** A target that gets the provider's token is a third party, and gets no cookie at all. */
  function otherCookies(header = ''): string | undefined {
    if (route.forward === 'token') return undefined;
    const others = header.split(';').filter((pair) => !cookie.isOfAGateway(pair));
    return others.join(';').trim() || undefined;
  }

  return (request, mount, credentials, alsoReserved) => {
    const given = request.headers;
    if (hasUnknownCoding(given)) {
      throw new GatewayError('invalid_request', 501, message('error.badTransferCoding'));
    }
    const headers: RequestHeaderMap = {};
    const dropped = hopByHop(given.connection);
    for (const name in given) {
      const [folded, value] = [fold(name), given[name]];
      if (dropped.has(name) || reserved.has(folded) || RESERVED_PREFIX.test(folded)) continue;
      if (alsoReserved?.includes(folded)) continue;
      if (METHOD_OVERRIDES.has(folded) && /trac[ek]/i.test(String(value))) throw traceRefused();
      headers[name] = name === 'cookie' ? otherCookies(given.cookie) : value;
    }
    headers['x-forwarded-for'] = addresses.chainOf(request).join(', ');
    headers['x-forwarded-proto'] = scheme;
    headers['x-forwarded-host'] = host;
    if (mount !== '') headers['x-forwarded-prefix'] = mount;
    headers['x-request-id'] = request.id;
    const via = `${request.httpVersion} lwa-gateway`;
    headers.via = headers.via ? `${String(headers.via)}, ${via}` : via;
    const hops = hopsLeft(request);
    if (hops) headers['max-forwards'] = String(hops - 1);
    return Object.assign(headers, route.headers, credentials);
  };
}

/** How many more times an OPTIONS request may be forwarded, if it says (RFC 9110, section 7.6.2). */
export function hopsLeft({ method, headers }: PlainRequest): number | undefined {
  const given = method === 'OPTIONS' ? String(headers['max-forwards']) : '';
  return /^\d+$/.test(given) ? Math.min(Number(given), 2 ** 31) : undefined;
}

/** The upstream would echo the credentials to the page. */
export function traceRefused(): GatewayError {
  const allow = 'GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS';
  return new GatewayError('invalid_request', 405, message('error.trace'), { allow });
}

/** Servers in the CGI tradition read `X_Auth_User` and `X.Auth.User` as `X-Auth-User`. */
function fold(name: string): string {
  return name.replace(/[^a-z0-9-]/g, '-');
}

/** These speak for a whole origin, and the upstream's is not the one that the browser sees. */
const ABOUT_THE_ORIGIN = new Set(['alt-svc', 'nel', 'strict-transport-security']);
/** A target that gets the provider's token is a third party, and may touch no cookie. */
const ABOUT_COOKIES = new Set(['set-cookie', 'clear-site-data']);
const DOMAIN_OR_PATH = /;\s*(domain|path)\s*=([^;]*)/gi;

/** Decides which of a route's upstream headers the browser gets, and makes their URLs public. */
export function responseHeadersFor(
  route: ProxySettings,
  context: HeaderContext,
): (request: PlainRequest, mount: string, upstream: IncomingHttpHeaders) => OutgoingHttpHeaders {
  const { site } = context;
  const target = new URL(route.target);
  const targetPath = target.pathname.replace(/\/$/, '');
  const named = URL.parse(`${target.protocol}//${route.headers.host ?? ''}`);
  /** The names by which the upstream knows itself: the target's, and a fixed `Host` header. */
  const ownUrls = named ? [target, named] : [target];

  function rewrite(name: string, value: string | string[], mount: string): string | string[] {
    switch (name) {
      case 'set-cookie':
        return [value]
          .flat()
          .filter((cookie) => !context.cookie.isOfAGateway(cookie))
          .map((cookie) => publicCookie(cookie, mount));
      case 'location':
      case 'content-location':
        return publicUrl(String(value), mount);
      case 'refresh':
        return String(value).replace(/(?<=url\s{0,9}=\s{0,9}['"]?)[^\s'"]+/i, (url) =>
          publicUrl(url, mount),
        );
      case 'link':
        return [value]
          .flat()
          .map((links) => links.replace(/(?<=<)[^<>]*(?=>)/g, (url) => publicUrl(url, mount)));
      default:
        return value;
    }
  }

  /** A relative URL works as it is, and one outside the target has no public form. */
  function publicUrl(given: string, mount: string): string {
    if (!/^(https?:)?\//i.test(given)) return given;
    const url = URL.parse(given, target.origin);
    if (!url || !isTheUpstream(url) || !isUnder(url.pathname, targetPath)) return given;
    const path = mount + url.pathname.slice(targetPath.length) || '/';
    // A path that begins with two slashes would be read as a host.
    const staysRelative = [given, path].every((text) => /^\/(?![/\\])/.test(text));
    return (staysRelative ? '' : site.origin) + path + url.search + url.hash;
  }

  /**
   * An upstream that heeds `X-Forwarded-Proto` puts the public scheme before its own host, with its
   * own port or with none.
   */
  function isTheUpstream(url: URL): boolean {
    if (url.origin === target.origin) return true;
    if (site.allows(url.origin)) return false;
    const isPublicScheme = url.port === '' && site.origin.startsWith(url.protocol);
    return ownUrls.some(
      (own) =>
        own.hostname === url.hostname &&
        (portOf(own) === portOf(url) || (isPublicScheme && url.protocol !== own.protocol)),
    );
  }

  function publicCookie(cookie: string, mount: string): string {
    return cookie.replace(DOMAIN_OR_PATH, (attribute, name: string, text: string) => {
      const value = text.trim();
      if (/^domain$/i.test(name)) return isPublicDomain(value) ? attribute : '';
      // `Path=/` reaches the upstream already, and `__Host-` cookies and page scripts need it.
      if (value === '/') return attribute;
      if (isUnder(value, targetPath)) {
        return `; Path=${mount + value.slice(targetPath.length) || '/'}`;
      }
      return isUnder(targetPath, value.replace(/\/$/, '')) ? `; Path=${mount || '/'}` : attribute;
    });
  }

  /** A browser refuses a cookie for a domain that the public host is not in. */
  function isPublicDomain(value: string): boolean {
    const domain = value.replace(/^\./, '').toLowerCase();
    const { hostname } = new URL(site.origin);
    return domain !== target.hostname && `.${hostname}`.endsWith(`.${domain}`);
  }

  return (request, mount, upstream) => {
    const headers: OutgoingHttpHeaders = {};
    const dropped = hopByHop(upstream.connection);
    for (const name in upstream) {
      const value = upstream[name];
      if (value === undefined || dropped.has(name) || ABOUT_THE_ORIGIN.has(name)) continue;
      if (name.startsWith('access-control-') || name === 'content-length') continue;
      if (route.forward === 'token' && ABOUT_COOKIES.has(name)) continue;
      headers[name] = rewrite(name, value, mount);
    }
    // Node garbles the non-ASCII bytes of a `Content-Disposition` that comes after the length.
    if (upstream['content-length']) headers['content-length'] = upstream['content-length'];
    headers['x-request-id'] = request.id;
    const cors = context.cors.headersFor(request);
    if (!cors) return headers;
    const vary = varyAlso(upstream.vary, 'Origin');
    if (!cors['access-control-allow-origin']) return { ...headers, vary };
    const exposed = Object.keys(headers).join(', ');
    return { ...headers, ...cors, vary, 'access-control-expose-headers': exposed };
  };
}

function portOf({ port, protocol }: URL): string {
  return port || (protocol === 'https:' ? '443' : '80');
}

const ABOUT_THE_RESPONSE =
  /^(access-control-.*|content-(length|type|encoding|location)|cache-control|location|vary)$/;

/** The trailers that the client gets. One that could pass for a header with a meaning is dropped. */
export function publicTrailers(trailers: IncomingHttpHeaders): OutgoingHttpHeaders {
  const hasMeaning = (name: string): boolean =>
    [HOP_BY_HOP, ABOUT_THE_ORIGIN, ABOUT_COOKIES].some((names) => names.has(name)) ||
    ABOUT_THE_RESPONSE.test(name);
  return Object.fromEntries(Object.entries(trailers).filter(([name]) => !hasMeaning(name)));
}
