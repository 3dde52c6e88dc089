import express, { type RequestHandler } from 'express';
import { invalidRequest } from '../common/errors.js';
import { isNavigation } from '../http/origin.js';
import { pathOf } from '../http/site.js';
import type { Parts } from '../routes/parts.js';

/** Serves a built SPA. A navigation to a path with no file gets `index.html`; nothing else does. */
export function staticFiles(folder: string, { site, headers }: Parts): RequestHandler {
  const serve = express.static(folder, {
    dotfiles: 'ignore',
    // Its redirect to a folder's last slash would be built from the request, not the base URL.
    redirect: false,
    setHeaders: (res) => res.setHeaders(new Map(Object.entries(headers.appFile))),
  });
  return (req, res, next) => {
    const { url } = req;
    const path = pathOf(site.localOf(req.originalUrl)) || '/';
    const mayFallBack = isNavigation(req.method, req.headers) && !/\/(\.|%2e)/i.test(path);
    const tryPaths = ([first, ...others]: readonly string[], error?: unknown): void => {
      req.url = error || !first ? url : first;
      if (error || !first) next(asRefusal(error));
      else serve(req, res, (failure?: unknown) => tryPaths(others, failure));
    };
    tryPaths(mayFallBack ? [path, `${path}/index.html`, '/index.html'] : [path]);
  };
}

/** A precondition or a range that a file does not meet is the caller's fault, not a 500. */
function asRefusal(error: unknown): unknown {
  const { status } = Object(error) as { status?: unknown };
  return status === 412 || status === 416
    ? invalidRequest('The file does not meet the precondition or range asked for.', status)
    : error;
}
