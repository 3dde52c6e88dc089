// Every setting, with its default. A field's doc comment is Markdown, from which the build makes the
// option types, and scripts/settings-reference.js the settings page and the JSON Schema.
import { availableParallelism } from 'node:os';
import { type Field, type Fields, MEMBER_ID } from './fields.js';
import { must } from './issues.js';
import * as credentials from './parsers/credentials.js';
import { cookieName, fixedHeaders, headerName, queryParameters } from './parsers/http.js';
import * as locations from './parsers/locations.js';
import * as network from './parsers/network.js';
import {
  choice,
  duration,
  filled,
  flag,
  list,
  matching,
  type Parser,
  parser,
  scopes,
  spellingOf,
  text,
  timeout,
  wholeNumber,
} from './parsers/parser.js';
import { allowedUsers, requiredRoles, roleMap } from './parsers/users.js';

const SET_ON_AUTHORIZATION = [
  'client_id',
  'client_secret',
  'code_challenge',
  'code_challenge_method',
  'nonce',
  'redirect_uri',
  'request',
  'request_uri',
  'response_mode',
  'response_type',
  'scope',
  'state',
];

const workerCount = wholeNumber(1, 1024, ', or auto');
const workers = parser({ anyOf: [workerCount.schema, choice('auto').schema] }, (given) =>
  /^auto$/i.test(spellingOf(given)) ? availableParallelism() : workerCount.read(given, ''),
);

/** Each entry is read by itself, with the fields of `ROUTE`. */
const routeList = parser({ type: 'array' }, (given): readonly unknown[] => {
  must(Array.isArray(given), 'must be a list of routes, each with a path and a target.');
  return Array.from<unknown>(given);
});

/** A map by id. Its members are read one by one, so it has no value or variable of its own. */
function mapOf(each: Fields): Field<undefined> & { env: undefined } {
  return { env: undefined, parser: parser({ type: 'object' }, () => undefined), each };
}

function idOf(kind: string): Parser<string> {
  return text(
    matching(MEMBER_ID, `must be a ${kind}'s id: lower-case letters, digits and dashes.`),
  );
}

const variableName = matching(/^[\w.-]+$/, "must be variables' whole names, between commas.");
const loginScope = filled(scopes, 'Name a scope, or remove the setting.');
const region = choice(...network.REGIONS);
const port = wholeNumber(0, 65_535);
const HOOK = { parser: network.hookUrl, keepsEmpty: true } as const;
const KEYS = {
  parser: credentials.keys,
  secret: true,
  example: 'replace-with-32-random-characters-or-more',
} as const;

/** What an OpenID provider takes, whether it is the default one or one of `providers`. */
export const OPENID = {
  /**
   * Added to each authorization request, as a map or a query string. It may not set the gateway's
   * own parameters, `response_mode`, `request` or `request_uri`.
   */
  authorizationParams: {
    parser: queryParameters(SET_ON_AUTHORIZATION),
    default: {},
    example: 'audience=orders&prompt=consent',
  },
  /** Added to the provider's end-session URL, as a map or a query string. */
  logoutParams: {
    parser: queryParameters(['client_id', 'client_secret', 'id_token_hint']),
    default: {},
    example: 'post_logout_redirect_uri=https://app.example.com/goodbye',
  },
  /** A PEM or JWK key for `private_key_jwt`, in place of the client secret. */
  privateKey: { parser: credentials.privateKey, secret: true, example: 'replace-with-a-pem-key' },
  /**
   * Pushes authorization requests (PAR). That is also done when the provider's metadata demands it.
   */
  par: { parser: flag, default: 'false' },
  /** Binds each session's tokens to a key of its own (DPoP). */
  dpop: { parser: flag, default: 'false' },
  /** The claim that holds the user's roles or groups. */
  'roles.claim': { parser: text(String), example: 'groups' },
  /** A map from the claim's values to roles. With it, only the values that it names count. */
  'roles.map': { parser: roleMap, keepsEmpty: true, example: '1a2b=admin&3c4d=staff' },
} satisfies Fields;

