import type { IncomingHttpHeaders } from 'node:http';
import { requiredRolesOf } from '../config/roles.js';
import { nearMiss, showKey } from '../config/spelling.js';
import { identityHeaders, type IdentityTokens } from '../core/http/identity-token.js';
import { loginLink, oneOf } from '../core/http/login-link.js';
import { isNavigation, methodFromHeaders } from '../core/http/origin.js';
import type { Handler, PlainRequest } from '../core/http/request.js';
import { pathOf, type Site } from '../core/http/site.js';
import type { LoginContext } from '../core/login/context.js';
import { GatewayError, invalidRequest } from '../core/util/errors.js';
import { textOf } from '../core/util/json.js';
import { message } from '../core/util/messages.js';
import { sameSecret } from '../core/util/random.js';
import { couldBeUnder } from './paths.js';

interface Dependencies extends Pick<LoginContext, 'site' | 'guard' | 'responses'> {
  readonly verifyKey: string | undefined;
  readonly identityTokens: IdentityTokens;
}

/** `/verify`: a reverse proxy asks whether a request may pass, and as whom. */
export function verifyRoute(deps: Dependencies): Handler {
  const { verifyKey, site, guard, identityTokens, responses } = deps;
  return async (request) => {
    const { query, method, uri } = forwardAuthRequestOf(request, site, verifyKey);
    const kind = oneOf(query, 'kind', ['page', 'api']);
    const requirements = rolesAskedFor(query, uri);
    if (requirements.length > 0) refuseOwnRoles(request.headers);
    const authResult = await guard.identifyUnframed(request, method);
    const denied = (requirements.length > 0 ? requirements : [undefined])
      .map((roles) => guard.errorFor(authResult, { kind, optional: false, scope: [], roles }))
      .find(Boolean);

    if (!denied && authResult.session) {
      const headers = identityHeaders(authResult.session.record);
      // A script on the page can call this route too, so only the proxy's key brings a token.
      // The header is for proxies that log the URL of a call that failed, as most do.
      const key = query.get('key') ?? textOf(request.headers['x-verify-key']) ?? '';
      if (verifyKey && sameSecret(key, verifyKey)) {
        const audience = (textOf(query.get('audience')) ?? site.baseUrl).replace(/\/$/, '');
        headers['x-auth-token'] = identityTokens.tokenFor(authResult.session, audience);
      }
      return responses.empty(request, 200, headers);
    }
    const json = kind === 'api';
    if (denied?.code === 'insufficient_role') {
      // nginx drops the body, and writes it again from this header.
      return responses.error(request, denied, { json, headers: { 'x-auth-error': denied.code } });
    }
    if (denied?.status !== 401) return responses.error(request, denied, { json });

    const location = loginLink(site, { returnTo: originalUrlOf(request.headers, uri, site) });
    const loadsPage = kind === 'page' && isNavigation(method, request.headers);
    const redirects = loadsPage && query.get('redirect') === '1';
    if (redirects) return responses.redirect(request, 302, location);
    // nginx turns a 302 into a 500, so it is told when to make one itself.
    const headers = { location, ...(loadsPage && { 'x-auth-redirect': '1' }) };
    const action = { label: message('action.signIn'), url: location };
    return responses.error(request, denied, { json, headers, action });
  };
}

/** A proxy that does not overwrite `X-Auth-Roles` would pass the client's own on to the app. */
function refuseOwnRoles(headers: IncomingHttpHeaders): void {
  if (Object.keys(headers).some((name) => /^x[^a-z\d]auth[^a-z\d]roles$/.test(name))) {
    throw new GatewayError('invalid_request', 403, message('error.ownRolesHeader'));
  }
}

/** Undefined if a login may not return there. */
function originalUrlOf(
  headers: IncomingHttpHeaders,
  uri: string | undefined,
  site: Site,
): string | undefined {
  const own = new URL(site.origin);
  const protocol = textOf(headers['x-forwarded-proto']) ?? own.protocol.slice(0, -1);
  const host = textOf(headers['x-forwarded-host']) ?? own.host;
  return uri?.startsWith('/') ? site.parseVisitedUrl(`${protocol}://${host}${uri}`) : undefined;
}

