import { once } from 'node:events';
import { type Server, createServer } from 'node:http';
import { type AddressInfo, isIPv6 } from 'node:net';
import { inspect } from 'node:util';
import { Client } from './client.js';
import {
  type Customer,
  type CustomerChoice,
  createCustomers,
  findCustomer,
  noSuchCustomer,
} from './customers.js';
import { type AuthorizeOptions, actAsCustomer } from './driver/act-as-customer.js';
import { type Endpoint, type Fault, Faults } from './faults.js';
import { Grants } from './grants.js';
import { scopeList } from './scopes.js';
import { serve } from './server.js';
import type { LoggedRequest, State } from './state.js';

/** How to start an emulator. Everything has a default. */
export interface EmulatorOptions {
  /** Default: any free port. */
  readonly port?: number;
  /** Default: `127.0.0.1`. */
  readonly host?: string;
  readonly clientId?: string;
  readonly clientSecret?: string;
  /** Matched byte for byte. While there are none, any loopback URL is taken. */
  readonly returnUrls?: readonly string[];
  /** Replaces the made-up customers. A missing key or id is filled in. */
  readonly customers?: readonly Partial<Customer>[];
  /** The time in milliseconds, for the expiry of codes and tokens. */
  readonly clock?: () => number;
  /** Milliseconds that each of Amazon's endpoints takes to respond. Default: 0. */
  readonly latency?: number;
  /** Asks who is signing in at every login, even in a browser that has chosen before. */
  readonly alwaysAsk?: boolean;
}

/** A running stand-in for Login with Amazon. */
export interface Emulator {
  readonly url: string;
  /** The settings that point a gateway here, as environment variables. */
  readonly env: Readonly<
    Record<'LWA_CLIENT_ID' | 'LWA_CLIENT_SECRET' | 'LWA_ENDPOINT_URL', string>
  >;
  /** The same, as options for `createGateway`. */
  readonly options: Readonly<Record<'clientId' | 'clientSecret' | 'endpointUrl', string>>;
  readonly customers: readonly Customer[];
  /** The last 10,000 requests to Amazon's endpoints, in order of arrival. */
  readonly requests: readonly LoggedRequest[];
  /** The last 10,000 codes and tokens handed out, to search for in what must not hold them. */
  readonly issued: readonly string[];
  /** Registers a return URL. From then on, only registered ones are taken. */
  readonly addReturnUrl: (url: string) => void;
  /** The customer removes the app: their codes and tokens die, and consent is asked again. */
  readonly withdrawConsent: (customer: CustomerChoice) => void;
  /** Applies to access tokens issued from now on. */
  readonly setTokenLifetime: (seconds: number) => void;
  /** Makes each refresh token work once, and be replaced by a new one. */
  readonly rotateRefreshTokens: (on?: boolean) => void;
  /** Changes the secret that is accepted. `env` and `options` keep the first one. */
  readonly setClientSecret: (secret: string) => void;
  /** Each request takes effect at once and its response comes `ms` later, on top of `latency`. */
  readonly delay: (endpoint: Endpoint, ms: number) => void;
  /** Fails requests, `times` times or until `recover()`. They change no code or token. */
  readonly fail: (endpoint: Endpoint, fault?: Fault, options?: { times?: number }) => void;
  /** Ends all delays and faults, for requests that arrive from now on. `latency` stays. */
  readonly recover: () => void;
  /** A token that a caller already holds. Another `clientId` makes it another app's. */
  readonly issueAccessToken: (options?: {
    customer?: CustomerChoice;
    scope?: string | readonly string[];
    clientId?: string;
  }) => string;
  /** Acts as the customer at an `/ap/oa` URL. Gives the URL that the browser is sent back to. */
  readonly authorize: (authorizeUrl: string | URL, options?: AuthorizeOptions) => Promise<string>;
  /** Stops listening, and drops open connections and delayed responses. */
  readonly close: () => Promise<void>;
}

