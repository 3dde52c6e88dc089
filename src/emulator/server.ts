import type { IncomingMessage, ServerResponse } from 'node:http';
import { readWayBack, sendBack } from './endpoints/authorize-request.js';
import {
  allow,
  authorize,
  cancel,
  chooseCustomer,
  continueLogin,
  switchCustomer,
} from './endpoints/authorize.js';
import { home, removeApp, signOut } from './endpoints/home.js';
import { profile, tokenInfo } from './endpoints/profile.js';
import { token } from './endpoints/token.js';
import type { Endpoint, Fault } from './faults.js';
import {
  type Reply,
  type EndpointRequest,
  EarlyReply,
  SERVER_NAME,
  apiError,
  readForm,
} from './messages.js';
import { problemPage } from './screens/layout.js';
import { pushRecent, type State } from './state.js';

interface Route {
  readonly method: 'GET' | 'POST';
  readonly handle: (state: State, call: EndpointRequest) => Reply;
  /** Set on Amazon's own endpoints, which are logged and can be made to fail. */
  readonly endpoint?: Endpoint;
}

const ROUTES: ReadonlyMap<string, Route> = new Map<string, Route>([
  ['/ap/oa', { method: 'GET', handle: authorize, endpoint: 'authorize' }],
  ['/auth/o2/token', { method: 'POST', handle: token, endpoint: 'token' }],
  ['/auth/o2/tokeninfo', { method: 'GET', handle: tokenInfo, endpoint: 'tokeninfo' }],
  ['/user/profile', { method: 'GET', handle: profile, endpoint: 'profile' }],
  ['/ap/signin', { method: 'POST', handle: chooseCustomer }],
  ['/ap/continue', { method: 'GET', handle: continueLogin }],
  ['/ap/allow', { method: 'POST', handle: allow }],
  ['/ap/cancel', { method: 'POST', handle: cancel }],
  ['/ap/switch', { method: 'POST', handle: switchCustomer }],
  ['/', { method: 'GET', handle: home }],
  ['/signout', { method: 'POST', handle: signOut }],
  ['/remove-app', { method: 'POST', handle: removeApp }],
]);

function findRoute(method: string | undefined, path: string): Route {
  const route = ROUTES.get(path.replace(/^\/auth\/O2\//, '/auth/o2/'));
  if (!route) throw new EarlyReply(problemPage(404, 'Not found', `The emulator has no ${path}.`));
  if ((method === 'HEAD' ? 'GET' : method) === route.method) return route;
  const reply = problemPage(405, 'Wrong method', `Use ${route.method} for ${path}.`);
  throw new EarlyReply({ ...reply, headers: { ...reply.headers, Allow: route.method } });
}

function replyToFault(
  state: State,
  call: EndpointRequest,
  endpoint: Endpoint,
  fault: Fault,
): Reply {
  const description = 'The emulator was told to fail this request.';
  if (fault === 'html') return problemPage(503, 'Service unavailable', description);
  if (endpoint !== 'authorize') {
    return apiError(fault === 'server_error' ? 'ServerError' : fault, description);
  }
  if (fault === 'server_error') return problemPage(500, 'Server error', description);
  const wayBack = readWayBack(state.client, call.query);
  return sendBack(wayBack, { error: fault, error_description: description });
}

function replyToError(error: unknown): Reply {
  if (error instanceof EarlyReply) return error.reply;
  return apiError('ServerError', `The emulator failed: ${String(error)}`);
}

function send(response: ServerResponse, { status, headers, body }: Reply): void {
  response.writeHead(status, {
    Server: SERVER_NAME,
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
    'Content-Length': Buffer.byteLength(body),
    ...headers,
  });
  response.end(body);
}

/** The timer goes with the connection, so none outlives `close()`. */
function after(ms: number, response: ServerResponse, action: () => void): void {
  if (ms === 0) {
    action();
  } else if (!response.destroyed) {
    const timer = setTimeout(action, ms);
    response.once('close', () => clearTimeout(timer));
  }
}

function serveEndpoint(
  state: State,
  { method, handle }: Route,
  endpoint: Endpoint,
  call: EndpointRequest,
  response: ServerResponse,
): void {
  const params = Object.fromEntries(method === 'POST' ? call.form : call.query);
  pushRecent(state.requests, { endpoint, params });
  const { delayMs, fault } = state.faults.next(endpoint);
  if (fault === 'hang') return;
  if (fault === 'reset') {
    after(delayMs, response, () => response.socket?.resetAndDestroy());
    return;
  }
  let reply: Reply;
  try {
    reply = fault ? replyToFault(state, call, endpoint, fault) : handle(state, call);
  } catch (error) {
    reply = replyToError(error);
  }
  after(delayMs, response, () => send(response, reply));
}

/** Responds to one request. It never rejects. */
export async function serve(
  state: State,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  try {
    const [path = '', ...rest] = (request.url ?? '').split('?');
    const route = findRoute(request.method, path);
    const query = new URLSearchParams(rest.join('?'));
    const call = { headers: request.headers, query, form: await readForm(request) };
    if (route.endpoint) serveEndpoint(state, route, route.endpoint, call, response);
    else send(response, route.handle(state, call));
  } catch (error) {
    send(response, replyToError(error));
  }
}
