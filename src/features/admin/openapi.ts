// The OpenAPI document, with the JSON Schemas of the bodies.
import type { Endpoint } from './endpoint.js';

const ref = (name: string): object => ({ $ref: `#/components/schemas/${name}` });

const TEXT = { type: 'string' };
const TIME = { type: 'string', format: 'date-time' };
const FLAG = { type: 'boolean' };
const COUNT = { type: 'integer', minimum: 0 };
const REGION = { type: 'string', enum: ['na', 'eu', 'fe'] };
const ROLE_IN_TEAM = { type: 'string', enum: ['member', 'manager'] };
const TEAMS = { type: 'object', additionalProperties: ROLE_IN_TEAM };
const METADATA = { type: 'object', additionalProperties: TEXT };
const listOf = (items: object): object => ({ type: 'array', items });

function objectOf(required: object, optional: object = {}): object {
  const properties = { ...required, ...optional };
  return { type: 'object', required: Object.keys(required), properties };
}

/** A request's body, in which an unknown field is an error. One that needs no field needs any one. */
function bodyOf(required: object, optional: object): object {
  const notEmpty = Object.keys(required).length === 0 && { minProperties: 1 };
  return { ...objectOf(required, optional), ...notEmpty, additionalProperties: false };
}

const SESSION = {
  id: TEXT,
  user: ref('Profile'),
  provider: TEXT,
  scope: listOf(TEXT),
  createdAt: TIME,
  lastSeenAt: TIME,
  userAgent: TEXT,
};
const APP = { app: objectOf({ id: TEXT, label: TEXT }) };
const CONNECTION = {
  id: TEXT,
  connector: TEXT,
  owner: TEXT,
  ownerIsUser: FLAG,
  status: { type: 'string', enum: ['active', 'lost'] },
  account: ref('Account'),
  region: REGION,
  scope: listOf(TEXT),
  createdAt: TIME,
};
const LABELS = { label: TEXT, metadata: METADATA };
const CONNECTION_DETAILS = { ...LABELS, marketplace: TEXT, consentExpiresAt: TIME };
const NEW_CONNECTION = { ownerIsUser: FLAG, ...LABELS, region: REGION, marketplace: TEXT };
const USER = { id: TEXT, roles: listOf(TEXT), teams: TEAMS, banned: FLAG };
const EVENT = { type: TEXT, timestamp: TIME, data: { type: 'object', additionalProperties: true } };
const LINK_LIFETIME = {
  type: ['string', 'integer'],
  description: 'Such as `48h`, or seconds. Default: `7d`.',
};
const ERASED = ['sessions', 'roles', 'teams', 'connections', 'connectLinks', 'events'];

