import type { Server } from 'node:http';
import type { Customer, CustomerChoice, Region, Seller, SellerChoice } from './accounts.js';
import { DEFAULT_SELLER_APP, registrable, type SellerAppOptions } from './apps.js';
import type { LoggedRequest, State } from './call.js';
import {
  actAt,
  type AppstoreOptions,
  type AuthorizeOptions,
  beginInAppstore,
  SCREEN_PATH,
} from './driver/screens.js';
import { ensure, requireDelay, requireDuration } from './ensure.js';
import { type Endpoint, type Fault, type Gate } from './faults.js';
import type { Grant } from './grants.js';
import { scopeList } from './scopes.js';
import type { RateLimit } from './throttling.js';

/** Whose token to issue: a customer's, or with `seller` a seller's. */
interface IssueOptions {
  readonly customer?: CustomerChoice;
  readonly scope?: string | readonly string[];
  readonly clientId?: string;
  readonly seller?: SellerChoice;
  /** With `seller`. Default: the first registered app. */
  readonly applicationId?: string;
}

/** A running stand-in for Login with Amazon and Seller Central. */
export interface Emulator {
  readonly url: string;
  /** The settings that point a gateway here, as environment variables. */
  readonly env: Readonly<
    Record<'LWA_CLIENT_ID' | 'LWA_CLIENT_SECRET' | 'LWA_ENDPOINT_URL', string>
  >;
  /** The same, as options for `createGateway`. */
  readonly options: Readonly<Record<'clientId' | 'clientSecret' | 'endpointUrl', string>>;
  /** Settings for a seller or vendor connector. */
  readonly sellerApp: Readonly<Record<'applicationId' | 'clientId' | 'clientSecret', string>>;
  /** Where the Ads and Selling Partner APIs of each region are: a route's `target`. */
  readonly apiUrls: Readonly<Record<Region, string>>;
  readonly customers: readonly Customer[];
  readonly sellers: readonly Seller[];
  /** The last 10,000 requests to Amazon's endpoints, in order of arrival. */
  readonly requests: readonly LoggedRequest[];
  /** The last 10,000 codes and tokens handed out, to search for in what must not hold them. */
  readonly issued: readonly string[];
  /** Registers a return URL. From then on, only registered ones are taken. */
  readonly addReturnUrl: (url: string) => void;
  /** The customer removes the app: their codes and tokens die, and consent is asked again. */
  readonly withdrawConsent: (customer: CustomerChoice) => void;
  /** Registers a seller app, or replaces one. From then on, only registered ones are taken. */
  readonly addSellerApp: (app?: SellerAppOptions) => void;
  /** The seller disables one app, or all: its codes and tokens for that seller die. */
  readonly withdrawSellerConsent: (seller: SellerChoice, applicationId?: string) => void;
  /** Applies to access tokens issued from now on. */
  readonly setTokenLifetime: (seconds: number) => void;
  /** Makes each refresh token work once, and be replaced by a new one. */
  readonly rotateRefreshTokens: (on?: boolean) => void;
  /** Changes the accepted secret of the login client, or another. `env` and `options` stay. */
  readonly setClientSecret: (secret: string, clientId?: string) => void;
  /**
   * Ends a client secret, by default that of `sellerApp`. The Selling Partner API then refuses the
   * tokens issued under it. The login client's gets `invalid_client`.
   */
  readonly expireClientSecret: (secret?: string) => void;
  /** Replaces `rateLimit`, or with no argument ends it. */
  readonly setRateLimit: (limit?: RateLimit) => void;
  /** Each request takes effect at once and its response comes `ms` later, on top of `latency`. */
  readonly delay: (endpoint: Endpoint, ms: number) => void;
  /** Fails requests, `times` times or until `recover()`. They change no code or token. */
  readonly fail: (endpoint: Endpoint, fault?: Fault, options?: { times?: number }) => void;
  /** The next request takes effect at once, and its response waits for `release()`. */
  readonly hold: (endpoint: Endpoint) => Gate;
  /** Ends all delays, faults and gates, for requests that arrive from now on. `latency` stays. */
  readonly recover: () => void;
  /** A token that a caller already holds. Another `clientId` makes it another app's. */
  readonly issueAccessToken: (options?: IssueOptions) => string;
  /** A refresh token that a caller already holds, to import or adopt. */
  readonly issueRefreshToken: (options?: IssueOptions) => string;
  /** Acts as a seller in the Appstore. Gives the login URI that the browser is sent to. */
  readonly openAppstore: (options?: AppstoreOptions) => Promise<string>;
  /**
   * Acts as the customer at an `/ap/oa` URL, or as the seller at Seller Central's consent or confirm
   * URL. Gives the URL that the browser is sent to next.
   */
  readonly authorize: (authorizeUrl: string | URL, options?: AuthorizeOptions) => Promise<string>;
  /** Stops listening, and drops open connections and delayed responses. */
  readonly close: () => Promise<void>;
}

