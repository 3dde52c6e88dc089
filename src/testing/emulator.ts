import { LRUCache } from 'lru-cache';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { type AddressInfo, isIPv6 } from 'node:net';
import { inspect } from 'node:util';
import * as accounts from './accounts.js';
import { createClient, type SellerAppOptions, SellerApps } from './apps.js';
import type { State } from './call.js';
import { createControls, type Emulator } from './controls.js';
import { ensure, requireDelay, requireDuration } from './ensure.js';
import { Faults } from './faults.js';
import { Grants } from './grants.js';
import { serve } from './server.js';
import { type RateLimit, Throttle } from './throttling.js';

export type { Emulator };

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
  readonly customers?: readonly Partial<accounts.Customer>[];
  /** Replaces the made-up sellers. */
  readonly sellers?: readonly accounts.SellerOptions[];
  /** The apps registered in Seller Central. While there are none, any app is taken. */
  readonly sellerApps?: readonly SellerAppOptions[];
  /** The time in milliseconds, for the expiry of codes and tokens. */
  readonly clock?: () => number;
  /** Milliseconds that each of Amazon's endpoints takes to respond. Default: 0. */
  readonly latency?: number;
  /** Past it, the APIs respond 429. Default: none. */
  readonly rateLimit?: RateLimit;
  /** Milliseconds that a report takes, by `clock`. Default: 3000. */
  readonly reportTime?: number;
  /** Asks who is signing in at every login, even in a browser that has chosen before. */
  readonly alwaysAsk?: boolean;
  /** Keeps consents and tokens in this file, so that they work after a restart. */
  readonly grantsFile?: string;
}

function createState(options: EmulatorOptions): State {
  const { clock = () => Date.now(), alwaysAsk = false, reportTime = 3000, latency = 0 } = options;
  const { customers = accounts.DEFAULT_CUSTOMERS, sellers = accounts.DEFAULT_SELLERS } = options;
  ensure(typeof alwaysAsk === 'boolean', `alwaysAsk is true or false, not ${inspect(alwaysAsk)}.`);
  return {
    clock,
    alwaysAsk,
    reportTime: requireDuration('reportTime', reportTime, 'milliseconds'),
    client: createClient(options.clientId, options.clientSecret, options.returnUrls),
    customers: new accounts.Accounts('customer', customers.map(accounts.createCustomer)),
    sellers: new accounts.Accounts('seller', sellers.map(accounts.createSeller)),
    sellerApps: new SellerApps(options.sellerApps),
    grants: new Grants(clock),
    faults: new Faults(requireDelay('latency', latency)),
    throttle: new Throttle(clock, options.rateLimit),
    reports: new LRUCache({ max: 10_000 }),
    expiredSecrets: new Set(),
    requests: [],
  };
}

/** Starts a local stand-in for Login with Amazon. A port in use rejects with `EADDRINUSE`. */
export async function startEmulator(options: EmulatorOptions = {}): Promise<Emulator> {
  const { host = '127.0.0.1', grantsFile } = options;
  // Node would take an empty host to mean every interface.
  ensure(host, 'The host is empty. Give an IP address or a host name, or leave it out.');
  const state = createState(options);
  if (grantsFile) state.grants.restore(grantsFile);

  // Clients close idle connections first, so none sends a request into one that is closing.
  const server = createServer({ keepAliveTimeout: 120_000 }, (request, response) => {
    if (grantsFile) response.once('close', () => state.grants.save(grantsFile));
    serve(state, request, response);
  });
  // Every client tries 127.0.0.1 for "localhost", but not every one tries ::1.
  server.listen(options.port ?? 0, /(^|\.)localhost$/.test(host) ? '127.0.0.1' : host);
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  const name = host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host;
  return createControls(state, server, `http://${isIPv6(name) ? `[${name}]` : name}:${port}`);
}
