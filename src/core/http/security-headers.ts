import helmet from 'helmet';
import { type IncomingMessage, OutgoingMessage, type ServerResponse } from 'node:http';
import { type HeaderMap, type PlainRequest, type Reply, withHeaders } from './request.js';
import type { Site } from './site.js';

export interface SecurityHeaders {
  /** JSON, and responses with no body. */
  readonly data: HeaderMap;
  readonly page: HeaderMap;
  /** Redirects and pages that are steps on the way to the provider and back. */
  readonly flow: HeaderMap;
  /** The stylesheet, the scripts and the keys, which are the same for everyone. */
  readonly publicFile: HeaderMap;
  /** The user's images and fonts. An SVG may style itself, and runs no script when opened alone. */
  readonly image: HeaderMap;
  /** Files of `staticDir`, whose content policy is the app's own affair. */
  readonly appFile: HeaderMap;
}

/**
 * helmet's headers for each kind of response, worked out once. HSTS covers a whole host, so as
 * middleware the gateway leaves it to the app that owns the host.
 */
export function securityHeaders(site: Site, ownsHost: boolean, logo?: string): SecurityHeaders {
  const none = ["'none'"];
  const own = ["'self'", site.origin];
  const policy = (directives: Record<string, string[]>): object => ({
    contentSecurityPolicy: {
      useDefaults: false,
      directives: { defaultSrc: none, frameAncestors: none, ...directives },
    },
  });
  const base = {
    ...policy({}),
    strictTransportSecurity: ownsHost &&
      site.origin.startsWith('https:') && { includeSubDomains: false },
    // `no-referrer` would make forms send `Origin: null`. This too keeps the callback's query in.
    referrerPolicy: { policy: 'strict-origin' },
    xFrameOptions: { action: 'deny' },
    // These five are for browsers and plug-ins that are gone, or belong to the whole origin.
    originAgentCluster: false,
    xDnsPrefetchControl: false,
    xDownloadOptions: false,
    xPermittedCrossDomainPolicies: false,
    xXssProtection: false,
  };
  const notADocument = {
    crossOriginOpenerPolicy: false,
    referrerPolicy: false,
    xFrameOptions: false,
  } as const;
  const sources = {
    styleSrc: own,
    scriptSrc: own,
    connectSrc: own,
    imgSrc: [...own, 'data:', ...(logo?.startsWith('http') ? [new URL(logo).origin] : [])],
    fontSrc: own,
    baseUri: none,
  };
  const uncached = (options: object): HeaderMap => ({
    ...headersOf(options),
    'cache-control': 'no-store',
  });
  const cached = (options: object): HeaderMap => ({
    ...headersOf({
      ...base,
      ...notADocument,
      crossOriginResourcePolicy: { policy: 'cross-origin' },
      ...options,
    }),
    'cache-control': 'public, max-age=300',
  });
  return {
    data: uncached({ ...base, ...notADocument }),
    page: uncached({ ...base, ...policy({ ...sources, formAction: own }) }),
    // Any other opener policy, even on a redirect, cuts a popup from its page; and `form-action`
    // would block a form whose redirects end elsewhere.
    flow: uncached({
      ...base,
      ...policy(sources),
      crossOriginOpenerPolicy: { policy: 'unsafe-none' },
    }),
    publicFile: cached({}),
    image: cached(policy({ styleSrc: ["'unsafe-inline'"], imgSrc: ['data:'], sandbox: [] })),
    appFile: headersOf({
      ...base,
      contentSecurityPolicy: false,
      crossOriginOpenerPolicy: false,
      crossOriginResourcePolicy: false,
      referrerPolicy: { policy: 'strict-origin-when-cross-origin' },
      xFrameOptions: { action: 'sameorigin' },
    }),
  };
}

/**
 * A callback that fails is a page whose URL may hold a code that still works. A script on the site
 * could have asked for that code on behalf of another browser, so it must not learn the URL. A 403
 * comes after the exchange, and `error` in place of a code, so their popups keep their openers.
 */
export function hideUnspentCode({ query }: PlainRequest, reply: Reply): Reply {
  if (reply.status < 400 || reply.status === 403 || query.has('error')) return reply;
  if (reply.headers.refresh) {
    // Chromium tells the next page which URL it replaced, unless that page had no origin. A sandbox
    // keeps an opener out too, and without `allow-scripts` it would stop the refresh.
    const policy = `${String(reply.headers['content-security-policy'])};sandbox allow-scripts`;
    return withHeaders(reply, { 'content-security-policy': policy });
  }
  return withHeaders(reply, {
    'cross-origin-opener-policy': 'same-origin',
    // Without this, Back from a page with helmet's opener policy would keep that page's windows.
    'cross-origin-embedder-policy': 'credentialless',
    // Unlike `strict-origin`, this also keeps the URL from the Navigation API of the next page.
    'referrer-policy': 'origin',
  });
}

/**
 * No `ServerResponse`, because V8 fixes their layout when the seventh is made. If six from here had
 * been collected by then, every response of the process would be a slow dictionary.
 */
function headersOf(options: object): HeaderMap {
  const res = new OutgoingMessage();
  // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- helmet only sets headers.
  helmet(options)({} as IncomingMessage, res as ServerResponse, () => undefined);
  return { ...res.getHeaders() } as HeaderMap;
}
