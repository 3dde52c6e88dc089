import { type JsonObject, parseJsonObject } from '../core/util/json.js';

/** These let their holder call `/user/profile`. */
export const PROFILE_SCOPES = new Map([
  ['profile', 'Your name and e-mail address'],
  ['profile:user_id', 'Your customer id'],
  ['postal_code', 'Your postal code'],
]);

const ADS_SCOPE = /^(advertising::|cpc_advertising:)[\w:]+$/;

/** What a seller app can ask for with no seller's consent. */
export const GRANTLESS_SCOPES = [
  'sellingpartnerapi::notifications',
  'sellingpartnerapi::client_credential:rotation',
  'sellingpartnerapi::migration',
];

/** Amazon adds scopes to its APIs all the time, so whole families are taken. */
const API_SCOPES: readonly (readonly [pattern: RegExp, meaning: string])[] = [
  [ADS_SCOPE, 'Your advertising account'],
  [/^alexa:[\w:]+$/, 'Your Alexa account'],
  [/^music::[\w:]+$/, 'Your music account'],
  [/^payments:[\w:]+$/, 'Your payment details'],
];

/** What a scope shares, in the customer's words. Undefined for a scope that does not exist. */
export function describeScope(scope: string): string | undefined {
  return PROFILE_SCOPES.get(scope) ?? API_SCOPES.find(([pattern]) => pattern.test(scope))?.[1];
}

/** Whether a scope lets its holder call the Ads API. */
export function isAdsScope(scope: string): boolean {
  return ADS_SCOPE.test(scope);
}

/** A list or space-separated text, as a list without repeats. */
export function scopeList(scope: string | readonly string[]): string[] {
  return [...new Set(typeof scope === 'string' ? scope.split(' ').filter(Boolean) : scope)];
}

/** The scopes that `scope_data` lets the customer untick. Undefined if it is not a JSON object. */
export function optionalScopesOf(query: URLSearchParams): string[] | undefined {
  const data = parseJsonObject(query.get('scope_data') ?? '{}');
  const isOptional = (scope: string): boolean =>
    (Object(data?.[scope]) as JsonObject).essential === false;
  return data && scopeList(query.get('scope') ?? '').filter(isOptional);
}
