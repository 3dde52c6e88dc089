import { hash } from 'node:crypto';
import { GatewayError } from '../../common/errors.js';
import { sameSecret } from '../../common/random.js';
import type { PlainRequest } from '../../http/request.js';

const digestOf = (key: string): string => hash('sha256', key);

/** Gives the name of the key that a request brings, or throws. The name is fit for the log. */
export type Authenticate = (request: PlainRequest) => string;

export function authenticator(keys: readonly string[]): Authenticate {
  // Digests all have one length, so a comparison does not tell how long a key is.
  const digests = keys.map(digestOf);
  return ({ headers }) => {
    if (headers.origin !== undefined || headers['sec-fetch-site'] !== undefined) {
      throw new GatewayError(
        'forbidden_origin',
        403,
        'The admin API is not for browsers. Call it from your backend, without Origin or Sec-Fetch-Site.',
      );
    }
    const given = digestOf(/^Bearer +(.+)$/i.exec(headers.authorization ?? '')?.[1] ?? '');
    if (digests.some((digest) => sameSecret(digest, given))) return given.slice(0, 8);
    throw new GatewayError('invalid_token', 401, 'Send Authorization: Bearer <LWA_ADMIN_KEY>.', {
      'WWW-Authenticate': 'Bearer',
    });
  };
}
