// Reads `connectors`, and fills in what each inherits from a provider.
import { readMembers, type Section, type Values } from './fields.js';
import { checkEndpointUrl, isLocal, type Providers, secretFileOf } from './providers.js';
import { CONNECTOR } from './schema.js';
import type {
  ConnectorSettings,
  ConnectorType,
  ProviderSettings,
  Root,
  Settings,
} from './settings.js';

/** A connector as it was written, before it inherits anything. */
type Declared = Values<typeof CONNECTOR>;
type Connector = Section<Declared>;
export type Connectors = ReadonlyMap<string, Connector>;

const SELLING: readonly ConnectorType[] = ['seller', 'vendor'];
const AT_AMAZON: readonly ConnectorType[] = ['amazon', ...SELLING];
/** The keys that only some types take. */
const TAKEN_BY: [keyof Declared, readonly ConnectorType[]][] = [
  ['scope', ['amazon', 'oidc']],
  ['provider', ['amazon', 'oidc']],
  ['applicationId', SELLING],
  ['draft', SELLING],
  ['clientId', AT_AMAZON],
  ['clientSecret', AT_AMAZON],
  ['endpointUrl', AT_AMAZON],
  ['authorizationParams', ['oidc']],
];

export function readConnectors(root: Root, providers: Providers): Connectors {
  const connectors = readMembers(root, 'connectors', CONNECTOR);
  for (const connector of connectors.values()) {
    const { type, endpointUrl } = connector.values;
    if (type === undefined) continue;
    checkKeys(type, connector);
    if (!SELLING.includes(type)) checkProvider(connector, providers);
    if (endpointUrl === undefined) continue;
    checkEndpointUrl(endpointUrl, connector.nameOf('endpointUrl'), root);
    if (isLocal(root)) continue;
    const fix = 'Remove it in production.';
    const { origin } = new URL(endpointUrl);
    connector.warn('endpointUrl', `connects accounts at ${origin}, NOT AT AMAZON. ${fix}`);
  }
  return connectors;
}

function checkKeys(type: ConnectorType, { values, has, refuse, mustHave }: Connector): void {
  for (const [key, types] of TAKEN_BY) {
    if (!has(key) || types.includes(type)) continue;
    const fix = `Remove it, or set type to ${types.join(' or ')}.`;
    refuse(key, `is not for a connector of type ${type}. ${fix}`);
  }
  const isSelling = SELLING.includes(type);
  if (isSelling) mustHave('applicationId', "Copy the app's id, which starts amzn1.sp.solution.");
  if (type === 'amazon') mustHave('scope', 'Name one, such as advertising::campaign_management.');
  if (type === 'oidc') {
    mustHave('scope', "Name the API's scopes, and offline_access if it needs that.");
  }
  if (isSelling || (type === 'amazon' && (has('clientId') || has('clientSecret')))) {
    mustHave('clientId', "Copy it from the app's LWA credentials.");
    mustHave('clientSecret', "Copy it from the app's LWA credentials.");
  }
  if (/^amzn1\.(oa2-cs|sp\.solution|application)\./.test(values.clientId ?? '')) {
    const fix = 'Copy the one that starts amzn1.application-oa2-client.';
    refuse('clientId', `is not a client id. ${fix}`);
  }
}

function checkProvider({ values, has, refuse }: Connector, all: Providers): void {
  const id = has('provider') ? values.provider : [...all.keys()][0];
  if (id === undefined) return;
  const provider = all.get(id);
  if (!provider) return refuse('provider', `must be one of: ${[...all.keys()].join(', ')}.`);
  const isOpenId = provider.has('issuer');
  if (values.type === 'oidc') {
    if (!isOpenId) refuse('provider', 'must name an OpenID provider: one with an issuer.');
    const fix = 'Add a provider with login: false and no dpop, and name that.';
    const cause = "A token that is bound to the gateway's key is of no use to a worker.";
    if (provider.values.dpop) refuse('provider', `is ${id}, which has dpop on. ${cause} ${fix}`);
  } else if (isOpenId && (has('provider') || !has('clientId'))) {
    const fix = 'Set type: oidc, or give an Amazon clientId and clientSecret.';
    refuse('provider', `is ${id}, an OpenID provider. ${fix}`);
  }
}

/** The connectors' settings, once none has a problem. */
export function connectorSettingsOf(
  connectors: Connectors,
  providers: Settings['providers'],
): ConnectorSettings[] {
  return [...connectors].map(([id, { values, entries }]) => {
    const own = values as Declared;
    const { type, applicationId, draft, checkEvery } = own;
    const parent = providers.find((provider) => provider.id === own.provider) ?? providers[0];
    const label = own.label ?? labelOf(own, parent);
    const client = {
      ...(type === 'oidc' ? openIdClientOf(own, parent) : amazonClientOf(own, parent)),
      ...(own.clientSecret && { clientSecretFile: secretFileOf(entries.get('clientSecret')) }),
    };
    return {
      ...{ id, type, label, applicationId, draft, checkEvery, client },
      region: own.region ?? parent.region,
      scope: type === 'amazon' ? [...new Set([...client.scope, 'profile:user_id'])] : client.scope,
      hasOwnCredentials: own.clientId !== undefined,
    };
  });
}

function openIdClientOf(own: Declared, parent: ProviderSettings): ProviderSettings {
  const scope: readonly string[] = own.scope ?? [];
  return {
    ...parent,
    scope,
    roles: { claim: undefined, map: undefined },
    authorizationParams: {
      // OpenID Connect Core, section 11: without this, a provider ignores `offline_access`.
      ...(scope.includes('offline_access') && { prompt: 'consent' }),
      ...parent.authorizationParams,
      ...own.authorizationParams,
    },
  };
}

/** A parent that is an OpenID provider has no endpoint, and then the credentials are the connector's. */
function amazonClientOf(own: Declared, parent: ProviderSettings): ProviderSettings {
  return {
    ...parent,
    issuer: undefined,
    sandbox: false,
    scope: own.scope ?? [],
    clientId: own.clientId ?? parent.clientId,
    clientSecret: own.clientSecret ?? parent.clientSecret,
    endpointUrl: own.endpointUrl ?? parent.endpointUrl,
    endpointBrowserUrl: own.endpointUrl ?? parent.endpointBrowserUrl,
  };
}

function labelOf({ type, scope }: Declared, parent: ProviderSettings): string {
  if (type === 'seller') return 'Seller Central';
  if (type === 'vendor') return 'Vendor Central';
  if (type === 'oidc') return parent.label ?? new URL(parent.issuer ?? '').hostname;
  return isForAds(scope ?? []) ? 'Amazon Ads' : 'Amazon';
}

export function isForAds(scope: readonly string[]): boolean {
  return scope.some((name) => /^(cpc_)?advertising:/.test(name));
}

/** What to say of a connector's id that is none of these. */
export function unknownConnector(connectors: readonly { readonly id: string }[] = []): string {
  return connectors.length === 0
    ? 'There is no connector. Add one to the connectors setting.'
    : `connector must be one of: ${connectors.map(({ id }) => id).join(', ')}.`;
}
