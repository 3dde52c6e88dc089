// Verifies the tokens that an OpenID provider signs, against the public keys that it publishes.
import type { JWTVerifyResult } from 'jose';
import { createRemoteJWKSet, customFetch } from 'jose/jwks/remote';
import { jwtVerify } from 'jose/jwt/verify';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ServerMetadata } from 'openid-client';
import { SECOND } from '../util/clock.js';
import { reasonOf } from '../util/errors.js';
import { isJsonObject, parseJsonObject, textOf } from '../util/json.js';
import { CLOCK_TOLERANCE, unverified } from './oauth.js';
import { type LogoutNotice, ProviderError } from './provider.js';
import type { Transport } from './transport.js';

const BETWEEN_KEY_READS = SECOND;
const LONGEST_REASON = 200;
const LOGOUT_EVENT = 'http://schemas.openid.net/event/backchannel-logout';
/** The explicit type is only recommended, and Keycloak sent plain `JWT` until 2024. */
const LOGOUT_TYPE = /^(application\/)?(logout\+)?jwt$/i;

/** Checks a token's signature, issuer, audience and age. */
export type Verify = (token: string) => Promise<JWTVerifyResult>;

export function tokenVerifier(
  { issuer, jwks_uri: keysUrl = '' }: ServerMetadata,
  algorithms: string[],
  audience: string,
  transport: Transport,
): Verify {
  let keysReadAt = -Infinity;
  const keys = createRemoteJWKSet(new URL(keysUrl), {
    // jose's own cooldown would refuse a token that is signed with a key just published.
    cooldownDuration: 0,
    // Anybody can post a logout token with an unknown key id, so reads are spaced out; jose lets
    // all who wait share one. Keys that cannot be had are an outage, not a bad signature.
    async [customFetch](url, { headers }) {
      const wait = keysReadAt + BETWEEN_KEY_READS - performance.now();
      if (wait > 0) await sleep(wait);
      keysReadAt = performance.now();
      const { status, content } = await transport.fetch(url, {
        headers: Object.fromEntries(headers),
      });
      const body = parseJsonObject(content);
      if (status === 200 && Array.isArray(body?.keys)) return Response.json(body);
      const message = `The provider's jwks_uri responded with ${status} and no keys.`;
      throw new ProviderError('unavailable', message);
    },
  });
  const times = { maxTokenAge: '5 minutes', clockTolerance: CLOCK_TOLERANCE };
  return (token) =>
    jwtVerify(token, keys, { issuer, audience, algorithms, ...times }).catch((error: unknown) => {
      if (error instanceof ProviderError) throw error;
      const { claim = '', reason } = error as { claim?: string; reason?: string };
      const isAboutTime = reason === 'check_failed' && ['iat', 'exp', 'nbf'].includes(claim);
      // jose quotes the name of an unknown `crit` header, which the sender chooses.
      throw unverified(reasonOf(error).slice(0, LONGEST_REASON), isAboutTime);
    });
}

/**
 * OpenID Connect Back-Channel Logout 1.0, section 2.6. `exp` holds if it is there: it became
 * required only in the errata, and `iat` limits the token's age without it.
 */
export function logoutNoticeOf({
  payload: claims,
  protectedHeader,
}: JWTVerifyResult): LogoutNotice {
  const [id, userId, providerSession] = [claims.jti, claims.sub, claims.sid].map(textOf);
  if (!LOGOUT_TYPE.test(protectedHeader.typ ?? 'jwt')) {
    throw unverified('the typ header is not that of a logout token');
  }
  if (!isJsonObject(claims.events) || !isJsonObject(claims.events[LOGOUT_EVENT])) {
    throw unverified('the logout token has no logout event');
  }
  if ('nonce' in claims) throw unverified('a logout token may not have a nonce');
  if (!id) throw unverified('the logout token has no jti');
  if (!userId && !providerSession) throw unverified('the logout token has neither sub nor sid');
  return { id, userId, providerSession };
}
