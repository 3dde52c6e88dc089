// Connected accounts: their tokens outlive sessions, and serve proxied routes and background jobs.
import type { Feature } from '../../core/gateway/feature.js';
import type { FeatureContext } from '../../core/gateway/features.js';
import { type PlainRequest, type Reply, withHeaders } from '../../core/http/request.js';
import type { HasEndpoints } from '../admin/endpoint.js';
import { hasHappened } from './changes.js';
import { beginByApp, connectRoutes, NO_REFERRER } from './connect/routes.js';
import { type Context, contextOf } from './context.js';
import { type ConnectionControl, connectionControl } from './control.js';
import { startHealthChecks } from './health.js';
import { ownConnections } from './own-connections.js';
import { proxyCredentials } from './proxy/connection-calls.js';
import { ConnectionTokens } from './tokens.js';
import { afterErasures, connectionsLeftBehind, eraseUser, exportUser } from './users.js';

export interface ConnectionsFeature extends Feature, HasEndpoints {
  readonly context: Context;
  readonly control: ConnectionControl;
  /** `auth.connect`. Never rejects. */
  readonly connect: (request: PlainRequest, options: unknown) => Promise<Reply>;
}

export function create(core: FeatureContext): ConnectionsFeature {
  const context = contextOf(core);
  const { connectors, redemptions, responses } = context;
  const tokens = new ConnectionTokens(context);
  const control = connectionControl(context, tokens);
  const healthChecks =
    core.isCommand || core.site.baseUrl !== core.settings.baseUrls[0]
      ? []
      : connectors.all.map((connector) => startHealthChecks(context, tokens, connector));
  const { routes, ...accountConnections } = ownConnections(context);
  for (const connector of connectors.all) {
    Object.assign(routes, connectRoutes({ ...context, connector }));
  }

  return {
    context,
    control,
    routes,
    connect: (request, options) =>
      beginByApp(context, request, options)
        .catch((error: unknown) => responses.error(request, error))
        .then((reply) => withHeaders(reply, NO_REFERRER)),
    proxyCredentials: (route) => proxyCredentials(context, tokens, route),
    accountConnections,
    adminEndpoints: async () => (await import('./admin.js')).endpoints(context, tokens, control),
    hasHappened: ({ type, data }) =>
      'connection' in data ? hasHappened(context, type, data) : undefined,
    exportUser: (userId) => exportUser(context, userId),
    onUserErased: (userId) => eraseUser(context, userId),
    afterErasures: (envelope) => afterErasures(context, envelope),
    leftBehind: (changes) => connectionsLeftBehind(context, changes),
    findings: async () => (await import('./doctor.js')).checkConnections(context, tokens),
    drain: () => Promise.all([...healthChecks, tokens, redemptions].map((part) => part.close())),
  };
}
