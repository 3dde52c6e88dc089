// Where sellers and vendors consent, and where Seller Central may ask us to send a browser.
import { REGIONS } from '../../../config/parsers/network.js';
import type { ConnectorType, Region } from '../../../config/settings.js';
import { GatewayError, invalidRequest } from '../../../core/util/errors.js';
import { message } from '../../../core/util/messages.js';
import { type ConnectionRecord, isUnplaced, type Place } from '../connection-records.js';
import type { Connector } from '../connectors.js';

interface Marketplace {
  /** The country's ISO code. */
  readonly code: string;
  /** Each region has an API host of its own. A consent covers all of it, except in the Far East. */
  readonly region: Region;
  /** The host of the consent page. */
  readonly host: string;
}

type Row = readonly [code: string, region: Region, seller: string, vendor: string];

const SELLERS_IN_EUROPE = 'sellercentral-europe.amazon.com';

/** The first of each region is its default. */
// prettier-ignore
const ROWS: readonly Row[] = [
  ['US', 'na', 'sellercentral.amazon.com',    'vendorcentral.amazon.com'],
  ['CA', 'na', 'sellercentral.amazon.ca',     'vendorcentral.amazon.ca'],
  ['MX', 'na', 'sellercentral.amazon.com.mx', 'vendorcentral.amazon.com.mx'],
  ['BR', 'na', 'sellercentral.amazon.com.br', 'vendorcentral.amazon.com.br'],
  ['GB', 'eu', SELLERS_IN_EUROPE,             'vendorcentral.amazon.co.uk'],
  ['DE', 'eu', SELLERS_IN_EUROPE,             'vendorcentral.amazon.de'],
  ['FR', 'eu', SELLERS_IN_EUROPE,             'vendorcentral.amazon.fr'],
  ['IT', 'eu', SELLERS_IN_EUROPE,             'vendorcentral.amazon.it'],
  ['ES', 'eu', SELLERS_IN_EUROPE,             'vendorcentral.amazon.es'],
  ['NL', 'eu', 'sellercentral.amazon.nl',     'vendorcentral.amazon.nl'],
  ['SE', 'eu', 'sellercentral.amazon.se',     'vendorcentral.amazon.se'],
  ['PL', 'eu', 'sellercentral.amazon.pl',     'vendorcentral.amazon.pl'],
  ['BE', 'eu', 'sellercentral.amazon.com.be', 'vendorcentral.amazon.com.be'],
  ['IE', 'eu', 'sellercentral.amazon.ie',     'vendorcentral.amazon.ie'],
  ['TR', 'eu', 'sellercentral.amazon.com.tr', 'vendorcentral.amazon.com.tr'],
  ['ZA', 'eu', 'sellercentral.amazon.co.za',  'vendorcentral.amazon.co.za'],
  ['AE', 'eu', 'sellercentral.amazon.ae',     'vendorcentral.amazon.me'],
  ['SA', 'eu', 'sellercentral.amazon.sa',     'vendorcentral.amazon.me'],
  ['EG', 'eu', 'sellercentral.amazon.eg',     'vendorcentral.amazon.me'],
  ['IN', 'eu', 'sellercentral.amazon.in',     'www.vendorcentral.in'],
  ['JP', 'fe', 'sellercentral.amazon.co.jp',  'vendorcentral.amazon.co.jp'],
  ['AU', 'fe', 'sellercentral.amazon.com.au', 'vendorcentral.amazon.com.au'],
  ['SG', 'fe', 'sellercentral.amazon.sg',     'vendorcentral.amazon.com.sg'],
];

/** Further names of the same portals, at which a user may be signed in. All are in Europe's region. */
const OTHER_HOSTS: Partial<Record<ConnectorType, string[]>> = {
  seller: ['co.uk', 'de', 'fr', 'it', 'es'].map((ending) => `sellercentral.amazon.${ending}`),
  vendor: ['vendorcentral.amazon.in'],
};

/** Amazon's guide shows this host in its examples. It says nothing of the region. */
const GUIDE_HOSTS = ['amazon.com', 'www.amazon.com'];