const OPTIONS = ['roles', 'path_roles', 'kind', 'redirect', 'audience', 'key'];

/** What a reverse proxy asks of `/verify`. Some proxies mix the visitor's URL into their own. */
interface ForwardAuthRequest {
  /** The options that the proxy's operator chose. */
  readonly query: URLSearchParams;
  /** The original request's method. */
  readonly method: string;
  /** The original request's path and query, if the proxy tells. */
  readonly uri: string | undefined;
}

function forwardAuthRequestOf(
  request: PlainRequest,
  site: Site,
  verifyKey: string | undefined,
): ForwardAuthRequest {
  const { headers, url } = request;
  const hasKey = (query: URLSearchParams): boolean =>
    verifyKey !== undefined && sameSecret(query.get('key') ?? '', verifyKey);
  const method = textOf(headers['x-forwarded-method']);
  const appended = appendedUriOf(url, site);
  if (appended === undefined) {
    const [{ query }, uri] = [request, textOf(headers['x-forwarded-uri'])];
    if (uri !== undefined && !hasKey(query) && isEchoed(query, uri)) distrust(query);
    else refuseMisspelt(query);
    // nginx always asks with a GET, so an unknown method must count as one that changes things.
    return { query, method: method ?? 'POST', uri };
  }

  // A proxy may pass on the visitor's headers too, so options count only with the key among them.
  const options = textOf(headers['x-verify-options']);
  const query = new URLSearchParams(options);
  if (options !== undefined && !hasKey(query)) {
    throw invalidRequest(message('error.badVerifyKey'));
  }
  refuseMisspelt(query);
  // Envoy asks with the original method, which a forged header must not turn into a read.
  const isRead = request.method === 'GET' || request.method === 'HEAD';
  return {
    query,
    method: isRead ? (method ?? methodFromHeaders(headers)) : request.method,
    uri: appended,
  };
}

/** Envoy appends the visitor's path and query to the route's path. */
function appendedUriOf(url: string, site: Site): string | undefined {
  const route = site.url('/verify').slice(site.baseUrl.length);
  const mount = [site.prefix + route, route].find((path) => url.startsWith(`${path}/`));
  return mount && url.slice(mount.length);
}

/** A misspelt `roles` would let every signed-in user pass. */
function refuseMisspelt(query: URLSearchParams): void {
  for (const name of query.keys()) {
    const meant = OPTIONS.includes(name) ? undefined : nearMiss(name, OPTIONS);
    if (meant) throw invalidRequest(`/verify has no option "${showKey(name)}". Write ${meant}.`);
  }
}

/** Caddy keeps the visitor's query unless its `uri` has one. */
function isEchoed(query: URLSearchParams, uri: string): boolean {
  return String(query) === String(new URLSearchParams(uri.slice(pathOf(uri).length)));
}

/** A visitor can also copy the operator's query into their own URL, so an option that only refuses more still counts. */
function distrust(query: URLSearchParams): void {
  query.delete('audience');
  query.delete('key');
  if (query.getAll('kind').includes('api')) query.set('kind', 'api');
  else query.delete('kind');
}

/** The session needs one role of each list. */
function rolesAskedFor(query: URLSearchParams, uri: string | undefined): string[][] {
  const requirements = query.getAll('path_roles').flatMap((entry) => requiredAt(uri, entry));
  const given = query.getAll('roles');
  if (given.length === 0) return requirements;
  // An empty one throws, since a proxy's unset variable must not open a route.
  const roles = given.length === 1 ? requiredRolesOf(given[0]) : undefined;
  if (!roles) throw invalidRequest(message('error.badRoles'));
  return [roles, ...requirements];
}

/**
 * A proxy matches a path as it reads it, and sends the app the visitor's spelling, which the app
 * may read another way. So the gateway matches paths itself, by every reading that it knows.
 */
function requiredAt(uri: string | undefined, entry: string): string[][] {
  const [, path, names] = /^(\/[^\s:*?#]*):(.*)$/.exec(entry) ?? [];
  const roles = requiredRolesOf(names);
  if (!path || !roles) throw invalidRequest(message('error.badPathRoles'));
  if (uri === undefined) throw invalidRequest(message('error.pathRolesNeedUri'));
  return couldBeUnder(uri, path) ? [roles] : [];
}
