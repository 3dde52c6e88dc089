import { hash } from 'node:crypto';
import { Readable } from 'node:stream';
import { type Cors, showsPage } from '../core/http/origin.js';
import type { HeaderMap, PlainRequest, Reply } from '../core/http/request.js';
import type { SecurityHeaders } from '../core/http/security-headers.js';
import type { Site } from '../core/http/site.js';
import { GatewayError, reasonOf, RefusedError, unavailable } from '../core/util/errors.js';
import { type Logger, throttled } from '../core/util/logger.js';
import { type Message, message } from '../core/util/messages.js';
import type { Metrics } from '../core/util/metrics.js';
import { wordingFor } from './languages.js';
import type { Link, Pages, ViewOf, Views } from './views.js';

const JSON_TYPE = 'application/json; charset=utf-8';
const HTML_TYPE = 'text/html; charset=utf-8';

const TITLES = new Map([
  ['access_denied', 'title.accessDenied'],
  ['forbidden_origin', 'title.forbiddenOrigin'],
  ['insufficient_role', 'title.insufficientRole'],
  ['insufficient_scope', 'title.insufficientScope'],
  ['insufficient_user_authentication', 'title.recentSignIn'],
  ['wrong_provider', 'title.wrongProvider'],
  ['invalid_grant', 'title.unfinished'],
  ['invalid_request', 'title.invalidRequest'],
  ['invalid_scope', 'title.invalidScope'],
  ['login_required', 'title.loginRequired'],
  ['not_found', 'title.notFound'],
  ['temporarily_unavailable', 'title.unavailable'],
]);

/** The statuses of faults that may pass, whose pages offer to try again. */
const MAY_PASS = [429, 502, 503, 504];

export interface ErrorOptions {
  /** Never a page, whatever the request accepts. */
  readonly json?: boolean;
  readonly title?: Message | undefined;
  /** The page may be the last of a popup's login, whose opener must then be told. */
  readonly mayEndPopup?: boolean;
  /** The next step that a page offers. */
  readonly action?: Link | undefined;
  /** Further steps, and a sentence about them. */
  readonly otherActions?: readonly Link[] | undefined;
  readonly hint?: Message | undefined;
  /** Where a passing fault's page leads if it has no `action`. Default: see `#retryLink`. */
  readonly retryUrl?: string;
  readonly headers?: HeaderMap;
  /** Added to the JSON body. */
  readonly fields?: object;
}

export type Page<Of = Pages> = ViewOf<Of> & {
  readonly status?: number;
  readonly headers?: HeaderMap;
};

type OwnHeaders = Record<string, string>;

interface Dependencies {
  readonly site: Site;
  readonly headers: SecurityHeaders;
  readonly cors: Cors;
  readonly views: Views;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

/** Makes every response that is the gateway's own, each with the headers of its kind. */
export class Responses {
  readonly #deps: Dependencies;
  readonly #throttledLog: Logger;

