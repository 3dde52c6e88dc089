import { randomUUID } from 'node:crypto';

/** The `Server` header, by which `signIn` knows that it is not talking to a real provider. */
export const SERVER_NAME = 'lwa-gateway-emulator';
/** Repeats an error page's message, percent-encoded, for callers that are not browsers. */
export const PROBLEM_HEADER = 'x-emulator-problem';

const OAUTH_STATUSES: Readonly<Record<string, number>> = {
  invalid_client: 401,
  insufficient_scope: 401,
  ServerError: 500,
  temporarily_unavailable: 503,
};

/** A response that is decided but not sent, so that it can be held back. */
export interface Reply {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string | Buffer;
}

/** Thrown by a check that ends the request with this reply. */
export class EarlyReply extends Error {
  constructor(readonly reply: Reply) {
    super(`Refused with status ${reply.status}`);
  }
}

export function json(value: object, status = 200, headers: Reply['headers'] = {}): Reply {
  const own = {
    'Content-Type': 'application/json;charset=UTF-8',
    'X-Amzn-RequestId': randomUUID(),
  };
  return { status, headers: { ...own, ...headers }, body: JSON.stringify(value) };
}

/** After a form. */
export function seeOther(location: string, headers: Reply['headers'] = {}): Reply {
  return { status: 303, headers: { Location: location, ...headers } };
}

/** Sends the browser to the app, keeping any query that its URL has. A null field is left out. */
export function sendToApp(url: string, fields: Record<string, string | null>): Reply {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(fields)) if (value !== null) query.set(name, value);
  const { href } = new URL(url);
  const location = `${href}${href.includes('?') ? '&' : '?'}${query.toString()}`;
  return { status: 302, headers: { Location: location } };
}

/** An error of Login with Amazon. */
export function oauthError(error: string, description: string, status?: number): EarlyReply {
  const body = { error, error_description: description, request_id: randomUUID() };
  const headers = { 'X-Amzn-RequestId': body.request_id };
  return new EarlyReply(json(body, status ?? OAUTH_STATUSES[error] ?? 400, headers));
}

export function adsError(status: number, details: string, headers = {}): EarlyReply {
  const code = status === 401 ? 'UNAUTHORIZED' : String(status);
  const body = { code, details, requestId: randomUUID() };
  return new EarlyReply(json(body, status, { 'X-Amzn-RequestId': body.requestId, ...headers }));
}

const SELLERS_ERRORS = {
  400: ['InvalidInput', {}],
  403: ['Unauthorized', { 'x-amzn-ErrorType': 'AccessDeniedException' }],
  404: ['NotFound', {}],
  429: ['QuotaExceeded', { 'x-amzn-ErrorType': 'TooManyRequestsException' }],
} as const;

/** An error of the Selling Partner API. */
export function sellersError(
  status: keyof typeof SELLERS_ERRORS,
  message: string,
  details = '',
): EarlyReply {
  const [code, headers] = SELLERS_ERRORS[status];
  return new EarlyReply(json({ errors: [{ code, message, details }] }, status, headers));
}
