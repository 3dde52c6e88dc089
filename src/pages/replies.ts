import { hash } from 'node:crypto';
import { GatewayError, reasonOf } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import type { Metrics } from '../common/metrics.js';
import type { Cors } from '../http/cors.js';
import { showsPage } from '../http/origin.js';
import type { HeaderMap, Reply } from '../http/reply.js';
import type { PlainRequest } from '../http/request.js';
import type { SecurityHeaders } from '../http/security-headers.js';
import type { Link, Pages, RenderOptions, Views } from './views.js';

const JSON_TYPE = 'application/json; charset=utf-8';
const HTML_TYPE = 'text/html; charset=utf-8';

const TITLES = new Map([
  ['access_denied', 'You were not signed in'],
  ['forbidden_origin', 'That request was refused'],
  ['insufficient_scope', 'This page needs your permission'],
  ['insufficient_user_authentication', 'Sign in again to continue'],
  ['wrong_provider', 'This page needs another sign-in'],
  ['invalid_grant', 'Sign-in did not finish'],
  ['invalid_request', 'That did not work'],
  ['invalid_scope', 'Sign-in is not set up correctly'],
  ['login_required', 'Sign in to continue'],
  ['not_found', 'There is no such page'],
  ['temporarily_unavailable', 'Try again in a moment'],
]);

export interface ErrorOptions {
  /** Never a page, whatever the request accepts. */
  readonly json?: boolean;
  readonly title?: string | undefined;
  /** The page may be the last of a popup's login, whose opener must then be told. */
  readonly mayEndPopup?: boolean;
  /** The next step that a page offers. */
  readonly action?: Link | undefined;
  readonly headers?: HeaderMap;
  /** Added to the JSON body. */
  readonly fields?: object;
}

export interface Page<Name extends keyof Pages> extends RenderOptions {
  readonly name: Name;
  readonly title: string;
  readonly variables: Pages[Name];
  readonly status?: number;
  readonly headers?: HeaderMap;
}

/** A file that is the same for every visitor. */
export class PublicFile {
  readonly etag: string;

  constructor(
    readonly type: string,
    readonly text: string,
  ) {
    this.etag = `"${hash('sha256', text, 'base64url').slice(0, 22)}"`;
  }
}

interface Needs {
  readonly headers: SecurityHeaders;
  readonly cors: Cors;
  readonly views: Views;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

/** Makes every response that is the gateway's own, each with the headers of its kind. */
export class Replies {
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** `body` is a value, or JSON text made earlier. */
  json(request: PlainRequest, body: object | string, status = 200, extra?: HeaderMap): Reply {
    const headers = this.#headersOf(request, 'data', extra);
    headers['content-type'] = JSON_TYPE;
    return replyOf(status, headers, typeof body === 'string' ? body : JSON.stringify(body));
  }

  empty(request: PlainRequest, status: number, extra?: HeaderMap): Reply {
    return replyOf(status, this.#headersOf(request, 'data', extra), '');
  }

  redirect(request: PlainRequest, status: 302 | 303, location: string): Reply {
    return replyOf(status, this.#headersOf(request, 'flow', { location }), '');
  }

  page<Name extends keyof Pages>(request: PlainRequest, page: Page<Name>): Reply {
    const { name, title, variables, status = 200 } = page;
    const kind = name === 'account' || name === 'sign-in' ? 'page' : 'flow';
    const headers = this.#headersOf(request, kind, page.headers);
    headers['content-type'] = HTML_TYPE;
    return replyOf(status, headers, this.#needs.views.render(name, title, variables, page));
  }

  file(request: PlainRequest, { type, text, etag }: PublicFile): Reply {
    const headers = { ...this.#needs.headers.publicFile, 'access-control-allow-origin': '*', etag };
    return request.headers['if-none-match']?.includes(etag)
      ? { status: 304, headers, body: '' }
      : replyOf(200, { ...headers, 'content-type': type }, text);
  }

  /** The reply to a CORS preflight from an allowed origin, if the request is one. */
  preflight(request: PlainRequest): Reply | undefined {
    const headers = this.#needs.cors.preflight(request);
    return headers && this.empty(request, 204, headers);
  }

  /** A page for a person, JSON for a program. It never throws. */
  error(request: PlainRequest, thrown: unknown, options: ErrorOptions = {}): Reply {
    const shown = this.toPublic(request, thrown);
    const { code, status, message } = shown;
    const own = Object.entries(shown.headers).map(
      ([name, value]) => [name.toLowerCase(), value] as const,
    );
    const headers = { ...Object.fromEntries(own), ...options.headers };
    if (!options.json && showsPage(request.headers)) {
      const title = options.title ?? TITLES.get(code) ?? 'Something went wrong';
      const variables = { code, message, action: options.action, requestId: request.id };
      const endsPopupWith = options.mayEndPopup ? shown : undefined;
      try {
        return this.page(request, {
          name: 'error',
          title,
          variables,
          status,
          headers,
          endsPopupWith,
        });
      } catch (error) {
        // A template of the user's own may be broken.
        this.toPublic(request, error);
      }
    }
    const body = { ...options.fields, error: code, error_description: message };
    return this.json(request, body, status, headers);
  }

  /** What the caller may be told of an error. What was not meant for them goes to the log. */
  toPublic({ id, path }: PlainRequest, error: unknown): GatewayError {
    const { logger, metrics } = this.#needs;
    metrics.count('error', error instanceof GatewayError ? error.code : 'server_error');
    if (error instanceof GatewayError) return error;
    const { stack } = Object(error) as { stack?: unknown };
    const fields = { event: 'request_failed', requestId: id, path, reason: reasonOf(error), stack };
    logger.error(fields, 'A request failed');
    return new GatewayError('server_error', 500, 'The fault is on our side, and has been logged.');
  }

  #headersOf(
    request: PlainRequest,
    kind: keyof SecurityHeaders,
    extra?: HeaderMap,
  ): Record<string, string> {
    const { headers, cors } = this.#needs;
    // Not a spread: in Node 20, each field added to a spread copy costs a new hidden class.
    return Object.assign(
      { 'x-request-id': request.id },
      headers[kind],
      extra,
      cors.headersFor(request),
    );
  }
}

function replyOf(status: number, headers: Record<string, string>, body: string): Reply {
  if (status !== 204) headers['content-length'] = String(Buffer.byteLength(body));
  return { status, headers, body };
}
