import { GatewayError, invalidRequest, unavailable } from '../common/errors.js';
import { textOf } from '../common/json.js';
import { readFields } from '../http/body.js';
import { requestIdOf } from '../http/request-id.js';
import { logFieldsOf, ProviderError } from '../providers/provider-error.js';
import type { User } from '../providers/provider.js';
import type { Handler } from '../routes/parts.js';

/** `GET /profile` */
export const sessionProfile: Handler = async (req, res, { guard, profiles, respond }) => {
  respond.json(req, res, answerFor(await profiles.userOf(await guard.requireSession(req))));
};

/** `POST /profile`: for a token that the caller holds already. It makes no session. */
export const tokenProfile: Handler = async (req, res, { rateLimit, provider, respond, logger }) => {
  await rateLimit.count(req);
  const token = textOf((await readFields(req)).access_token);
  if (!provider.inspect) throw invalidRequest(`Tokens cannot be looked up at ${provider.name}.`);
  if (!token) throw invalidRequest('Send JSON such as {"access_token":"Atza|…"}.');
  try {
    respond.json(req, res, answerFor(await provider.inspect(token)));
  } catch (error) {
    if (!(error instanceof ProviderError)) throw error;
    if (error.failure === 'invalid_token') {
      throw new GatewayError(
        'invalid_token',
        401,
        'The token has expired, or was not issued to this site.',
      );
    }
    logger.warn(
      { event: 'profile_failed', requestId: requestIdOf(req), ...logFieldsOf(error) },
      'A token could not be looked up',
    );
    throw unavailable(`${provider.name} is not answering. Try again in a moment.`);
  }
};

/** In the names of Amazon's script. */
function answerFor({ id, name, email, postalCode }: User): object {
  return {
    success: true,
    profile: { CustomerId: id, Name: name, PrimaryEmail: email, PostalCode: postalCode },
  };
}
