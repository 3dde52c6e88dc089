import { GatewayError, invalidRequest, unavailable } from '../common/errors.js';
import { textOf } from '../common/json.js';
import { readFields } from '../http/body.js';
import { requestIdOf } from '../http/request-id.js';
import { logFieldsOf, ProviderError } from '../providers/provider-error.js';
import type { Handler } from '../routes/parts.js';

/** `POST /backchannel-logout`: the provider says that a user has signed out there. */
export const backchannelLogout: Handler = async (req, res, parts) => {
  const { provider, providerLogouts, rateLimit, respond, logger } = parts;
  if (!provider.readLogoutNotice) {
    throw new GatewayError('not_found', 404, `${provider.name} has no back-channel logout.`);
  }
  const token = textOf((await readFields(req)).logout_token);
  if (!token) throw invalidRequest('Send a form with logout_token.');
  const notice = await provider.readLogoutNotice(token).catch(async (error: unknown) => {
    if (!(error instanceof ProviderError)) throw error;
    // Only refusals count: a provider may sign many users out at once, but nobody may fill the log.
    if (error.failure !== 'unavailable') await rateLimit.count(req);
    const fields = {
      event: 'logout_token_refused',
      requestId: requestIdOf(req),
      ...logFieldsOf(error),
    };
    logger.warn(fields, 'A back-channel logout was not applied');
    throw error.failure === 'unavailable'
      ? unavailable("The provider's keys cannot be fetched. Try again in a moment.")
      : invalidRequest('The logout token could not be verified.');
  });
  if (!(await providerLogouts.apply(notice))) {
    throw invalidRequest('The logout token has been used already.');
  }
  respond.empty(req, res, 200, {});
};
