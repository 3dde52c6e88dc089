import { hash } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { NodeRequest, sendReply } from '../../adapters/node.js';
import type { Feature } from '../../core/gateway/feature.js';
import type { FeatureContext } from '../../core/gateway/features.js';
import type { PlainRequest, Reply } from '../../core/http/request.js';
import { MistakenUserIdError } from '../../core/providers/providers.js';
import { SECOND } from '../../core/util/clock.js';
import { GatewayError, invalidRequest, notFound } from '../../core/util/errors.js';
import { throttled } from '../../core/util/logger.js';
import { sameSecret } from '../../core/util/random.js';
import { drainOf } from '../../server/shutdown.js';
import { coreEndpoints } from './core-endpoints.js';
import type { AdminCall, Endpoint, HasEndpoints } from './endpoint.js';
import { openApiEndpoint } from './openapi.js';

const MOST_CONNECTIONS = 1024;
const DRAIN_TIME = 2 * SECOND;

/** The admin API is a server of its own, so nothing on the public port leads to it. */
export function create(core: FeatureContext): Feature {
  const { adminPort, adminHost, adminKey, connectionsKey } = core.settings;
  if (!(adminKey ?? connectionsKey)) return {};
  return {
    async listen() {
      const server = await serverOf(core);
      const drain = drainOf(server);
      await once(server.listen(adminPort, adminHost), 'listening');
      return { port: (server.address() as AddressInfo).port, close: () => drain(DRAIN_TIME) };
    },
  };
}

const digestOf = (key: string): string => hash('sha256', key);

async function serverOf(core: FeatureContext): Promise<Server> {
  const { settings, responses, logger } = core;
  // Digests all have one length, so a comparison does not tell how long a key is.
  const adminKeys = settings.adminKey?.map(digestOf) ?? [];
  const connectionsKeys = settings.connectionsKey?.map(digestOf) ?? [];
  const described = coreEndpoints(core);
  for (const feature of await core.features.withRecords()) {
    described.push(...((await (feature as Partial<HasEndpoints>).adminEndpoints?.()) ?? []));
  }
  const endpoints = [...described, openApiEndpoint(described)];
  const throttledLog = throttled(logger);

  function refused(request: PlainRequest, error: GatewayError): GatewayError {
    throttledLog.warn(
      { event: 'admin_refused', requestId: request.id, peer: request.peerAddress },
      'A call to the admin API had no key that may make it, or came from a browser',
    );
    return error;
  }

  /** Throws unless the request has a valid key. The key's `name` is fit for the log. */
  function authenticate(request: PlainRequest): { name: string; isAdmin: boolean } {
    const { origin, 'sec-fetch-site': fetchSite, authorization = '' } = request.headers;
    if (origin !== undefined || fetchSite !== undefined) {
      const message =
        'The admin API is not for browsers. Call it from your backend, without Origin or Sec-Fetch-Site.';
      throw refused(request, new GatewayError('forbidden_origin', 403, message));
    }
    const given = digestOf(/^Bearer +(.+)$/i.exec(authorization)?.[1] ?? '');
    const isGiven = (digest: string): boolean => sameSecret(digest, given);
    const isAdmin = adminKeys.some(isGiven);
    if (isAdmin || connectionsKeys.some(isGiven)) return { name: given.slice(0, 8), isAdmin };
    const message = 'Send Authorization: Bearer <LWA_ADMIN_KEY>.';
    const challenge = { 'WWW-Authenticate': 'Bearer' };
    throw refused(request, new GatewayError('invalid_token', 401, message, challenge));
  }

  async function respond(request: PlainRequest): Promise<Reply> {
    const key = authenticate(request);
    const { endpoint, call } = route(endpoints, request);
    if (!key.isAdmin && !endpoint.takesConnectionsKey) {
      const message =
        'LWA_CONNECTIONS_KEY may only list connections and get their tokens. This needs LWA_ADMIN_KEY.';
      throw refused(request, new GatewayError('insufficient_scope', 403, message));
    }
    const change = endpoint.method !== 'GET' && {
      event: 'admin_change',
      requestId: request.id,
      key: key.name,
      operation: endpoint.operationId,
      target: call.id || call.query.user,
    };
    const body = await endpoint.run(call).catch((error: unknown) => {
      if (error instanceof MistakenUserIdError) throw invalidRequest(error.message);
      // A change that fails is logged too, since a part of it may have been made.
      if (change && (!(error instanceof GatewayError) || error.status >= 500)) {
        logger.warn({ ...change, failed: true }, 'A change through the admin API did not finish');
      }
      throw error;
    });
    if (!body) throw new GatewayError('not_found', 404, endpoint.notFound ?? 'Not found.');
    if (change) {
      const isLogged = (name: string): boolean => endpoint.loggedFields?.includes(name) ?? true;
      const result = Object.fromEntries(Object.entries(body).filter(([name]) => isLogged(name)));
      logger.info({ ...change, result }, 'A change was made through the admin API');
    }
    return responses.json(request, body);
  }

  const server = createServer({ requestTimeout: 30_000, keepAliveTimeout: 75_000 }, (req, res) => {
    const request = new NodeRequest(req);
    void respond(request)
      .catch((error: unknown) => responses.error(request, error, { json: true }))
      .then((reply) => sendReply(res, reply));
  });
  server.maxConnections = MOST_CONNECTIONS;
  return server;
}