function urlFor(host: string, port: number): string {
  if (host === '0.0.0.0' || host === '::') return `http://127.0.0.1:${port}`;
  return `http://${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

function requireCustomer({ customers }: State, choice: CustomerChoice | undefined): Customer {
  const customer = findCustomer(customers, choice);
  if (!customer) throw new Error(noSuchCustomer(customers, choice));
  return customer;
}

function createControls(state: State, server: Server, url: string): Emulator {
  const { client, grants, faults } = state;
  return {
    url,
    env: { LWA_CLIENT_ID: client.id, LWA_CLIENT_SECRET: client.secret, LWA_ENDPOINT_URL: url },
    options: { clientId: client.id, clientSecret: client.secret, endpointUrl: url },
    customers: state.customers,
    requests: state.requests,
    issued: grants.issued,
    addReturnUrl: (returnUrl) => client.addReturnUrl(returnUrl),
    withdrawConsent: (customer) => grants.withdrawConsent(requireCustomer(state, customer)),
    setTokenLifetime(seconds) {
      if (!Number.isFinite(seconds) || seconds < 0) {
        throw new Error(`A token lifetime is 0 or more seconds, not ${seconds}.`);
      }
      grants.tokenLifetimeSeconds = seconds;
    },
    rotateRefreshTokens(on = true) {
      grants.rotatesRefreshTokens = on;
    },
    setClientSecret(secret) {
      if (!secret) throw new Error('The client secret is empty. Give a value.');
      client.secret = secret;
    },
    delay: (endpoint, ms) => faults.delay(endpoint, ms),
    fail: (endpoint, fault = 'server_error', { times } = {}) => faults.fail(endpoint, fault, times),
    recover: () => faults.recover(),
    issueAccessToken: ({ customer, scope = 'profile', clientId = client.id } = {}) =>
      grants.issueAccessToken(
        grants.createGrant(requireCustomer(state, customer), clientId, scopeList(scope)),
      ),
    async authorize(authorizeUrl, options = {}) {
      const { pathname, search } = new URL(authorizeUrl, url);
      if (!pathname.endsWith('/ap/oa')) {
        throw new Error(
          `authorize needs the /ap/oa URL that a login redirects to, not ${pathname}.`,
        );
      }
      // Whatever host the URL names, only this emulator is called.
      return actAsCustomer(new URL(`/ap/oa${search}`, url), options);
    },
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}

/** Starts a local stand-in for Login with Amazon. A port in use rejects with `EADDRINUSE`. */
export async function startEmulator(options: EmulatorOptions = {}): Promise<Emulator> {
  const { host = '127.0.0.1', clock = () => Date.now(), alwaysAsk = false } = options;
  // Node would take an empty host to mean every interface.
  if (host === '') {
    throw new Error('The host is empty. Give an IP address or a host name, or leave it out.');
  }
  if (typeof alwaysAsk !== 'boolean') {
    throw new Error(`alwaysAsk is true or false, not ${inspect(alwaysAsk)}.`);
  }
  const faults = new Faults(options.latency);
  const client = new Client(options.clientId, options.clientSecret);
  for (const returnUrl of options.returnUrls ?? []) client.addReturnUrl(returnUrl);
  const customers = createCustomers(options.customers);

  // Clients close idle connections first, so none sends a request into one that is closing.
  const server = createServer({ keepAliveTimeout: 120_000 });
  // Every client tries 127.0.0.1 for "localhost", but not every one tries ::1.
  server.listen(options.port ?? 0, /(^|\.)localhost$/.test(host) ? '127.0.0.1' : host);
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;

  const state: State = {
    client,
    customers,
    grants: new Grants(clock),
    faults,
    alwaysAsk,
    requests: [],
    cookieName: `emulator-customer-${port}`,
  };
  server.on('request', (request, response) => void serve(state, request, response));
  return createControls(state, server, urlFor(host, port));
}
