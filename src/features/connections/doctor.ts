import { type Finding, problemsOf } from '../../cli/doctor-checks.js';
import { type Settings, settingsBySite } from '../../config/settings.js';
import type { Feature } from '../../core/gateway/feature.js';
import { Site } from '../../core/http/site.js';
import { ProviderError } from '../../core/providers/provider.js';
import { Transport } from '../../core/providers/transport.js';
import { distinct } from '../../core/store/distinct.js';
import { SILENT } from '../../core/util/logger.js';
import { NO_METRICS } from '../../core/util/metrics.js';
import type { HeldConnection } from './connection-records.js';
import { type Connector, Connectors } from './connectors.js';
import type { Context } from './context.js';
import type { ConnectionTokens } from './tokens.js';

const NOTIFICATIONS = 'sellingpartnerapi::notifications';

/** Each connector's URLs to register, and whether its provider takes its credentials. */
export async function checkConnectors(settings: Settings): Promise<Finding[]> {
  const transport = new Transport(settings.providerTimeout, NO_METRICS);
  const parts = { settings, transport, logger: SILENT, clock: Date.now };
  const at = (each: Settings): readonly Connector[] =>
    new Connectors({ ...parts, site: new Site(each) }).all;
  try {
    const urls = settingsBySite(settings).flatMap((each, index) =>
      at(each).map((one) => urlsOf(one, index === 0)),
    );
    return [...urls, ...(await Promise.all(at(settings).map(checkClient)))];
  } catch (error) {
    return problemsOf('credentials', error);
  } finally {
    await transport.close();
  }
}

/** A seller's app has several redirect URIs, and one login URI. */
function urlsOf({ id, isSelling, callbackUrl }: Connector, isFirst: boolean): Finding {
  const loginUri = callbackUrl.replace(/callback$/, 'login');
  return {
    check: 'return_url',
    status: 'info',
    message: `The return URL of the connector ${id} is ${callbackUrl}`,
    mend:
      isSelling && isFirst
        ? `Register it as the app's OAuth Redirect URI, and ${loginUri} as its OAuth Login URI.`
        : 'Register it with that client, letter for letter.',
  };
}

async function checkClient(connector: Connector): Promise<Finding> {
  const { issuer, endpointUrl } = connector.client;
  const server = issuer ?? endpointUrl ?? 'Amazon';
  const whose = `the credentials of the connector ${connector.id}`;
  const failed = { check: 'credentials', status: 'fail' } as const;
  try {
    await connector.checkCredentials();
    const { sellerSecret } = connector;
    // Amazon gives a vendor's app no grantless token. Its expiry shows in `checkConnections`.
    const token = await connector.grantlessToken(NOTIFICATIONS)?.catch(() => undefined);
    if (token && sellerSecret && (await sellerSecret.hasExpired(token))) {
      return { ...failed, message: sellerSecret.expiry };
    }
    return { check: 'credentials', status: 'ok', message: `${server} takes ${whose}.` };
  } catch (error) {
    if (!(error instanceof ProviderError)) throw error;
    if (error.failure === 'invalid_client') {
      return { ...failed, message: `${server} refuses ${whose}.`, mend: error.message };
    }
    const mend = `Check that this machine can reach ${server}. Behind a proxy, set HTTPS_PROXY.`;
    return { ...failed, message: `Could not check ${whose}. ${error.message}`, mend };
  }
}

type OfRecords = Awaited<ReturnType<Required<Feature>['findings']>>;

/** What only the stored connections show. */
export async function checkConnections(
  context: Context,
  tokens: ConnectionTokens,
): Promise<OfRecords> {
  const { records, connectors } = context;
  const dormant = new Map<string, number>();
  const ofVendors = new Map<Connector, HeldConnection>();
  for await (const [key, record] of distinct(records.unchecked.readablePages())) {
    const connector = connectors.of(record);
    if (!connector) dormant.set(record.connector, (dormant.get(record.connector) ?? 0) + 1);
    // Tokens that name no secret are format 2's, and a refresh here must not begin the upgrade.
    else if (connector.type === 'vendor' && record.status === 'active' && record.tokens.secretId) {
      ofVendors.set(connector, { key, record });
    }
  }
  // A mistyped client id would otherwise show only as connections that seem to have gone.
  const findings: OfRecords = [...dormant].map(([id, size]) => {
    const cause = connectors.find(id) ? 'has another client id or server now' : 'is not configured';
    return {
      status: 'warn',
      message: `The connector ${id} ${cause}, so its connections are dormant: ${size}.`,
      fix: 'Put its earlier settings back to use them. To delete them, list them with dormant=true.',
    };
  });
  for (const held of ofVendors.values()) {
    // A refresh that fails is reported by the check of the credentials.
    const expiry = await tokens.secretExpiry(held).catch(() => undefined);
    if (expiry) findings.push({ status: 'fail', message: expiry });
  }
  return findings;
}