  constructor(deps: Dependencies) {
    this.#deps = deps;
    this.#throttledLog = throttled(deps.logger);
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

  page<Of = Pages>(request: PlainRequest, page: NoInfer<Page<Of>>): Reply {
    const { views } = this.#deps;
    const { name, status = 200 } = page;
    const translator = views.languages.choose(request);
    const kind = name === 'account' || name === 'sign-in' ? 'page' : 'flow';
    const headers = this.#headersOf(request, kind, page.headers);
    headers['content-type'] = HTML_TYPE;
    headers['content-language'] = translator.locale;
    if (views.languages.offered.length > 1) {
      headers.vary = headers.vary ? `${headers.vary}, Accept-Language` : 'Accept-Language';
    }
    return replyOf(status, headers, views.render(page, translator, request.uiLocales));
  }

  /** Serves a file that is the same for every visitor. */
  file(type: string, content: string | Buffer): (request: PlainRequest) => Reply {
    const etag = `"${hash('sha256', content, 'base64url').slice(0, 22)}"`;
    const isText = typeof content === 'string';
    const ofKind = this.#deps.headers[isText ? 'publicFile' : 'image'];
    const shared = { ...ofKind, 'access-control-allow-origin': '*', etag };
    const full = {
      ...shared,
      'content-type': type,
      'content-length': String(Buffer.byteLength(content)),
    };
    return ({ headers }) => {
      const isCurrent = headers['if-none-match']?.includes(etag);
      if (isCurrent) return { status: 304, headers: shared, body: '' };
      const body = isText ? content : Readable.from([content], { objectMode: false });
      return { status: 200, headers: full, body };
    };
  }

  /** The reply to a CORS preflight from an allowed origin, if the request is one. */
  preflight(request: PlainRequest): Reply | undefined {
    const headers = this.#deps.cors.preflight(request);
    return headers && this.empty(request, 204, headers);
  }

  /** A page for a person, JSON for a program. It never throws. */
  error(request: PlainRequest, thrown: unknown, options: ErrorOptions = {}): Reply {
    const shown = this.toPublic(request, thrown);
    const { code, status, wording } = shown;
    const own = Object.entries(shown.headers).map(
      ([name, value]) => [name.toLowerCase(), value] as const,
    );
    const headers = { ...Object.fromEntries(own), ...options.headers };
    if (!options.json && showsPage(request.headers)) {
      if (!request.hasFailureLine) {
        this.#throttledLog[status >= 500 ? 'warn' : 'info'](
          { event: 'error_page', ...request.failureFields(thrown), status, error: code },
          'An error page was shown',
        );
      }
      const title = options.title ?? message(TITLES.get(code) ?? 'title.other');
      const variables = {
        code,
        message: wordingFor(shown),
        messageId: typeof wording === 'object' ? wording.id : undefined,
        action:
          options.action ??
          (MAY_PASS.includes(status) ? this.#retryLink(request, options) : undefined),
        otherActions: options.otherActions ?? [],
        hint: options.hint,
        requestId: request.id,
      };
      const endsPopupWith = options.mayEndPopup ? shown : undefined;
      const page: Page = { name: 'error', title, variables, status, headers, endsPopupWith };
      try {
        return this.page(request, page);
      } catch (error) {
        // A template of the user's own may be broken.
        this.toPublic(request, error);
      }
    }
    const body = { ...options.fields, error: code, error_description: shown.message };
    return this.json(request, body, status, headers);
  }

  /** An error's text in the language of the request's pages. */
  translate(request: PlainRequest, error: GatewayError): string {
    return this.#deps.views.languages.choose(request).resolve(wordingFor(error)) as string;
  }

  /** What the caller may be told of an error. What was not meant for them goes to the log. */
  toPublic(request: PlainRequest, error: unknown): GatewayError {
    const { logger, metrics } = this.#deps;
    metrics.count('error', error instanceof GatewayError ? error.code : 'server_error');
    if (error instanceof RefusedError) return unavailable(message('error.gatewayStopped'));
    if (error instanceof GatewayError) return error;
    const { stack } = Object(error) as { stack?: unknown };
    const fields = { path: request.path, reason: reasonOf(error), stack };
    logger.error(
      { event: 'request_failed', ...request.failureFields(error), ...fields },
      'A request failed',
    );
    return new GatewayError('server_error', 500, message('error.server'));
  }

  /**
   * A link, so no form is ever sent again: a POST leads back to the page that sent it. The empty URL
   * is the page's own, also behind forward auth, and keeps a callback's code out of the page.
   */
  #retryLink({ method, headers }: PlainRequest, { retryUrl }: ErrorOptions): Link {
    const { site } = this.#deps;
    const url = retryUrl ?? (method === 'GET' || method === 'HEAD' ? '' : undefined);
    if (url !== undefined) return { label: message('action.tryAgain'), url };
    const form = site.parseVisitedUrl(headers.referer ?? '') ?? site.home;
    return { label: message('action.goBackAndRetry'), url: form };
  }

  #headersOf(request: PlainRequest, kind: keyof SecurityHeaders, extra?: HeaderMap): OwnHeaders {
    const { headers, cors } = this.#deps;
    // Not a spread: in Node 20, each field added to a spread copy costs a new hidden class.
    const own = { 'x-request-id': request.id };
    return Object.assign(own, headers[kind], extra, cors.headersFor(request));
  }
}

function replyOf(status: number, headers: OwnHeaders, body: string): Reply {
  if (status !== 204) headers['content-length'] = String(Buffer.byteLength(body));
  return { status, headers, body };
}
