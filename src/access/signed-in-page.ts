import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { isRelayedPageLoad, showsPage } from '../http/origin.js';

const POLICY = 'content-security-policy';
const OWN_FRAMES_ONLY = "frame-ancestors 'self'";

/** Sets the default headers of a page that the host app or an upstream makes for a signed-in user. */
export function protectSignedInPage(request: IncomingHttpHeaders, res: ServerResponse): void {
  if (!showsPage(request) || res.headersSent) return;
  // With anything weaker, `no-cache` included, Back shows the page after a logout.
  if (!res.hasHeader('cache-control')) res.setHeader('cache-control', 'no-store');
  if (!isRelayedPageLoad(request)) return;
  // A foreign frame cannot be told from a link here, so the browser is asked to refuse it. The
  // older header still holds if the app goes on to replace the policy.
  res.appendHeader(POLICY, OWN_FRAMES_ONLY);
  if (!res.hasHeader('x-frame-options')) res.setHeader('x-frame-options', 'SAMEORIGIN');
}

/** An upstream's policy replaces the one set above, so the rule on frames is added to it. */
export function keepFrameRule(request: IncomingHttpHeaders, headers: OutgoingHttpHeaders): void {
  const policy = headers[POLICY];
  if (!policy || !isRelayedPageLoad(request)) return;
  headers[POLICY] = [policy, OWN_FRAMES_ONLY].flat().join(', ');
}
