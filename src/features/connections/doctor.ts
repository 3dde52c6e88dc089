import { checkCredentials, type Finding, findingsOf, isFailure } from '../../cli/doctor-checks.js';
import { type Settings, settingsBySite } from '../../config/settings.js';
import type { Feature } from '../../core/gateway/feature.js';
import { Site } from '../../core/http/site.js';
import type { Transport } from '../../core/providers/transport.js';
import { distinct } from '../../core/store/distinct.js';
import { SILENT } from '../../core/util/logger.js';
import type { HeldConnection } from './connection-records.js';
import { type Connector, Connectors } from './connectors.js';
import type { Context } from './context.js';
import type { ConnectionTokens } from './tokens.js';

const NOTIFICATIONS = 'sellingpartnerapi::notifications';
const returnUrl = findingsOf('return_url');

/** Each connector's URLs to register, and whether its provider takes its credentials. */
export async function checkConnectors(
  settings: Settings,
  transport: Transport,
): Promise<Finding[]> {
  const parts = { settings, transport, logger: SILENT, clock: Date.now };
  const at = (each: Settings): readonly Connector[] =>
    new Connectors({ ...parts, site: new Site(each) }).all;
  const urls = settingsBySite(settings).flatMap((each, index) =>
    at(each).map((one) => urlsOf(one, index === 0)),
  );
  return [...urls, ...(await Promise.all(at(settings).map(checkClient)))];
}

/** A seller's app has several redirect URIs, and one login URI. */
function urlsOf({ id, isSelling, callbackUrl }: Connector, isFirst: boolean): Finding {
  const loginUri = callbackUrl.replace(/callback$/, 'login');
  const fix =
    isSelling && isFirst
      ? `Register it as the app's OAuth Redirect URI, and ${loginUri} as its OAuth Login URI.`
      : 'Register it with that client, letter for letter.';
  return returnUrl('info', `The return URL of the connector ${id} is ${callbackUrl}`, fix);
}

async function checkClient(connector: Connector): Promise<Finding> {
  const { id, client, sellerSecret } = connector;
  const finding = await checkCredentials(connector, {
    server: client.issuer ?? client.endpointUrl ?? 'Amazon',
    what: `the credentials of the connector ${id}`,
    setting: `connectors.${id}`,
  });
  if (isFailure(finding) || !sellerSecret) return finding;
  // Amazon gives a vendor's app no grantless token. Its expiry shows in `checkConnections`.
  const token = await connector.grantlessToken(NOTIFICATIONS)?.catch(() => undefined);
  const hasExpired = token && (await sellerSecret.hasExpired(token));
  return hasExpired ? { ...finding, status: 'fail', message: sellerSecret.expiry } : finding;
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
