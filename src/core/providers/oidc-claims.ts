import { isGoogle } from '../../config/parsers/network.js';
import { splitScope } from '../../config/scope.js';
import { isJsonObject, type JsonObject, textOf } from '../util/json.js';
import { type Identity, userOf } from './provider.js';

const GOOGLES_OWN_DOMAINS = ['gmail.com', 'googlemail.com'];

/** What is known of a user after these claims. Absent ones keep their values: some appear only in the ID token. */
export function withClaims(known: Identity, claims: JsonObject, issuer: string): Identity {
  const user = userOf({
    id: known.user.id,
    name: claims.name ?? known.user.name,
    email: claims.email ?? known.user.email,
    postalCode: isJsonObject(claims.address) ? claims.address.postal_code : known.user.postalCode,
  });
  const wasVerified = user.email === known.user.email && known.emailVerified;
  const verified = claims.email_verified ?? wasVerified;
  // Cognito's userinfo sends the boolean as a string. It vouches only for the address beside it.
  const isTrue = verified === true || verified === 'true';
  const emailVerified = isTrue && (wasVerified || textOf(claims.email) !== undefined);
  if (!isGoogle(issuer) || !user.email) return { user, emailVerified };
  const kept = user.email === known.user.email && !claims.hd ? known.isOutsideDomain : undefined;
  return { user, emailVerified, isOutsideDomain: kept ?? isOutsideDomain(user.email, claims) };
}

/**
 * Anybody who once read mail at an address can open a private Google account with it, and keep that
 * account after leaving. Only `hd` says that the domain's owner manages the account.
 */
function isOutsideDomain(email: string, claims: JsonObject): boolean {
  const domain = email.slice(email.lastIndexOf('@') + 1).toLowerCase();
  return !GOOGLES_OWN_DOMAINS.includes(domain) && textOf(claims.hd)?.toLowerCase() !== domain;
}

/** Google reports `email` and `profile` with this before them. */
const GOOGLE_PREFIX = 'https://www.googleapis.com/auth/userinfo.';
/** At Entra, `<API>/.default` stands for all of that API's scopes, and is reported as those. */
const WHOLE_API = /^(.+\/)?\.default$/;
/** Entra may report Graph's scopes with no prefix. */
const GRAPH = 'https://graph.microsoft.com/';
const OPENID_SCOPES = ['openid', 'profile', 'email', 'address', 'phone', 'offline_access'];

export function reportedScope(scope: string | undefined): string[] | undefined {
  return scope ? splitScope(scope.replaceAll(GOOGLE_PREFIX, '')) : undefined;
}

export function covers(granted: readonly string[], wanted: readonly string[]): boolean {
  return wanted.every((name) => isCovered(granted, name));
}

function isCovered(granted: readonly string[], wanted: string): boolean {
  // These two open nothing, and providers differ on whether they report them.
  if (granted.includes(wanted) || wanted === 'openid' || wanted === 'offline_access') return true;
  return WHOLE_API.test(wanted) && granted.some((name) => apiOf(name) === apiOf(wanted));
}

/**
 * Entra refuses `.default` beside any other API scope, and a later login would add those that the
 * first was granted. The login's own scopes come first in `wanted`.
 */
export function scopeToAskFor(wanted: readonly string[]): readonly string[] {
  const wholeApi = wanted.find((name) => WHOLE_API.test(name));
  const scope = wholeApi
    ? wanted.filter((name) => name === wholeApi || OPENID_SCOPES.includes(name))
    : wanted;
  return scope.includes('openid') ? scope : ['openid', ...scope];
}

function apiOf(scope: string): string | undefined {
  if (OPENID_SCOPES.includes(scope)) return undefined;
  return scope.slice(0, scope.lastIndexOf('/') + 1) || GRAPH;
}
