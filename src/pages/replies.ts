import { hash } from 'node:crypto';
import type { OutgoingHttpHeaders } from 'node:http';
import type { Request, Response } from 'express';
import { GatewayError, reasonOf } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import type { Metrics } from '../common/metrics.js';
import type { Cors } from '../http/cors.js';
import { showsPage } from '../http/origin.js';
import { requestIdOf } from '../http/request-id.js';
import type { HeaderMap, SecurityHeaders } from '../http/security-headers.js';
import { pathOf } from '../http/site.js';
import type { Link, Pages, Views } from './views.js';

const JSON_TYPE = 'application/json; charset=utf-8';
const HTML_TYPE = 'text/html; charset=utf-8';

const TITLES = new Map([
  ['access_denied', 'You were not signed in'],
  ['forbidden_origin', 'That request was refused'],
  ['insufficient_scope', 'This page needs your permission'],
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

interface Page<Name extends keyof Pages> {
  readonly name: Name;
  readonly title: string;
  readonly variables: Pages[Name];
  readonly status?: number;
  readonly headers?: HeaderMap;
  readonly endsPopupWith?: GatewayError | undefined;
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

interface Parts {
  readonly headers: SecurityHeaders;
  readonly cors: Cors;
  readonly views: Views;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

/** Writes every answer that is the gateway's own, each with the headers of its kind. */
export class Responder {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** `body` is a value, or JSON text made earlier. */
  json(req: Request, res: Response, body: object | string, status = 200, extra?: HeaderMap): void {
    const headers = this.#headersOf(req, 'data', extra);
    headers['content-type'] = JSON_TYPE;
    send(res, status, headers, typeof body === 'string' ? body : JSON.stringify(body));
  }

  empty(req: Request, res: Response, status: number, extra?: HeaderMap): void {
    send(res, status, this.#headersOf(req, 'data', extra), '');
  }

  redirect(req: Request, res: Response, status: 302 | 303, location: string): void {
    send(res, status, this.#headersOf(req, 'flow', { location }), '');
  }

  page<Name extends keyof Pages>(req: Request, res: Response, page: Page<Name>): void {
    const { name, title, variables, status = 200 } = page;
    const kind = name === 'account' || name === 'sign-in' ? 'page' : 'flow';
    const headers = this.#headersOf(req, kind, page.headers);
    headers['content-type'] = HTML_TYPE;
    send(
      res,
      status,
      headers,
      this.#parts.views.render(name, title, variables, page.endsPopupWith),
    );
  }

  file(req: Request, res: Response, { type, text, etag }: PublicFile): void {
    const headers = { ...this.#parts.headers.publicFile, 'access-control-allow-origin': '*', etag };
    if (req.headers['if-none-match']?.includes(etag)) res.writeHead(304, headers).end();
    else send(res, 200, { ...headers, 'content-type': type }, text);
  }

  /** Answers a CORS preflight from an allowed origin, and says whether it was one. */
  preflight(req: Request, res: Response): boolean {
    const headers = this.#parts.cors.preflight(req);
    if (headers) this.empty(req, res, 204, headers);
    return headers !== undefined;
  }

  /** A page for a person, JSON for a program. It never throws. */
  error(req: Request, res: Response, thrown: unknown, options: ErrorOptions = {}): void {
    const shown = this.toPublic(req, thrown);
    const { code, status, message, headers: own } = shown;
    if (res.headersSent) return void res.destroy();
    const headers = { ...own, ...options.headers };
    if (!options.json && showsPage(req.headers)) {
      const title = options.title ?? TITLES.get(code) ?? 'Something went wrong';
      const variables = { code, message, action: options.action, requestId: requestIdOf(req) };
      try {
        const endsPopupWith = options.mayEndPopup ? shown : undefined;
        const page = { name: 'error', title, variables, status, headers, endsPopupWith } as const;
        return this.page(req, res, page);
      } catch (error) {
        // A template of the user's own may be broken.
        this.toPublic(req, error);
      }
    }
    this.json(
      req,
      res,
      { ...options.fields, error: code, error_description: message },
      status,
      headers,
    );
  }

  /** What the caller may be told of an error. What was not meant for them goes to the log. */
  toPublic(req: Request, error: unknown): GatewayError {
    const { logger, metrics } = this.#parts;
    metrics.count('error', error instanceof GatewayError ? error.code : 'server_error');
    if (error instanceof GatewayError) return error;
    const { stack } = Object(error) as { stack?: unknown };
    logger.error(
      {
        event: 'request_failed',
        requestId: requestIdOf(req),
        path: pathOf(req.originalUrl),
        reason: reasonOf(error),
        stack,
      },
      'A request failed',
    );
    return new GatewayError('server_error', 500, 'The fault is on our side, and has been logged.');
  }

  #headersOf(req: Request, kind: keyof SecurityHeaders, extra?: HeaderMap): OutgoingHttpHeaders {
    const { headers, cors } = this.#parts;
    // Not a spread: in Node 20, each field added to a spread copy costs a new hidden class.
    return Object.assign(
      { 'x-request-id': requestIdOf(req) },
      headers[kind],
      extra,
      cors.headersFor(req),
    );
  }
}

function send(res: Response, status: number, headers: OutgoingHttpHeaders, body: string): void {
  if (status !== 204) headers['content-length'] = Buffer.byteLength(body);
  res.writeHead(status, headers).end(body);
}
