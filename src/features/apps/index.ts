// Apps without a cookie. To the site's own apps the gateway is an OAuth server for public clients,
// whose token opens a session of the app's own.
import type { Feature } from '../../core/gateway/feature.js';
import type { FeatureContext } from '../../core/gateway/features.js';
import { JSON_ERRORS, read, type Route } from '../../core/gateway/routes.js';
import { type Handler, withHeaders } from '../../core/http/request.js';
import { callbackRoute, readRequest } from '../../core/login/authorization.js';
import { signInPurpose } from '../../core/login/sign-in.js';
import type { ConfiguredProvider } from '../../core/providers/providers.js';
import { Records } from '../../core/store/records.js';
import { submitApproval } from './approvals.js';
import { appPurpose, authorizationEndpoint, devicePage } from './authorization.js';
import { deviceEndpoint, metadataOf, revocationEndpoint, tokenEndpoint } from './endpoints.js';
import { type Approval, GRANT_LIFE, Grants } from './grants.js';
import { parseToken } from './token.js';

const METADATA = '/.well-known/oauth-authorization-server';
/**
 * Cuts the window from its opener. An opener with this same policy has lost it already, on the way
 * through the provider.
 */
const NO_OPENER = { 'cross-origin-opener-policy': 'same-origin' };

export function create(core: FeatureContext): Feature {
  const { site, store, keyring, providers, sessionRecords, callbackLimiter, responses } = core;
  const approvals = new Records<Approval>(store, keyring, {
    name: 'app approval',
    ttl: () => GRANT_LIFE,
  });
  const ctx = { ...core, grants: new Grants(core), approvals };

  /** Apps share the logins' return URL, so there is no other to register. The state says whose it is. */
  function callbackOf(provider: ConfiguredProvider): Handler {
    const purpose = appPurpose(ctx, provider);
    const ofApp = callbackRoute(ctx, purpose);
    const ofLogin = callbackRoute(ctx, signInPurpose(ctx, provider));
    return async (request) => {
      const state = request.query.get('state') ?? '';
      const isOurs = await callbackLimiter.run(() => readRequest(ctx, purpose.name, state));
      if (!isOurs) return ofLogin(request);
      const reply = await Promise.resolve(ofApp(request)).catch((error: unknown) =>
        responses.error(request, error),
      );
      return withHeaders(reply, NO_OPENER);
    };
  }

  const device: Handler = (request) => devicePage(ctx, request);
  const metadata: Route = {
    guardedBy: 'nothing',
    methods: read((request) => responses.json(request, metadataOf(ctx))),
    errors: JSON_ERRORS,
  };
  // prettier-ignore
  const routes: Record<string, Route> = {
    '/device':          { guardedBy: 'origin',  methods: { ...read(device), POST: device } },
    '/oauth/authorize': { guardedBy: 'origin',  methods: { GET: (request) => authorizationEndpoint(ctx, request) } },
    '/oauth/approve':   { guardedBy: 'origin',  methods: { POST: (request) => submitApproval(ctx, request) }, headers: NO_OPENER, errors: { retryUrl: site.home } },
    '/oauth/device':    { guardedBy: 'origin',  methods: { POST: (request) => deviceEndpoint(ctx, request) }, errors: JSON_ERRORS },
    '/oauth/token':     { guardedBy: 'handler', methods: { POST: (request) => tokenEndpoint(ctx, request) }, errors: JSON_ERRORS, isFrequent: true },
    '/oauth/revoke':    { guardedBy: 'origin',  methods: { POST: (request) => revocationEndpoint(ctx, request) }, errors: JSON_ERRORS },
    [METADATA]: metadata,
  };
  for (const provider of providers.offered) {
    const methods = { GET: callbackOf(provider) };
    const errors = { mayEndPopup: true };
    routes[`/callback${provider.pathSuffix}`] = { guardedBy: 'state', methods, errors };
  }

  return {
    routes,
    // RFC 8414, section 3.1, puts the issuer's path last.
    rootRoutes: { [METADATA + new URL(site.url('')).pathname]: metadata },
    appToken: (header) => parseToken(sessionRecords, /^bearer +(\S+)$/i.exec(header)?.[1] ?? ''),
  };
}