/** Finds a request's endpoint and checks its path and query, or throws the error to respond with. */
function route(
  endpoints: readonly Endpoint[],
  request: PlainRequest,
): { endpoint: Endpoint; call: AdminCall } {
  const segments = request.path.split('/');
  const atPath = endpoints.filter(({ path }) => matches(path.split('/'), segments));
  if (atPath.length === 0) throw notFound();
  const endpoint = atPath.find(({ method }) => method === request.method);
  if (!endpoint) {
    const allow = atPath.map(({ method }) => method).join(', ');
    throw new GatewayError('invalid_request', 405, `This path takes ${allow}.`, { Allow: allow });
  }
  if (!isEncodedUtf8(request.url)) {
    throw invalidRequest('The path and the query must be percent-encoded UTF-8.');
  }
  const id = decodeURIComponent(segments[endpoint.path.split('/').indexOf('{id}')] ?? '');
  return { endpoint, call: { request, id, query: checkedQuery(endpoint, request.query) } };
}

function matches(pattern: readonly string[], segments: readonly string[]): boolean {
  return (
    pattern.length === segments.length &&
    pattern.every((part, index) => (part === '{id}' ? segments[index] : part === segments[index]))
  );
}

/** `URLSearchParams` would put U+FFFD for each bad byte, and so make two names one. */
function isEncodedUtf8(url: string): boolean {
  try {
    decodeURIComponent(url);
    return !/\P{ASCII}/u.test(url);
  } catch {
    return false;
  }
}

/** A filter that is misspelt or empty must never widen to everything. */
function checkedQuery({ query = {} }: Endpoint, given: URLSearchParams): AdminCall['query'] {
  const names = Object.keys(query);
  if ([...given.keys()].some((name) => !names.includes(name))) {
    throw invalidRequest(
      `The query has an unknown parameter. This call takes ${names.join(', ') || 'none'}.`,
    );
  }
  for (const [name, { required, values }] of Object.entries(query)) {
    const [value, ...more] = given.getAll(name);
    if (value === undefined) {
      if (required) throw invalidRequest(`This call needs the parameter ${name}.`);
    } else if (more.length > 0 || value.trim() === '') {
      throw invalidRequest(`The parameter ${name} must be given once, and not be empty.`);
    } else if (values && !values.includes(value)) {
      throw invalidRequest(`The parameter ${name} must be ${values.join(' or ')}.`);
    }
  }
  return Object.fromEntries(given);
}
