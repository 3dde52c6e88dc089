import type { IncomingHttpHeaders } from 'node:http';
import { textOf } from '../common/json.js';
import { sameSecret } from '../common/random.js';
import { loginLink, oneOf } from '../http/login-link.js';
import { isNavigation } from '../http/origin.js';
import type { Handler } from '../http/reply.js';
import type { Site } from '../http/site.js';
import type { Replies } from '../pages/replies.js';
import type { Guard } from './guard.js';
import { identityHeaders, type IdentityTokens } from './identity-token.js';

interface Needs {
  readonly verifyKey: string | undefined;
  readonly site: Site;
  readonly guard: Guard;
  readonly identityTokens: IdentityTokens;
  readonly replies: Replies;
}

/** `/verify`: a reverse proxy asks whether a request may pass, and as whom. */
export function verifyRoute({ verifyKey, site, guard, identityTokens, replies }: Needs): Handler {
  return async (request) => {
    const { query } = request;
    const kind = oneOf(query, 'kind', ['page', 'api']);
    // nginx always asks with a GET, so an unknown method must count as one that changes things.
    const method = textOf(request.headers['x-forwarded-method']) ?? 'POST';
    const visit = await guard.identifyUnframed(request, method);
    const refusal = guard.refusalOf(visit, { kind, optional: false, scope: [] });

    if (!refusal && visit.session) {
      const { record } = visit.session;
      const headers = identityHeaders(record.user);
      // A script on the page can call this route too, so only the proxy's key brings a token.
      // The header is for proxies that log the URL of a call that failed, as most do.
      const key = query.get('key') ?? textOf(request.headers['x-verify-key']) ?? '';
      if (verifyKey && sameSecret(key, verifyKey)) {
        const audience = (textOf(query.get('audience')) ?? site.baseUrl).replace(/\/$/, '');
        headers['x-auth-token'] = await identityTokens.tokenFor(record, audience);
      }
      return replies.empty(request, 200, headers);
    }
    const json = kind === 'api';
    if (refusal?.status !== 401) return replies.error(request, refusal, { json });

    const location = loginLink(site, { returnTo: originalUrlOf(request.headers, site) });
    const loadsPage = kind === 'page' && isNavigation(method, request.headers);
    if (loadsPage && query.get('redirect') === '1') return replies.redirect(request, 302, location);
    // nginx turns a 302 into a 500, so it is told when to make one itself.
    const headers = { location, ...(loadsPage && { 'x-auth-redirect': '1' }) };
    const action = { label: 'Sign in', url: location };
    return replies.error(request, refusal, { json, headers, action });
  };
}

/** Undefined if a login may not return there. */
function originalUrlOf(headers: IncomingHttpHeaders, site: Site): string | undefined {
  const own = new URL(site.origin);
  const protocol = textOf(headers['x-forwarded-proto']) ?? own.protocol.slice(0, -1);
  const host = textOf(headers['x-forwarded-host']) ?? own.host;
  const uri = textOf(headers['x-forwarded-uri']);
  return uri?.startsWith('/') ? site.parseRequestAddress(`${protocol}://${host}${uri}`) : undefined;
}
