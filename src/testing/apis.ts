// Just enough of the Ads and Selling Partner APIs to prove each kind of token.
import { hash } from 'node:crypto';
import { isJsonObject, type JsonObject } from '../core/util/json.js';
import { type Customer, type Marketplace, marketplaceOf } from './accounts.js';
import type { Call, Routes } from './call.js';
import type { AccessToken, Grant } from './grants.js';
import { adsError, json, sellersError } from './replies.js';
import { isAdsScope } from './scopes.js';

export const API_ROUTES: Routes = {
  'GET /v2/profiles': (call) => json(requireAdsProfiles(call)),

  // As at Amazon, it does not give the seller's id.
  'GET /sellers/v1/marketplaceParticipations'(call) {
    const { seller } = requireSellerGrant(call);
    const payload = seller.countries.map(marketplaceOf).map((marketplace) => ({
      marketplace: {
        id: marketplace.id,
        name: marketplace.domain.replace('a', 'A'),
        countryCode: marketplace.country,
        defaultCurrencyCode: marketplace.currency,
        defaultLanguageCode: marketplace.language,
        domainName: `www.${marketplace.domain}`,
      },
      participation: { isParticipating: true, hasSuspendedListings: false },
      storeName: seller.name,
    }));
    return json({ payload });
  },

  'POST /tokens/2021-03-01/restrictedDataToken'(call) {
    const grant = requireSellerGrant(call);
    const asked = call.body.restrictedResources;
    const list: unknown[] = Array.isArray(asked) ? asked : [];
    if (list.length === 0 || list.length > 50 || !list.every(isResource)) {
      throw sellersError(400, 'restrictedResources must list 1 to 50 of { method, path }.');
    }
    const restrictedTo = list.map(({ method, path }) => `${method} ${path}`);
    const restrictedDataToken = call.grants.issueAccessToken(grant, { restrictedTo });
    return json({ restrictedDataToken, expiresIn: call.grants.tokenLifetimeSeconds });
  },

  'GET /notifications/v1/destinations'(call) {
    const { grant } = requireToken(call);
    const scopes = grant.kind === 'grantless' ? grant.scopes : [];
    if (!scopes.includes('sellingpartnerapi::notifications')) throw denied();
    return json({ payload: [] });
  },
};

function isResource(one: unknown): one is { method: string; path: string } {
  return isJsonObject(one) && typeof one.method === 'string' && typeof one.path === 'string';
}

function adsProfile(customer: Customer, marketplace: Marketplace): JsonObject {
  const digest = hash('sha256', `${customer.id} ${marketplace.id}`, 'buffer');
  return {
    profileId: digest.readUIntBE(0, 6),
    // The Ads API writes UK where ISO 3166 has GB.
    countryCode: marketplace.country.replace('GB', 'UK'),
    currencyCode: marketplace.currency,
    timezone: marketplace.timezone,
    accountInfo: {
      marketplaceStringId: marketplace.id,
      id: `A${digest.toString('hex', 6, 12).toUpperCase()}`,
      type: 'seller',
      name: `${customer.name ?? customer.key} ${marketplace.country}`,
      validPaymentMethod: true,
    },
  };
}

/** A token is good in every region, and each has only its own profiles. */
export function requireAdsProfiles(call: Call): JsonObject[] {
  const { grants, headers, bearerToken = '', region = 'na' } = call;
  const grant = grants.accessTokens.find(bearerToken)?.grant;
  if (!grant) throw adsError(401, 'Authentication failed');
  if (grant.kind !== 'customer' || !grant.scopes.some(isAdsScope)) {
    throw adsError(401, 'The access token has no advertising scope.');
  }
  const clientId = headers['amazon-advertising-api-clientid'] ?? headers['amazon-ads-clientid'];
  if (clientId !== grant.clientId) {
    throw adsError(401, "Amazon-Advertising-API-ClientId is missing, or not the token's client.");
  }
  call.throttle.take(`${grant.customer.id} ${region}`, call.operation);
  return (grant.customer.advertisesIn ?? ['US', 'CA', 'DE', 'JP'])
    .map(marketplaceOf)
    .filter((marketplace) => marketplace.region === region)
    .map((marketplace) => adsProfile(grant.customer, marketplace));
}

/** The Selling Partner API says 403 for everything, and only `details` tells the causes apart. */
function denied(details = ''): Error {
  return sellersError(403, 'Access to requested resource is denied.', details);
}

function requireToken(call: Call): AccessToken {
  const { accessTokens } = call.grants;
  const token = call.headers['x-amz-access-token']?.toString();
  if (!token) throw denied('Access token is missing in the request header.');
  if (call.clock() >= (accessTokens.peek(token)?.expiresAt ?? Infinity)) {
    throw denied('The access token you provided has expired.');
  }
  const found = accessTokens.find(token);
  if (!found) throw denied('The access token you provided is revoked, malformed or invalid.');
  const { grant, secret = '' } = found;
  if (call.expiredSecrets.has(secret)) {
    throw denied('The LWA secret token you provided has expired.');
  }
  const account = grant.kind === 'seller' ? grant.seller.id : grant.clientId;
  call.throttle.take(account ?? '', call.operation);
  return found;
}

/** A consent covers one region, and a restricted data token only what it was made for. */
export function requireSellerGrant(call: Call): Grant & { kind: 'seller' } {
  const { grant, restrictedTo } = requireToken(call);
  if (grant.kind !== 'seller') throw denied();
  if (call.region && call.region !== grant.seller.region) throw denied();
  if (restrictedTo && !restrictedTo.includes(call.operation)) throw denied();
  return grant;
}