export function createControls(state: State, server: Server, url: string): Emulator {
  const { client, customers, sellers, sellerApps, grants, faults } = state;

  function grantFor(options: IssueOptions = {}): Grant {
    const { customer, scope = 'profile', clientId = client.id, seller, applicationId } = options;
    return seller === undefined
      ? grants.createGrant(customers.get(customer), clientId, scopeList(scope))
      : grants.createSellerGrant(sellers.get(seller), sellerApps.get(applicationId));
  }

  return {
    url,
    env: { LWA_CLIENT_ID: client.id, LWA_CLIENT_SECRET: client.secret, LWA_ENDPOINT_URL: url },
    options: { clientId: client.id, clientSecret: client.secret, endpointUrl: url },
    sellerApp: { ...DEFAULT_SELLER_APP },
    apiUrls: { na: `${url}/na`, eu: `${url}/eu`, fe: `${url}/fe` },
    customers: customers.all,
    sellers: sellers.all,
    requests: state.requests,
    issued: grants.issued,
    addReturnUrl: (returnUrl) => void client.returnUrls.add(registrable(returnUrl)),
    withdrawConsent: (customer) => grants.withdrawConsent(customers.get(customer)),
    addSellerApp: (app = {}) => sellerApps.register(app),
    withdrawSellerConsent: (seller, id) => grants.withdrawConsent(sellers.get(seller), id),
    setTokenLifetime(seconds) {
      grants.tokenLifetimeSeconds = requireDuration('A token lifetime', seconds, 'seconds');
    },
    rotateRefreshTokens: (on = true) => void (grants.rotatesRefreshTokens = on),
    setClientSecret(secret, clientId = client.id) {
      ensure(secret, 'The client secret is empty. Give a value.');
      if (clientId === client.id) client.secret = secret;
      else sellerApps.secrets.set(clientId, secret);
    },
    expireClientSecret(secret = sellerApps.secrets.get(DEFAULT_SELLER_APP.clientId)) {
      const isId = secret === client.id || sellerApps.secrets.has(secret ?? '');
      ensure(secret && !isId, "Give the secret that is to expire, and not its client's id.");
      state.expiredSecrets.add(secret);
    },
    setRateLimit: (limit) => state.throttle.set(limit),
    delay: (endpoint, ms) => void (faults.planOf(endpoint).delay = requireDelay('A delay', ms)),
    fail: (endpoint, fault = 'server_error', { times } = {}) => faults.fail(endpoint, fault, times),
    hold: (endpoint) => faults.hold(endpoint),
    recover: () => faults.plans.clear(),
    issueAccessToken: (options) => grants.issueAccessToken(grantFor(options)),
    issueRefreshToken: (options) => grants.issueRefreshToken(grantFor(options)),
    openAppstore: (options = {}) => beginInAppstore(url, options),
    async authorize(authorizeUrl, options) {
      const { pathname, search } = new URL(authorizeUrl, url);
      // Whatever host the URL names, only this emulator is called.
      const [path] = SCREEN_PATH.exec(pathname) ?? [];
      if (path) return actAt(new URL(path + search, url), options);
      throw new Error(
        `authorize needs the /ap/oa URL that a login redirects to, not ${pathname}. Seller Central's consent and confirm URLs will do too.`,
      );
    },
    close: () => new Promise((resolve) => server.close(() => resolve()).closeAllConnections()),
  };
}
