import type { Request } from 'express';
import { textOf } from '../common/json.js';
import { sameSecret } from '../common/same-secret.js';
import { loginLink, oneOf } from '../http/login-link.js';
import type { Visit } from './guard.js';
import { isNavigation, isRelayedPageLoad } from '../http/origin.js';
import { queryOf, type Site } from '../http/site.js';
import { identityHeaders } from '../proxy/identity-headers.js';
import type { Handler } from '../routes/parts.js';

/** `/verify`: a reverse proxy asks whether a request may pass, and as whom. */
export const verify: Handler = async (req, res, parts) => {
  const { settings, guard, site, identityTokens, respond } = parts;
  const query = queryOf(req);
  const kind = oneOf(query, 'kind', ['page', 'api']);
  // nginx always asks with a GET, so an unknown method must count as one that changes things.
  const method = textOf(req.headers['x-forwarded-method']) ?? 'POST';
  const visit: Visit = mayBeSiblingFrame(req, method)
    ? { caller: 'foreign' }
    : await guard.identify(req, method);
  const refusal = guard.refusalOf(visit, { kind, optional: false, scope: [] });

  if (!refusal && visit.session) {
    const { record } = visit.session;
    const headers = identityHeaders(record.user);
    // A script on the page can call this route too, so only the proxy's key brings a token.
    // The header is for proxies that log the address of a call that failed, as most do.
    const key = query.get('key') ?? textOf(req.headers['x-verify-key']) ?? '';
    if (settings.verifyKey && sameSecret(key, settings.verifyKey)) {
      const audience = (textOf(query.get('audience')) ?? site.baseUrl).replace(/\/$/, '');
      headers['x-auth-token'] = await identityTokens.tokenFor(record, audience);
    }
    return respond.empty(req, res, 200, headers);
  }
  if (refusal?.status !== 401) return respond.error(req, res, refusal, { json: kind === 'api' });

  const location = loginLink(site, { returnTo: originalAddress(req, site) });
  const loadsPage = kind === 'page' && isNavigation(method, req.headers);
  if (loadsPage && query.get('redirect') === '1') return respond.redirect(req, res, 302, location);
  // nginx turns a 302 into a 500, so it is told when to make one itself.
  const headers = { location, ...(loadsPage && { 'x-auth-redirect': '1' }) };
  respond.error(req, res, refusal, {
    json: kind === 'api',
    headers,
    action: { label: 'Sign in', url: location },
  });
};

/**
 * Through a service worker, a sibling subdomain's frame looks like its link, and has the cookie.
 * This route cannot put a rule on frames into the app's response, so it refuses both.
 */
function mayBeSiblingFrame({ headers }: Request, method: string): boolean {
  const isFromSibling = headers['sec-fetch-site'] === 'same-site';
  return isFromSibling && isRelayedPageLoad(headers) && isNavigation(method, headers);
}

/** Undefined if a login may not return there. */
function originalAddress({ headers }: Request, site: Site): string | undefined {
  const own = new URL(site.origin);
  const protocol = textOf(headers['x-forwarded-proto']) ?? own.protocol.slice(0, -1);
  const host = textOf(headers['x-forwarded-host']) ?? own.host;
  const uri = textOf(headers['x-forwarded-uri']);
  return uri?.startsWith('/') ? site.parseRequestAddress(`${protocol}://${host}${uri}`) : undefined;
}
