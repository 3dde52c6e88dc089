import type { LRUCache } from 'lru-cache';
import type { IncomingHttpHeaders } from 'node:http';
import type { JsonObject } from '../core/util/json.js';
import type { Accounts, Customer, Region, Seller } from './accounts.js';
import type { Client, SellerApps } from './apps.js';
import type { Endpoint, Faults } from './faults.js';
import type { Grants } from './grants.js';
import type { Reply } from './replies.js';
import type { Throttle } from './throttling.js';

/** A request that reached one of Amazon's endpoints. */
export interface LoggedRequest {
  readonly endpoint: Endpoint;
  /** The fields of the query or of the form. */
  readonly params: Readonly<Record<string, string>>;
}

export interface Report {
  /** The id of the seller or of the Ads profile. */
  readonly account: string;
  /** The fields that it was asked for with. */
  readonly asked: JsonObject;
  readonly createdAt: number;
  readonly content: string;
}

/** Everything that one running emulator knows. */
export interface State {
  readonly clock: () => number;
  readonly alwaysAsk: boolean;
  readonly reportTime: number;
  readonly client: Client;
  readonly customers: Accounts<Customer>;
  readonly sellers: Accounts<Seller>;
  readonly sellerApps: SellerApps;
  readonly grants: Grants;
  readonly faults: Faults;
  readonly throttle: Throttle;
  readonly reports: LRUCache<string, Report>;
  readonly expiredSecrets: Set<string>;
  readonly requests: LoggedRequest[];
}

/** What a handler is given: the state, and a request that has been read to its end. */
export interface Call extends State {
  /** The method and the path, without the prefix that names a region. `HEAD` counts as `GET`. */
  readonly operation: string;
  /** The path's last segment. */
  readonly id: string;
  /** The region whose API was called, if the path or the host names one. */
  readonly region: Region | undefined;
  /** The emulator's own. */
  readonly port: number | undefined;
  readonly headers: IncomingHttpHeaders;
  readonly bearerToken: string | undefined;
  readonly query: URLSearchParams;
  readonly form: URLSearchParams;
  /** Empty unless the body is a JSON object. */
  readonly body: JsonObject;
}

/** Handlers by method and path. A path may end in `:id`. */
export type Routes = Readonly<Record<string, (call: Call) => Reply>>;
