import { inEnglish, type Message, message as messageOf } from './messages.js';

/**
 * The ES module and the CommonJS build can both be loaded in one process, each with its own classes.
 * A mark lets `instanceof` recognise the other build's errors.
 */
function recogniseAcrossBuilds(errorClass: { prototype: object }, name: string): void {
  const mark = Symbol.for(`lwa-gateway.${name}`);
  Object.defineProperty(errorClass.prototype, mark, { value: true });
  Object.defineProperty(errorClass, Symbol.hasInstance, {
    value(this: unknown, value: unknown): boolean {
      // Subclasses inherit this function, and must keep their ordinary meaning.
      if (this === errorClass) return mark in Object(value);
      return Function.prototype[Symbol.hasInstance].call(this, value);
    },
  });
}

/** An app in plain JavaScript may give an error anything as its message. */
function isMessage(given: unknown): given is Message {
  const { id, values } = Object(given) as Partial<Message>;
  return typeof id === 'string' && typeof values === 'object';
}

/** A request that cannot be served. Its `message` is English, and safe to show to the caller. */
export class GatewayError extends Error {
  override readonly name: string = 'GatewayError';
  /** An OAuth-style code, such as `login_required` or `temporarily_unavailable`. */
  readonly code: string;
  /** The HTTP status to respond with. Express's error handler uses it. */
  readonly status: number;
  /** Headers that belong on the response, such as `Retry-After`. Express's error handler sends them. */
  readonly headers: Readonly<Record<string, string>>;
  /** What a page shows: a message that it translates, or the app's own text as it was given. */
  readonly wording: Message | string;

  constructor(
    code: string,
    status: number,
    message: Message | string,
    headers: Record<string, string> = {},
  ) {
    super(isMessage(message) ? inEnglish(message) : message);
    this.wording = isMessage(message) ? message : this.message;
    this.code = code;
    this.status = status;
    this.headers = headers;
  }

  /** The error as JSON, with its status and headers. Hono's error handler calls this. */
  getResponse(): Response {
    const { code, message, status, headers } = this;
    return Response.json({ error: code, error_description: message }, { status, headers });
  }
}

/** Throw this from `onLogin` to refuse a sign-in. The user sees the message. */
export class AccessDeniedError extends GatewayError {
  override readonly name = 'AccessDeniedError';
  /** Where to send the browser in place of the 403 page. It is checked as any `return_to` is. */
  readonly redirectTo: string | undefined;

  constructor(
    message: Message | string = messageOf('error.accountRefused'),
    options: { redirectTo?: string | undefined } = {},
  ) {
    super('access_denied', 403, message);
    this.redirectTo = options.redirectTo;
  }
}

/**
 * The gateway will not go on with these settings, because a durable record could be lost or missed.
 * The message has the cause and the fix. It is for the operator, and no browser is shown it.
 */
export class RefusedError extends GatewayError {
  constructor(message: string) {
    super('temporarily_unavailable', 503, message, { 'Retry-After': '1' });
  }
}

/** Settings that cannot work. The message lists every problem and holds no secret. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';
  /** One entry a problem: the setting's name, what is wrong, and the fix. */
  readonly problems: readonly string[];

  constructor(problems: readonly string[]) {
    super(['lwa-gateway cannot use these settings:', ...problems].join('\n  - '));
    this.problems = problems;
  }
}

recogniseAcrossBuilds(GatewayError, 'GatewayError');
recogniseAcrossBuilds(AccessDeniedError, 'AccessDeniedError');
recogniseAcrossBuilds(ConfigError, 'ConfigError');

const CAUSES = new WeakMap<object, string>();

/** Notes what lies behind an error, for the log. Neither the user nor the app is told. */
export function withCause<T extends Error>(error: T, cause: string): T {
  CAUSES.set(error, cause);
  return error;
}

export function causeOf(error: unknown): string {
  return CAUSES.get(error as object) ?? reasonOf(error);
}

/** The response to any outage: try again, and keep the cookie. */
export function unavailable(message: Message | string, retryAfterMs = 1000): GatewayError {
  return new GatewayError('temporarily_unavailable', 503, message, {
    'Retry-After': String(Math.max(1, Math.ceil(retryAfterMs / 1000))),
  });
}

export function invalidRequest(message: Message | string, status = 400): GatewayError {
  return new GatewayError('invalid_request', status, message);
}

export function notFound(): GatewayError {
  return new GatewayError('not_found', 404, messageOf('error.notFound'));
}

/** An app's OAuth library expects the header of RFC 6750, section 3. */
export function loginRequired(isApp = false): GatewayError {
  const headers = isApp ? { 'WWW-Authenticate': 'Bearer error="invalid_token"' } : undefined;
  return new GatewayError('login_required', 401, messageOf('error.loginRequired'), headers);
}

/** An error's own words, without its `cause` or other fields, where libraries keep tokens. */
export function reasonOf(error: unknown): string {
  if (typeof error !== 'object' || error === null) return String(error);
  const { message, code } = error as { message?: unknown; code?: unknown };
  if (typeof message === 'string' && message !== '') return message;
  return typeof code === 'string' ? code : 'unknown error';
}