/** What each of `providers` takes. */
export const PROVIDER = {
  /** The OpenID issuer, exactly as its discovery document has it. Absent means Amazon. */
  issuer: { parser: network.issuerUrl },
  /** The client id at this provider. */
  clientId: {
    parser: credentials.clientId,
    required: "Copy it from the client's registration at that provider.",
  },
  /** The client secret. Required, unless there is a `privateKey`. */
  clientSecret: { parser: credentials.clientSecret, secret: true },
  /**
   * Asked for when a login names none. Unset, it is `openid profile email`, or `profile` at Amazon.
   */
  scope: { parser: loginScope },
  /** What pages call it. Unset, it is Amazon, or the issuer's host. */
  label: { parser: text(String) },
  /** With `false`, nobody signs in with this provider. */
  login: { parser: flag, default: 'true' },
  /** Amazon's region. */
  region: { parser: region, default: 'na' },
  /** Replaces Amazon's hosts, for the emulator. */
  endpointUrl: { parser: network.serverUrl },
  ...OPENID,
} satisfies Fields;

/** What each of `connectors` takes. */
export const CONNECTOR = {
  /**
   * Where accounts are connected: `amazon` (Login with Amazon, as for the Ads API), `seller` or
   * `vendor` (the Selling Partner API), or `oidc`.
   */
  type: { parser: choice('amazon', 'seller', 'vendor', 'oidc'), default: 'amazon' },
  /**
   * What pages call it. Unset, it is such as Amazon Ads, Seller Central or the provider's label.
   */
  label: { parser: text(String) },
  /** Required for `amazon`, which adds `profile:user_id`, and for `oidc`, which adds `openid`. */
  scope: { parser: filled(scopes, 'Name a scope.') },
  /** For `amazon` and `oidc`: the provider whose client is used. Unset, it is the default one. */
  provider: { parser: idOf('provider') },
  /** Required for `seller` and `vendor`. Unset, `amazon` has its provider's. */
  clientId: { parser: credentials.clientId },
  /** Required with a `clientId`. */
  clientSecret: { parser: credentials.clientSecret, secret: true },
  /** Required for `seller` and `vendor`: the app's id, of the form `amzn1.sp.solution.<uuid>`. */
  applicationId: { parser: credentials.applicationId },
  /** For `seller` and `vendor`: the app is not published, so Amazon needs `version=beta`. */
  draft: { parser: flag, default: 'false' },
  /** The region of a connection that names none. Unset, it is the provider's. */
  region: { parser: region },
  /** Replaces Amazon's hosts, for the emulator. Unset, it is the provider's. */
  endpointUrl: { parser: network.serverUrl },
  /** For `oidc`: added to the provider's own, such as Google's `access_type=offline`. */
  authorizationParams: OPENID.authorizationParams,
  /** How often an unused connection is tried, to learn whether its consent still stands. */
  checkEvery: { parser: duration('1s', '3650d'), default: '24h' },
} satisfies Fields;

/** What each of `apps` takes. */
export const APP = {
  /** What pages and the device list call it. Unset, it is its id. */
  label: { parser: text(String) },
  /** Lets it sign in by a code that the user enters on another device, as a TV does. */
  device: { parser: flag, default: 'false' },
  /** Lets it sign in through a browser, and come back to these. On loopback, any port matches. */
  redirectUris: { parser: list(network.appRedirectUri), default: [] },
  /** In place of the site's `session.idle`. */
  'session.idle': { parser: duration('1ms', '3650d') },
  /** In place of the site's `session.maxAge`. */
  'session.maxAge': { parser: duration('1ms', '3650d') },
} satisfies Fields;

/** Gives each field the variable that follows from its key, unless it has an `env` of its own. */
function withVariables<Of extends Fields>(
  fields: Of,
): { [Key in keyof Of]: Of[Key] & Omit<{ env: string }, keyof Of[Key]> } {
  const named = Object.entries(fields).map(([key, field]) => [
    key,
    { env: `LWA_${key.replace(/(?=[A-Z])|\./g, '_').toUpperCase()}`, ...field },
  ]);
  return Object.fromEntries(named) as ReturnType<typeof withVariables<Of>>;
}