const SCHEMAS = {
  Error: objectOf({ error: TEXT, error_description: TEXT }),
  Profile: objectOf({ id: TEXT }, { name: TEXT, email: TEXT, postalCode: TEXT }),
  Session: objectOf(SESSION, APP),
  Sessions: objectOf({ sessions: listOf(ref('Session')) }, { cursor: TEXT }),
  Revoked: objectOf({ revoked: COUNT }),
  User: objectOf(USER),
  UserExport: objectOf(
    {
      ...USER,
      exportedAt: TIME,
      sessions: listOf(objectOf({ ...SESSION, providerRoles: listOf(TEXT) }, { ...APP, data: {} })),
      connections: listOf(objectOf(CONNECTION, { ...CONNECTION_DETAILS, dormant: FLAG })),
      connectLinks: listOf(objectOf({ connector: TEXT }, LABELS)),
      events: listOf(objectOf(EVENT)),
    },
    { erasedAt: TIME },
  ),
  ErasureReceipt: objectOf({
    ...USER,
    erasedAt: TIME,
    erased: objectOf(Object.fromEntries(ERASED.map((name) => [name, COUNT]))),
  }),
  UserChange: bodyOf({}, { roles: listOf(TEXT), teams: TEAMS, banned: FLAG }),
  Account: objectOf({ id: TEXT, verified: FLAG }, { name: TEXT, email: TEXT }),
  Connection: objectOf(CONNECTION, CONNECTION_DETAILS),
  Connections: objectOf({ connections: listOf(ref('Connection')) }, { cursor: TEXT }),
  ConnectionImport: bodyOf(
    { connector: TEXT, owner: TEXT, refreshToken: TEXT },
    { ...NEW_CONNECTION, accountId: TEXT, consentExpiresAt: TIME },
  ),
  ConnectionChange: bodyOf(
    {},
    {
      owner: TEXT,
      ownerIsUser: FLAG,
      label: { type: ['string', 'null'] },
      metadata: { ...METADATA, type: ['object', 'null'] },
    },
  ),
  ConnectLinkOptions: bodyOf(
    { connector: TEXT, owner: TEXT },
    { ...NEW_CONNECTION, reconnect: TEXT, returnTo: TEXT, expiresIn: LINK_LIFETIME },
  ),
  ConnectLink: objectOf({ id: TEXT, url: TEXT, expiresAt: TIME }),
  Deleted: objectOf({ deleted: COUNT }),
  Token: objectOf({ accessToken: TEXT, expiresAt: TIME }),
  Backlog: objectOf({ pending: COUNT, failed: COUNT }, { oldestAt: TIME }),
  Retried: objectOf({ retried: COUNT }),
};

const json = (schema: string): object => ({ 'application/json': { schema: ref(schema) } });
const failure = (description: string): object => ({ description, content: json('Error') });

/** `GET /openapi.json`, which describes the other endpoints. */
export function openApiEndpoint(endpoints: readonly Endpoint[]): Endpoint {
  const paths: Record<string, Record<string, object>> = {};
  for (const endpoint of endpoints) {
    (paths[endpoint.path] ??= {})[endpoint.method.toLowerCase()] = operationOf(endpoint);
  }
  const document = {
    openapi: '3.1.0',
    info: { title: 'lwa-gateway admin API', version: '1' },
    security: [{ adminKey: [] }],
    paths,
    components: {
      securitySchemes: {
        adminKey: { type: 'http', scheme: 'bearer', description: 'LWA_ADMIN_KEY' },
        connectionsKey: { type: 'http', scheme: 'bearer', description: 'LWA_CONNECTIONS_KEY' },
      },
      schemas: SCHEMAS,
    },
  };
  return {
    method: 'GET',
    path: '/openapi.json',
    operationId: 'getOpenApi',
    summary: 'This document',
    response: 'OpenApi',
    run: () => Promise.resolve(document),
  };
}

function operationOf(endpoint: Endpoint): object {
  const { path, operationId, summary, query = {}, body, response, notFound, conflict } = endpoint;
  const id = { name: 'id', in: 'path', required: true, schema: { type: 'string' } };
  const inQuery = Object.entries(query).map(([name, { description, required, values }]) => {
    const schema = { type: 'string', minLength: 1, enum: values };
    return { name, in: 'query', description, required, schema };
  });
  return {
    operationId,
    summary,
    ...(endpoint.takesConnectionsKey && { security: [{ adminKey: [] }, { connectionsKey: [] }] }),
    parameters: [...(path.includes('{id}') ? [id] : []), ...inQuery],
    ...(body && { requestBody: { required: true, content: json(body) } }),
    responses: {
      200: { description: 'Done.', content: json(response) },
      400: failure('The path, the query or the body is wrong.'),
      401: failure('The key is missing or wrong.'),
      403: failure(
        'The request has an Origin or Sec-Fetch-Site header, its key may not do this, or the connection is a banned user’s.',
      ),
      ...(notFound && { 404: failure(notFound) }),
      ...(conflict && { 409: failure(conflict) }),
      503: failure(
        'The store or a provider failed. A change may be partly made, so repeat the call.',
      ),
      default: failure('Any other error.'),
    },
  };
}
