// The methods that every adapter offers. They work apart from their objects, and load a feature at the first call.
import type { SessionControl, StoreControl, UserControl } from '../core/gateway/control.js';
import type { Core } from '../core/gateway/core.js';
import type { AuthResult } from '../core/http/guard.js';
import { callerOf } from '../core/http/origin.js';
import type { PlainRequest, Reply } from '../core/http/request.js';
import { loginRequired } from '../core/util/errors.js';
import type { ConnectionControl } from '../features/connections/control.js';
import { FEATURES } from '../features/index.js';
import type { AdoptOptions, Auth, ConnectOptions, LoginOptions } from './exports.js';

/** What a gateway offers in every framework, apart from handling requests. */
export interface GatewayControl {
  readonly sessions: SessionControl;
  readonly users: UserControl;
  readonly connections: ConnectionControl;
  readonly store: StoreControl;
  /**
   * Rejects if the store does not respond, or if these settings could lose or miss a durable record.
   * The message then has the fix. Requests need not wait for it.
   */
  ready(): Promise<void>;
  /** Ends open streams, finishes refreshes that are under way, and closes the store. */
  close(): Promise<void>;
}

/** What Express and Fastify share. Each method takes the framework's own request and response. */
export interface NodeGateway<Req, Res, Data, Sent> extends GatewayControl {
  /** Who is signed in at this gateway, whatever else has become of the request's `auth`. */
  getAuth(req: Req): Promise<Auth<Data> | undefined>;
  /** Begins a login from the app's own route. It sends the response: a redirect, or an error. */
  login(req: Req, res: Res, options?: LoginOptions): Promise<Sent>;
  /** Begins connecting an account from the app's own route. It sends the response: a redirect, or an error. */
  connect(req: Req, res: Res, options: ConnectOptions): Promise<Sent>;
  /**
   * Signs this browser in from a refresh token that the app holds already, once for each token. It
   * sets the cookie and the request's `auth`, sends no response, and rejects with a `GatewayError`.
   */
  adopt(req: Req, res: Res, options: AdoptOptions): Promise<Auth<Data>>;
  /**
   * Ends this browser's session. It sends no response, and rejects with a `GatewayError` if the
   * origin is refused or the store is down.
   */
  logout(req: Req, res: Res): Promise<void>;
}

/** `core` is asked at each call, since Next.js replaces its gateway after an edit. */
export function controlOf(core: () => Core): GatewayControl {
  const connections = async (): Promise<ConnectionControl> =>
    (await core().features.get(FEATURES.connections)).control;
  return {
    sessions: forward(() => core().sessionControl, ['list', 'revoke', 'revokeAll']),
    users: forward(() => core().userControl, ['get', 'update', 'export', 'delete']),
    connections: forward(connections, [
      'list',
      'get',
      'accessToken',
      'import',
      'update',
      'link',
      'withdrawLink',
      'check',
      'delete',
      'grantlessToken',
    ]),
    store: forward(() => core().storeControl, ['takeover', 'rebind']),
    ready: async () => core().ready(),
    close: () => core().close(),
  };
}

/** `auth.connect` */
export async function connect(core: Core, request: PlainRequest, options: unknown): Promise<Reply> {
  const feature = await core.at(request).features.get(FEATURES.connections);
  return core.observer.observe(request, { isRare: true }, () => feature.connect(request, options));
}

interface Adopted {
  readonly auth: Auth;
  readonly authResult: AuthResult;
  /** The `Set-Cookie` values. */
  readonly cookies: readonly string[];
  /** The `Cookie` header that counts for the rest of the request. */
  readonly cookie: string;
}

/** `auth.adopt` */
export async function adopt(
  core: Core,
  request: PlainRequest,
  options: AdoptOptions,
): Promise<Adopted> {
  const own = core.at(request);
  const feature = await own.features.get(FEATURES.adopt);
  const { session, cookies } = await feature.adopt(request, options);
  // The request keeps its result from the origin check: a link stays a link.
  const authResult = { caller: callerOf(request.method, request.headers, own.site), session };
  const auth = own.authOf(authResult);
  if (!auth) throw loginRequired();
  const cookie = cookies.map((header) => header.split(';', 1)[0]).join('; ');
  return { auth, authResult, cookies, cookie };
}

function forward<T extends Record<keyof T, (...args: never) => Promise<unknown>>>(
  target: () => T | Promise<T>,
  names: readonly (keyof T)[],
): T {
  const call =
    (name: keyof T) =>
    async (...args: never) =>
      (await target())[name](...args);
  return Object.fromEntries(names.map((name) => [name, call(name)])) as unknown as T;
}