/** By option. A dot nests, and `session.maxAge` has the variable `LWA_SESSION_MAX_AGE`. */
export const SETTINGS = withVariables({
  /** The security profile's client id, of the form `amzn1.application-oa2-client.<hex>`. */
  clientId: {
    parser: credentials.clientId,
    required: "Copy it from your security profile's Web Settings in Amazon's console.",
    example: 'replace-with-your-client-id',
  },
  /** The security profile's client secret. */
  clientSecret: {
    parser: credentials.clientSecret,
    secret: true,
    required: "Copy it from your security profile's Web Settings in Amazon's console.",
    unless: 'oidc.privateKey',
    example: 'replace-with-your-client-secret',
  },
  /**
   * The public URL, with any path prefix: `https`, or `http` on loopback. It alone decides the
   * return URL and whether the cookie is `Secure`. In a comma-separated list, the request's host
   * picks one.
   */
  baseUrl: {
    parser: network.publicUrls,
    required: 'Give the URL that browsers use, such as http://localhost:3000.',
    example: 'http://localhost:3000',
  },
  /**
   * Signs the cookie and seals the store: 32 random characters or more. In a comma-separated list,
   * the first writes and all read.
   */
  sessionSecret: { ...KEYS, required: `Make one with: ${credentials.MAKE_SECRET}` },
  /**
   * Earlier session secrets, comma-separated. They open durable records, such as roles and bans,
   * until those are resealed, and never a cookie or a session.
   */
  retiredSecrets: {
    parser: credentials.secrets,
    secret: true,
    default: [],
    example: 'replace-with-an-earlier-session-secret',
  },
  /**
   * Asked for when a login names none. With an OpenID provider the default is
   * `openid profile email`.
   */
  scope: { parser: loginScope, default: 'profile' },
  /**
   * What a browser may ask for. Unset, it is the profile scopes, `scope`, and those that routes
   * name.
   */
  allowedScopes: { parser: scopes, example: 'profile,postal_code' },
  /** Scopes that the user may untick on Amazon's consent screen. */
  optionalScopes: { parser: scopes, default: [], example: 'postal_code' },
  /** Amazon's region: `na` (North America), `eu` (Europe) or `fe` (Far East). */
  region: { parser: region, default: 'na' },
  /** Uses the Amazon Pay sandbox. */
  sandbox: { parser: flag, default: 'false' },
  /**
   * Replaces Amazon's hosts and keeps its paths, for the emulator. Plain `http` needs it or the
   * base URL to be on loopback.
   */
  endpointUrl: { parser: network.serverUrl, example: 'http://127.0.0.1:4000' },
  /** The endpoint as the browser reaches it, when that differs, as in a container. */
  endpointBrowserUrl: { parser: network.serverUrl, example: 'http://localhost:4000' },
  /**
   * Uses this OpenID provider in Amazon's place: `https`, or `http` on loopback. Write it exactly
   * as its discovery document does.
   */
  'oidc.issuer': { parser: network.issuerUrl, example: 'https://id.example.com' },
  /** What pages call the OpenID provider. Unset, it is the issuer's host. */
  'oidc.label': { ...PROVIDER.label, example: 'Example' },
  'oidc.authorizationParams': OPENID.authorizationParams,
  'oidc.logoutParams': OPENID.logoutParams,
  'oidc.privateKey': OPENID.privateKey,
  'oidc.par': OPENID.par,
  'oidc.dpop': OPENID.dpop,
  'oidc.roles.claim': OPENID['roles.claim'],
  'oidc.roles.map': OPENID['roles.map'],
  /** Further providers, by id. As variables: `LWA_PROVIDERS__<ID>__<KEY>`. */
  providers: mapOf(PROVIDER),
  /** Where users connect accounts, by id. As variables: `LWA_CONNECTORS__<ID>__<KEY>`. */
  connectors: mapOf(CONNECTOR),
  /** Your own apps that hold no cookie, by client id. As variables: `LWA_APPS__<ID>__<KEY>`. */
  apps: mapOf(APP),
  /** How many connections one owner may have, over all connectors. */
  connectionsPerOwner: { parser: wholeNumber(1, 1_000_000), default: '10000' },
  /** How long to wait for the provider. */
  providerTimeout: { parser: timeout, default: '10s' },
  /** Where the gateway's own routes are. */
  basePath: { parser: network.basePath, default: '/auth' },
  /**
   * Where sessions and durable records are kept: a folder, `memory:`, or a `redis://`,
   * `redis+sentinel://`, `redis+cluster://` or `postgres://` URL. Write `rediss` for TLS.
   */
  store: { parser: locations.storeLocation, secret: true, default: './.lwa-gateway' },
  /**
   * The store if no source gives one. It is for an image or a service unit, where `LWA_STORE` would
   * override the store in a settings file.
   */
  defaultStore: { envOnly: true, parser: locations.storeLocation, example: '/var/lib/lwa-gateway' },
  /** Keeps apart the durable records, such as roles and bans, of gateways that share a store. */
  namespace: { parser: locations.namespace, default: 'default' },
  /** A session ends after this long without a request. */
  'session.idle': { parser: duration('1ms', '3650d'), default: '7d' },
  /** A session ends this long after its sign-in, however active it is. */
  'session.maxAge': { parser: duration('1ms', '3650d'), default: '30d' },
  /** How long a fetched profile is reused. `0s` asks every time. */
  profileMaxAge: { parser: duration('0s', '3650d'), default: '5m' },
  /**
   * The cookie's name, to which the gateway adds a prefix as the base URL allows. Unset, it is
   * `lwa`, with a suffix under a path prefix.
   */
  'cookie.name': { parser: cookieName, example: 'lwa' },
  /** Shares the session with all subdomains. It must cover the base URL's host. */
  'cookie.domain': { parser: network.cookieDomain, example: 'example.com' },
  /**
   * `false` leaves out the `__Host-` or `__Secure-` prefix, for a host that passes on only one
   * cookie name. A subdomain or a plain http page can then plant a session cookie.
   */
  'cookie.prefix': { parser: flag, default: 'true' },
  /** Further exact origins that may call with the cookie and be returned to. */
  allowedOrigins: { parser: network.origins, default: [], example: 'https://app.example.com' },
  /**
   * Who may sign in: user ids, e-mail addresses or `@domain`s. Unset lets everyone in. Empty is an
   * error.
   */
  'allow.users': { parser: allowedUsers, keepsEmpty: true, example: '@example.com' },
  /**
   * Whose `X-Forwarded-For` and `-Host` to believe: a hop count, or ranges such as `10.0.0.0/8`,
   * `loopback`, `linklocal` and `uniquelocal`.
   */
  trustProxy: { parser: network.trustedProxies, default: 'loopback' },
  /** Lets a reverse proxy get the identity token from `/verify`: 16 characters or more. */
  verifyKey: {
    parser: credentials.verifyKey,
    secret: true,
    example: 'replace-with-16-random-characters-or-more',
  },
  /**
   * Sign-ins a minute for one client IP address, and as many failed ones and sign-outs. `0` is off.
   */
  rateLimit: { parser: wholeNumber(0, 1_000_000_000, ', where 0 is off'), default: '600' },
  /** Counts the rate limit in the store, for all replicas and workers together. */
  sharedRateLimit: { parser: flag, default: 'false' },
  /** Short for one route: `/api` to this URL. It is added to any `routes`. */
  upstream: { envOnly: true, parser: network.serverUrl, example: 'http://127.0.0.1:9000' },
  /** Paths that are forwarded to upstream servers. */
  routes: { env: undefined, parser: routeList, default: [] },
  /** A folder with a built single-page app, served with history fallback. */
  staticDir: { parser: locations.existingFolder, example: './public' },
  /** A folder of your own templates, messages and images for the pages. */
  viewsDir: { parser: locations.existingFolder, example: './views' },
  /**
   * The languages of the pages; the first is the fallback. Unset: all built in, or English if you
   * have templates of your own.
   */
  locales: { parser: locations.locales, example: 'de,en' },
  /** The site's name, at the top of each page and in its title. */
  siteName: { parser: locations.siteName, example: 'Bookshop' },
  /** An image file or an https URL, shown at the top of each page. */
  logo: { parser: locations.logo, example: './logo.svg' },
  /** The hex colour of the pages' buttons. Write it without its #, or in quotes. */
  accentColor: { parser: locations.color, example: '0b7a5c' },
  /**
   * Is asked before each login whether to admit the user, and with which roles. Empty is an error.
   */
  loginHookUrl: { ...HOOK, example: 'http://127.0.0.1:9000/hooks/login' },
  /** Gets each event at least once. Empty is an error. */
  webhookUrl: { ...HOOK, example: 'http://127.0.0.1:9000/hooks/events' },
  /**
   * Signs the login hook and events as Standard Webhooks: `whsec_`, then 24 bytes or more in
   * base64. In a comma-separated list, all sign.
   */
  webhookSecret: {
    parser: credentials.webhookSecrets,
    secret: true,
    example: 'replace-with-whsec_-and-32-random-bytes-in-base64',
  },
  /**
   * How many undelivered events may wait. Past it sessions' events go, then imports are refused.
   */
  webhookBacklog: { parser: wholeNumber(1, 1_000_000), default: '100000' },
  /** Other programs' variables, which would be taken for misspelt settings. */
  ignoreVariables: { parser: list(variableName), example: 'LWA_SCOPES' },
  /** One of `debug`, `info`, `warn`, `error` and `silent`. */
  logLevel: { parser: choice('debug', 'info', 'warn', 'error', 'silent'), default: 'info' },
  /** Logs a line for each request, with no query. */
  accessLog: { parser: flag, default: 'false' },
  /** A request that takes longer is logged, with where its time went. `0s` is off. */
  slowRequest: { parser: duration('0s', '24d'), default: '1s' },
  /** Processes for `serve`. `auto` is one a core. */
  workers: { parser: workers, default: '1' },
  /**
   * How long `serve` keeps a client's idle connection. Make it longer than the idle timeout of a
   * load balancer in front.
   */
  keepAlive: { parser: duration('1s', '24d'), default: '75s' },
  /** Serves Prometheus metrics on a port of their own. */
  metricsPort: { parser: port, example: '9464' },
  /** Has `serve` offer the admin API, on a port of its own. */
  adminPort: { parser: port, example: '3001' },
  /** The IP address or host name that the admin API listens on, whatever `HOST` is. */
  adminHost: { parser: network.listenHost, default: '127.0.0.1' },
  /**
   * The admin API's bearer token: 32 random characters or more. In a comma-separated list, each one
   * works.
   */
  adminKey: KEYS,
  /**
   * A key to the admin API for workers, in the same form. It may only list connections and get
   * their tokens.
   */
  connectionsKey: KEYS,
  /** The port that `serve` listens on. `--port` overrides it. */
  port: { env: 'PORT', envOnly: true, parser: port, default: '3000' },
  /** The IP address or host name that `serve` listens on. `--host` overrides it. */
  host: { env: 'HOST', envOnly: true, parser: network.listenHost, default: '127.0.0.1' },
});

