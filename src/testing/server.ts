import type { IncomingMessage, ServerResponse } from 'node:http';
import { parseJsonObject } from '../core/util/json.js';
import { REGIONS } from './accounts.js';
import { API_ROUTES } from './apis.js';
import type { Call, Routes, State } from './call.js';
import { Mistake } from './ensure.js';
import type { Endpoint, Fault } from './faults.js';
import { pushRecent } from './grants.js';
import { problemPage } from './layout.js';
import { authorizeError, LOGIN_ROUTES } from './login.js';
import { EarlyReply, oauthError, type Reply, SERVER_NAME } from './replies.js';
import { DOWNLOAD_ROUTES, REPORT_ROUTES } from './reports.js';
import { SELLER_ROUTES } from './seller-central.js';
import { tooManyRequests } from './throttling.js';
import { TOKEN_ROUTES } from './tokens.js';

const BODY_LIMIT = 16 * 1024;

const APIS: Routes = { ...API_ROUTES, ...REPORT_ROUTES };
const ROUTES: Routes = {
  ...LOGIN_ROUTES,
  ...TOKEN_ROUTES,
  ...SELLER_ROUTES,
  ...APIS,
  ...DOWNLOAD_ROUTES,
};

/** Amazon's own routes. They are logged, and can be made to fail. */
const ENDPOINTS: Readonly<Record<string, Endpoint>> = {
  'GET /ap/oa': 'authorize',
  'POST /auth/o2/token': 'token',
  'GET /auth/o2/tokeninfo': 'tokeninfo',
  'GET /user/profile': 'profile',
  'GET /apps/authorize/consent': 'consent',
  'GET /apps/authorize/confirm/:id': 'confirm',
  ...Object.fromEntries(Object.keys(APIS).map((route) => [route, 'api'])),
};

function findRoute(routes: Routes, operation: string): string | undefined {
  return [operation, operation.replace(/[^/]+$/, ':id')].find((route) => route in routes);
}

async function readBody(request: IncomingMessage): Promise<string> {
  let text = '';
  for await (const chunk of request.setEncoding('utf8') as AsyncIterable<string>) {
    if (text.length <= BODY_LIMIT) text += chunk;
  }
  if (Buffer.byteLength(text) <= BODY_LIMIT) return text;
  throw oauthError('invalid_request', `The body is over ${BODY_LIMIT} bytes.`, 413);
}

async function readCall(state: State, request: IncomingMessage): Promise<Call> {
  const { headers, url = '' } = request;
  const method = request.method === 'HEAD' ? 'GET' : String(request.method);
  const [path = ''] = url.replace(/^\/auth\/O2\//, '/auth/o2/').split('?');
  // An API call names its region by a prefix, or by Amazon's own host if its socket was sent here.
  const unprefixed = `${method} ${path.slice('/na'.length)}`;
  const prefix = REGIONS.find((one) => path.startsWith(`/${one}/`) && findRoute(APIS, unprefixed));

  const text = await readBody(request);
  const body = parseJsonObject(text) ?? {};
  const type = headers['content-type']?.split(';')[0]?.trim().toLowerCase();
  const form = new URLSearchParams(type === 'application/x-www-form-urlencoded' ? text : '');
  // Amazon's token endpoint takes its fields as JSON too.
  for (const [name, value] of Object.entries(body)) {
    if (type === 'application/json' && typeof value === 'string') form.set(name, value);
  }
  return {
    ...state,
    operation: prefix ? unprefixed : `${method} ${path}`,
    id: path.slice(path.lastIndexOf('/') + 1),
    region: prefix ?? REGIONS.find((one) => headers.host?.includes(`api-${one}.amazon.com`)),
    port: request.socket.localPort,
    headers,
    bearerToken: /^bearer +(.+)$/i.exec(headers.authorization ?? '')?.[1],
    query: new URLSearchParams(url.slice(path.length)),
    form,
    body,
  };
}

function noRoute({ operation }: Call): never {
  const path = operation.replace(/^\S+ /, '');
  const Allow = ['GET', 'POST'].find((method) => findRoute(ROUTES, `${method} ${path}`));
  if (Allow) throw problemPage(405, 'Wrong method', `Use ${Allow} for ${path}.`, { Allow });
  throw problemPage(404, 'Not found', `The emulator has no ${path}.`);
}

function errorFor(fault: Fault, endpoint: Endpoint, call: Call): EarlyReply {
  const text = 'The emulator was told to fail this request.';
  if (fault === 'html') return problemPage(503, 'Service unavailable', text);
  if (fault === 'throttled') return tooManyRequests(call.operation);
  const isPage = ['authorize', 'consent', 'confirm'].includes(endpoint);
  if (!isPage) return oauthError(fault === 'server_error' ? 'ServerError' : fault, text);
  if (fault === 'server_error') return problemPage(500, 'Server error', text);
  if (endpoint === 'authorize') return authorizeError(call, fault, text);
  return problemPage(400, `Error: ${fault}`, text);
}

function replyToError(error: unknown): Reply {
  if (error instanceof EarlyReply) return error.reply;
  if (error instanceof Mistake) return problemPage(400, 'Bad request', error.message).reply;
  return oauthError('ServerError', `The emulator failed: ${String(error)}`).reply;
}

function send(response: ServerResponse, { status, headers, body = '' }: Reply): void {
  response.writeHead(status, {
    Server: SERVER_NAME,
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
    'Content-Length': Buffer.byteLength(body),
    ...headers,
  });
  response.end(body);
}

async function respond(call: Call, response: ServerResponse): Promise<void> {
  const route = findRoute(ROUTES, call.operation) ?? '';
  const [handle = noRoute, endpoint] = [ROUTES[route], ENDPOINTS[route]];
  if (!endpoint) return send(response, handle(call));

  const params = Object.fromEntries(route.startsWith('POST') ? call.form : call.query);
  pushRecent(call.requests, { endpoint, params });
  const { delay, fault, gate } = call.faults.next(endpoint);
  let reply: Reply;
  try {
    if (fault) throw errorFor(fault, endpoint, call);
    reply = handle(call);
  } catch (error) {
    reply = replyToError(error);
  }
  reply = call.throttle.withRate(reply, call.operation);
  await gate?.();
  if (fault === 'hang' || response.destroyed) return;
  const end = (): unknown =>
    fault === 'reset' ? response.socket?.resetAndDestroy() : send(response, reply);
  if (delay === 0) return void end();
  const timer = setTimeout(end, delay);
  // The timer goes with the connection, so none outlives `close()`.
  response.once('close', () => clearTimeout(timer));
}

export function serve(state: State, request: IncomingMessage, response: ServerResponse): void {
  readCall(state, request)
    .then((call) => respond(call, response))
    .catch((error: unknown) => send(response, replyToError(error)));
}
