import type { Readable } from 'node:stream';
import { invalidRequest } from '../common/errors.js';
import { isNavigation } from '../http/origin.js';
import type { HeaderMap, Reply } from '../http/reply.js';
import type { PlainRequest } from '../http/request.js';
import { pathOf, type Site } from '../http/site.js';

/** Serves a built SPA. A navigation to a path with no file gets `index.html`; nothing else does. */
export function staticFiles(
  folder: string,
  site: Site,
  securityHeaders: HeaderMap,
): (request: PlainRequest) => Promise<Reply | undefined> {
  let library: Promise<{ default: typeof import('@fastify/send') }> | undefined;

  async function fileAt(
    { method, headers }: PlainRequest,
    path: string,
  ): Promise<Reply | undefined> {
    const { default: send } = await (library ??= import('@fastify/send'));
    // The library reads only these two fields of a request.
    const asked = { method, headers } as unknown as Readable;
    const result = await send(asked, path, { root: folder, dotfiles: 'ignore' });
    const { statusCode: status, stream } = result;
    if (status === 412 || status === 416) {
      throw invalidRequest('The file does not meet the precondition or range asked for.', status);
    }
    if (result.type === 'error' && status >= 500) throw result.metadata.error;
    if (result.type !== 'file') return undefined;
    const own = Object.entries<unknown>(result.headers).map(([name, value]) => [
      name.toLowerCase(),
      // RFC 9239 has made the older name obsolete.
      String(value).replace(/^application\/javascript/, 'text/javascript'),
    ]);
    return {
      status,
      headers: { ...securityHeaders, ...(Object.fromEntries(own) as HeaderMap) },
      body: stream,
    };
  }

  return async (request) => {
    const { method, headers, url } = request;
    if (method !== 'GET' && method !== 'HEAD') return undefined;
    const path = pathOf(site.localOf(url)) || '/';
    const mayFallBack = isNavigation(method, headers) && !/\/(\.|%2e)/i.test(path);
    for (const candidate of mayFallBack ? [path, `${path}/index.html`, '/index.html'] : [path]) {
      const reply = await fileAt(request, candidate);
      if (reply) return reply;
    }
    return undefined;
  };
}
