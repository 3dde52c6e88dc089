// What a route with a `connector` adds to a proxied call.
import type { OutgoingHttpHeaders } from 'node:http';
import { isForAds } from '../../../config/connectors.js';
import type { ProxySettings } from '../../../config/settings.js';
import type { PlainRequest } from '../../../core/http/request.js';
import type { Session } from '../../../core/session/session-records.js';
import { GatewayError, invalidRequest } from '../../../core/util/errors.js';
import { message } from '../../../core/util/messages.js';
import { keepUncached, varyAlso } from '../../../proxy/caching.js';
import type { CallCredentials, ProxyCredentials } from '../../../proxy/proxied-route.js';
import { waiting } from '../../../telemetry/observation.js';
import { noSuchConnection } from '../connection-records.js';
import { findUsable, matching, ownedBy } from '../connections.js';
import type { Connector } from '../connectors.js';
import type { Context } from '../context.js';
import { userAgentOf } from '../seller-secret.js';
import type { ConnectionTokens } from '../tokens.js';
import { refuseRestricted } from './restricted-data.js';
import { withTokensMasked } from './token-mask.js';

const SELLER_TOKEN = 'x-amz-access-token';
/** The Ads API's older and newer name for the same thing. */
const ADS_CLIENT_ID = ['amazon-advertising-api-clientid', 'amazon-ads-clientid'];
/** To Amazon's APIs the caller is the app, and these would describe a browser and its page. */
const OF_THE_BROWSER = [
  ...['referer', 'origin', 'sec-ch-ua', 'sec-ch-ua-mobile', 'sec-ch-ua-platform'],
  ...['sec-fetch-site', 'sec-fetch-mode', 'sec-fetch-dest', 'sec-fetch-user'],
];

export function proxyCredentials(
  context: Context,
  tokens: ConnectionTokens,
  route: ProxySettings,
): ProxyCredentials {
  const connector = context.connectors.named(route.connector);
  const { isSelling, scope, client } = connector;
  const tokenHeader = route.tokenHeader ?? (isSelling ? SELLER_TOKEN : undefined);
  const idHeaders = isForAds(scope) ? ADS_CLIENT_ID : [];
  const isAmazonApi = isSelling || isForAds(scope);
  const fixedHeaders = {
    ...(isAmazonApi && { 'user-agent': userAgentOf(context.settings) }),
    ...Object.fromEntries(idHeaders.map((name) => [name, client.clientId])),
    ...route.headers,
    // A token cannot be found in a response that is compressed, or fetched in pieces.
    'accept-encoding': 'identity',
  };
  const reservedHeaders = ['x-connection', SELLER_TOKEN, 'range', 'if-range', ...idHeaders];
  if (isAmazonApi) reservedHeaders.push(...OF_THE_BROWSER);

  /** `rest` is what follows the route's path. Rejects with a 400, 403, 404, 409 or 503. */
  async function prepare(
    request: PlainRequest,
    session: Session,
    rest: string,
  ): Promise<CallCredentials> {
    if (request.headers.upgrade?.toLowerCase() === 'websocket') {
      throw invalidRequest(message('error.connectorWebSocket'));
    }
    const id = request.headers['x-connection'] ?? (await onlyIdOf(context, connector, session));
    // Another owner's connection, or another connector's, is no different from one that does not exist.
    const held = await findUsable(context, session, String(id), connector.id);
    if (!held) throw noSuchConnection();
    const { region } = held.record;
    const { target, targets, restrictedDataTokens: allowsRestricted = false } = route;
    const url = targets ? targets[region] : target;
    if (url === undefined) {
      throw invalidRequest(message('error.noTargetInRegion', { region }));
    }
    if (!allowsRestricted) refuseRestricted(url, rest, isSelling);
    const { accessToken, secretId } = await waiting(request, 'provider', () =>
      tokens.forCall(held),
    );
    const given = request.headers[SELLER_TOKEN];
    const isRestricted =
      allowsRestricted && typeof given === 'string' && given.startsWith('Atz.sprdt|');
    const token = tokenHeader
      ? { [tokenHeader]: isRestricted ? given : accessToken }
      : { authorization: `Bearer ${accessToken}` };
    return {
      region,
      credentials: { ...fixedHeaders, ...token },
      reservedHeaders,
      keepApart,
      mask: (upstream) =>
        withTokensMasked(upstream, accessToken, allowsRestricted, (body) => {
          // A restricted data token is the page's own, and may be older than the secret.
          if (!isRestricted) connector.sellerSecret?.heed(body, { accessToken, secretId });
        }),
    };
  }

  return { prepare };
}

/**
 * The user's one connection. It stops at the second, since an agency may have thousands. A team's
 * must be named, so that joining a team never changes whose account a call acts on.
 */
async function onlyIdOf(context: Context, { id, label }: Connector, own: Session): Promise<string> {
  const named = { connector: label };
  let only: string | undefined;
  for await (const record of matching(context, ownedBy(own.record.user.id, id))) {
    if (only) throw invalidRequest(message('error.severalConnections', named));
    only = record.id;
  }
  if (only) return only;
  throw new GatewayError('not_found', 404, message('error.noConnection', named));
}

/**
 * `Vary` cannot keep two connections' responses apart, since a user's only connection may be another
 * one tomorrow. It is for the page's own caches, such as a service worker's, which ignore `no-store`.
 */
function keepApart(headers: OutgoingHttpHeaders): OutgoingHttpHeaders {
  keepUncached(headers);
  headers.vary = varyAlso(headers.vary, 'Cookie, X-Connection');
  return headers;
}
