import send from '@fastify/send';
import { Readable } from 'node:stream';
import type { Feature } from '../../core/gateway/feature.js';
import type { FeatureContext } from '../../core/gateway/features.js';
import { showsPage } from '../../core/http/origin.js';
import type { PlainRequest, Reply } from '../../core/http/request.js';
import { isUnder, pathOf } from '../../core/http/site.js';
import { GatewayError, invalidRequest } from '../../core/util/errors.js';
import { message } from '../../core/util/messages.js';
import { LONGEST_UNREAD, whenStalled } from '../../proxy/bounds.js';
import * as files from './files.js';

/** The library streams a file or a range of it. Its validators go by size and time, so they are off. */
const SEND_OPTIONS = {
  dotfiles: 'allow',
  etag: false,
  lastModified: false,
  cacheControl: false,
  contentType: false,
} as const;

/** Serves a built site. Only a page load gets a fallback page; a missing script gets none. */
export function create({ settings, site, headers: { appFile } }: FeatureContext): Feature {
  const { staticDir: root = '', basePath } = settings;

  async function replyWith(
    { method, headers: asked }: PlainRequest,
    original: files.StaticFile,
    status: 200 | 404,
  ): Promise<Reply | undefined> {
    const { file, coding } = await files.bestCoded(root, original, asked['accept-encoding']);
    const etag = await files.entityTagOf(file);
    const headers: Record<string, string> = {
      ...appFile,
      'cache-control': files.cacheControlOf(original.name),
      vary: 'Accept-Encoding',
    };
    // Preconditions and ranges apply only to what would otherwise be a success.
    const conditions = status === 200 ? asked : {};
    if (status === 200) headers.etag = etag;
    if (!files.namesTag(conditions['if-match'] ?? '*', etag, 'strong')) {
      throw invalidRequest(message('error.preconditionFailed'), 412);
    }
    if (files.namesTag(conditions['if-none-match'] ?? '', etag, 'weak')) {
      return { status: 304, headers, body: Readable.from([]) };
    }
    const takesRange = method === 'GET' && (conditions['if-range'] ?? etag) === etag;
    // The library reads only these two fields of a request.
    const request = { method, headers: takesRange ? { range: conditions.range } : {} };
    const path = encodeURIComponent(file.name);
    const result = await send(request as unknown as Readable, path, { ...SEND_OPTIONS, root });
    if (result.statusCode === 416) {
      const range = { 'content-range': `bytes */${file.stats.size}` };
      throw new GatewayError('invalid_request', 416, message('error.rangeOutsideFile'), range);
    }
    if (result.type === 'error' && result.statusCode >= 500) throw result.metadata.error;
    if (result.type !== 'file') return undefined;
    for (const [name, value] of Object.entries<unknown>(result.headers)) {
      headers[name.toLowerCase()] = String(value);
    }
    headers['content-type'] = typeOf(original.name);
    if (coding) headers['content-encoding'] = coding;
    const body = result.stream;
    whenStalled(body, LONGEST_UNREAD, () => body.destroy(new Error('The file was left unread.')));
    return { status: status === 200 ? result.statusCode : status, headers, body };
  }

  /** A later build may have the other form of the path, so the redirect is not kept. */
  function redirect({ url }: PlainRequest, path: string): Reply {
    const segments = path.split('/').map(encodeURIComponent);
    const location = site.prefix + segments.join('/') + url.slice(pathOf(url).length);
    const headers = { ...appFile, location, 'cache-control': 'no-cache' };
    return { status: 301, headers, body: '' };
  }

  async function fallback(request: PlainRequest): Promise<Reply | undefined> {
    const { method, headers, url } = request;
    if (method !== 'GET' && method !== 'HEAD') return undefined;
    const asked = pathOf(site.localOf(url)) || '/';
    const path = decoded(asked);
    if (!asked.startsWith('/') || files.isHidden(path ?? asked)) return undefined;
    const found = path && (await files.findFile(root, path));
    if (found) {
      return typeof found === 'string' ? redirect(request, found) : replyWith(request, found, 200);
    }
    // A reverse proxy that misspells `/verify` would take the fallback's 200 for "let it pass".
    const isForwardAuth = 'x-forwarded-method' in headers || 'x-verify-options' in headers;
    const isReserved = [basePath, '/.well-known'].some((parent) => isUnder(path ?? asked, parent));
    if (!showsPage(headers) || isForwardAuth || isReserved) return undefined;
    const { file, status } = await files.fallbackPage(root);
    return file && replyWith(request, file, status);
  }

  return root ? { fallback } : {};
}

/** Undefined if no file can have this path. Doubled slashes go, or a redirect would name a host. */
function decoded(path: string): string | undefined {
  try {
    const text = decodeURIComponent(path);
    return /[\0\\]/.test(text) ? undefined : text.replace(/\/{2,}/g, '/');
  } catch {
    return undefined;
  }
}

function typeOf(name: string): string {
  // Apple requires this type, and a name without an extension.
  if (name.endsWith('/apple-app-site-association')) return 'application/json';
  const known = send.mime.getType(name) ?? 'application/octet-stream';
  // RFC 9239 has made `application/javascript` obsolete.
  const type = known === 'application/javascript' ? 'text/javascript' : known;
  return /^(text\/|application\/json$)/.test(type) ? `${type}; charset=utf-8` : type;
}
