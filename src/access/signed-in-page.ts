// The headers of a page that the host app or an upstream makes for a signed-in user.
import type { IncomingHttpHeaders } from 'node:http';
import { isRelayedPageLoad, showsPage } from '../http/origin.js';
import type { HeaderMap } from '../http/reply.js';

/** With anything weaker, `no-cache` included, Back shows the page after a logout. */
const NO_STORE = { 'cache-control': 'no-store' };
/** The older header still holds if the app goes on to replace the policy. */
const OWN_FRAMES_ONLY = {
  'content-security-policy': "frame-ancestors 'self'",
  'x-frame-options': 'SAMEORIGIN',
};

/** The default for a protected page, which its own `Cache-Control` overrides. */
export function cacheRuleFor(request: IncomingHttpHeaders): HeaderMap | undefined {
  return showsPage(request) ? NO_STORE : undefined;
}

/**
 * Through a service worker a foreign frame cannot be told from a link, so the browser is asked to
 * refuse it. The policy is added to the page's own.
 */
export function frameRuleFor(request: IncomingHttpHeaders): typeof OWN_FRAMES_ONLY | undefined {
  return isRelayedPageLoad(request) ? OWN_FRAMES_ONLY : undefined;
}
