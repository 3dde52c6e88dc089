import { GatewayError, invalidRequest, unavailable } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import type { Metrics } from '../common/metrics.js';
import type { PlainRequest } from '../http/request.js';
import { logFieldsOf, ProviderError } from '../providers/provider-error.js';
import type { ConfiguredProvider } from '../providers/providers.js';
import { AbandonedError } from '../sessions/commit.js';

const LONGEST_QUOTE = 200;
/** Errors that say our request was wrong. They keep their codes; the operator must fix them. */
const OUR_FAULT = ['invalid_scope', 'invalid_request', 'unauthorized_client'];
const NO_CONSENT = ['access_denied', 'login_required', 'consent_required', 'interaction_required'];

/** The user said no at the provider. */
export class CancelledError extends GatewayError {
  constructor(message: string) {
    super('access_denied', 403, message);
  }
}

export function expiredOrForeign(): GatewayError {
  return invalidRequest('This sign-in has expired, or was not begun in this browser.');
}

/** Logs and counts a failed login, and gives the error that the user may see. */
export type LogFailure = (
  request: PlainRequest,
  error: unknown,
  provider?: ConfiguredProvider,
) => unknown;

export function failureLogger(
  defaultProvider: ConfiguredProvider,
  logger: Logger,
  metrics: Metrics,
): LogFailure {
  return (request, error, provider = defaultProvider) => {
    if (error instanceof AbandonedError) {
      logger.info({ event: 'login_abandoned', requestId: request.id }, error.message);
      return error;
    }
    const fromProvider = error instanceof ProviderError;
    const shown = fromProvider ? explain(request.query, error, provider.name) : error;
    const code = shown instanceof GatewayError ? shown.code : 'server_error';
    const details = fromProvider
      ? logFieldsOf(error)
      : shown instanceof GatewayError && { reason: shown.message };
    const needsOperator =
      fromProvider && (OUR_FAULT.includes(code) || error.failure === 'invalid_client');
    metrics.count('login', code);
    logger[needsOperator ? 'error' : code === 'access_denied' ? 'info' : 'warn'](
      {
        event: 'login_failed',
        requestId: request.id,
        provider: provider.id,
        error: code,
        ...details,
      },
      'Sign-in failed',
    );
    return shown;
  };
}

function explain(query: URLSearchParams, error: ProviderError, provider: string): GatewayError {
  switch (error.failure) {
    case 'declined':
      return explainDeclined(error.details.providerError ?? 'an error', query, provider);
    case 'invalid_grant':
      return new GatewayError(
        'invalid_grant',
        400,
        `${provider} no longer accepts this sign-in: it has expired, or was used already.`,
      );
    case 'unverified':
      return new GatewayError(
        'invalid_grant',
        400,
        `The answer from ${provider} could not be verified. The reason has been logged.`,
      );
    case 'invalid_client':
      return unavailable(
        `${provider} does not accept this site's credentials. That has been logged for the people who run it.`,
      );
    case 'invalid_token':
    case 'unavailable':
      return unavailable(`${provider} is not answering. Try again in a moment.`);
  }
}

function explainDeclined(code: string, query: URLSearchParams, provider: string): GatewayError {
  if (NO_CONSENT.includes(code)) {
    return new CancelledError(`The sign-in was cancelled or refused at ${provider}.`);
  }
  const description = query.get('error_description')?.slice(0, LONGEST_QUOTE);
  const message = `${provider} answered with ${code}${description ? `: “${description}”` : '.'}`;
  if (OUR_FAULT.includes(code)) return new GatewayError(code, 400, message);
  return code === 'server_error' || code === 'temporarily_unavailable'
    ? unavailable(message)
    : new GatewayError('invalid_request', 400, message);
}