export function marketplacesOf(type: ConnectorType): Marketplace[] {
  return ROWS.map(([code, region, seller, vendor]) => {
    return { code, region, host: type === 'vendor' ? vendor : seller };
  });
}

/** The marketplace whose host asks for consent. It means nothing unless the connector is for selling. */
export function marketplaceAt(connector: Connector, { region, marketplace }: Place): Marketplace {
  const all = marketplacesOf(connector.type);
  const found =
    all.find(({ code }) => code === marketplace) ?? all.find((one) => one.region === region);
  if (!found) throw new Error(`No marketplace is known in the region ${region}.`);
  return found;
}

/** A renewal at the wrong marketplace's host would replace the connection's token with another's. */
export class UnplacedError extends GatewayError {
  constructor() {
    super('invalid_request', 400, message('error.whichMarketplace'));
  }
}

/** `fallback` is for when neither is given: the connection to renew, or where a connect was begun. */
export function readPlace(
  connector: Connector,
  { region: givenRegion, marketplace: code }: Partial<Record<keyof Place, unknown>>,
  fallback: Place | ConnectionRecord = { region: connector.region },
): Place {
  const region = REGIONS.find((known) => known === givenRegion);
  if (!region && givenRegion !== undefined) throw notOneOf('region', REGIONS);
  if (code === undefined) {
    if ('id' in fallback && isUnplaced(fallback)) throw new UnplacedError();
    return !region || region === fallback.region
      ? { region: fallback.region, marketplace: fallback.marketplace }
      : { region };
  }
  const all = marketplacesOf(connector.type);
  // Amazon's own pages write UK for GB.
  const wanted = typeof code === 'string' && code.toUpperCase().replace(/^UK$/, 'GB');
  const found = all.find((known) => known.code === wanted);
  if (!found) {
    const codes = all.map((known) => known.code);
    throw notOneOf('marketplace', codes);
  }
  if (region && region !== found.region) {
    throw invalidRequest(
      message('error.marketplaceRegion', { marketplace: found.code, region: found.region }),
    );
  }
  return { region: found.region, marketplace: connector.isSelling ? found.code : undefined };
}

export function notOneOf(name: string, choices: readonly string[]): GatewayError {
  return invalidRequest(message('error.notOneOf', { name, choices: choices.join(', ') }));
}

/** An `amazon_callback_uri` that has passed the check. */
export interface AmazonCallback {
  /** The URL less its path. Undefined for the relative form: a marketplace then supplies it. */
  readonly site: string | undefined;
  /** Undefined if the host does not tell. */
  readonly region: Region | undefined;
  /** Only in the Far East, where a consent covers the host's own marketplace and no other. */
  readonly marketplace?: string | undefined;
}

/**
 * Checks an `amazon_callback_uri`, which anybody can write into a link. The browser takes our state
 * there, so it must be this app's own page at Amazon: another app's would pass the state to that app.
 * Of the URL only a known host is kept.
 */
export function readAmazonCallback(given: string, connector: Connector): AmazonCallback {
  const path = confirmPath(connector);
  const address = (given.split('?', 1)[0] ?? '').replace(/\/$/, '');
  const refusal = (): Error => invalidRequest(message('error.badAmazonCallback', { path }));
  if (!address.endsWith(path)) throw refusal();
  const site = address.slice(0, -path.length);
  if (site === '') return { site: undefined, region: undefined };
  if (site === connector.client.endpointBrowserUrl) return { site, region: undefined };
  const host = /^https:\/\/([a-z.-]+)(?::443)?$/i.exec(site)?.[1]?.toLowerCase() ?? '';
  const found = marketplacesOf(connector.type).find((marketplace) => marketplace.host === host);
  const region = OTHER_HOSTS[connector.type]?.includes(host) ? 'eu' : found?.region;
  if (!region && !GUIDE_HOSTS.includes(host)) throw refusal();
  const marketplace = region === 'fe' ? found?.code : undefined;
  return { site: `https://${host}`, region, marketplace };
}

export function confirmPath({ applicationId = '' }: Connector): string {
  return `/apps/authorize/confirm/${applicationId}`;
}