/** What `auth.proxy()` takes. */
export const PROXY = {
  /**
   * The upstream's URL. The rest of the request's path, and its query, are appended. With a
   * `connector` it may be a map by the connection's region.
   */
  target: {
    parser: network.target,
    required: "Give the upstream's URL, such as http://127.0.0.1:9000.",
  },
  /**
   * What the upstream is told: `identity` (a JWT and the `X-Auth-` headers), `token` (the
   * provider's access token) or `none`.
   */
  forward: { parser: choice('identity', 'token', 'none'), default: 'identity' },
  /**
   * Forwards the token of the caller's connection at this connector, in place of the session's. It
   * implies `forward: token`.
   */
  connector: { parser: idOf('connector') },
  /**
   * With a `connector`, `true` lets pages ask for the Selling Partner API's restricted data tokens,
   * and read buyers' personal data.
   */
  restrictedDataTokens: { parser: flag },
  /** `api` never redirects. `page` sends a signed-out navigation to the login. */
  kind: { parser: choice('api', 'page'), default: 'api' },
  /** Lets signed-out requests through, with no identity. */
  optional: { parser: flag, default: 'false' },
  /** Scopes that the user must have granted. */
  scope: { parser: scopes, default: [] },
  /** The session must have one of these roles. Empty is an error. */
  roles: { parser: requiredRoles, keepsEmpty: true },
  /**
   * Whose sessions may pass. Unset, it is any provider, or the default one if the route needs a
   * token or a scope.
   */
  provider: { parser: idOf('provider'), keepsEmpty: true },
  /**
   * The user must have authenticated this recently, as an OpenID provider proves by `auth_time`.
   */
  maxAge: { parser: duration('1s', '3650d'), keepsEmpty: true },
  /** The identity token's `aud`. Unset, it is the target. */
  audience: { parser: text(network.withoutTrailingSlash) },
  /** With `forward: token`, the header that carries the token in place of `Authorization`. */
  tokenHeader: { parser: headerName },
  /** Headers set on every forwarded request. Hop-by-hop and identity headers are refused. */
  headers: { parser: fixedHeaders, default: {} },
  /** The longest silence on a call. It is no limit on the whole call. */
  timeout: { parser: timeout, default: '30s' },
  /**
   * How long an idle connection to the upstream is kept. Make it shorter than the upstream's own
   * limit; `0s` reuses none. Unset, it is 4 s, or what its `Keep-Alive` header allows.
   */
  keepAlive: { parser: duration('0s', '24d') },
} satisfies Fields;

/** What each entry of `routes` takes. */
export const ROUTE = {
  /** A prefix such as `/api`, matched on whole segments. */
  path: { parser: network.routePath, required: 'Give a prefix such as /api.' },
  ...PROXY,
} satisfies Fields;
