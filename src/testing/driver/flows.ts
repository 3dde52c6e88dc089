// Takes a gateway that uses the emulator through a login or a consent, without a browser.
import { parseJsonObject } from '../../core/util/json.js';
import { choiceAsText, type CustomerChoice, type SellerChoice } from '../accounts.js';
import { ensure } from '../ensure.js';
import { scopeList } from '../scopes.js';
import { actAt, fetchOnce, refusalIn } from './screens.js';
import { type BrowserCookie, unexpected, Visitor } from './visitor.js';

/** Whom to sign in, and where. */
export interface SignInOptions {
  /** Where the test reaches the gateway, with any path prefix. */
  readonly baseUrl: string;
  /** Default: the emulator's first customer. */
  readonly customer?: CustomerChoice;
  /** Default: the gateway's own `scope` setting. */
  readonly scope?: string | readonly string[];
  /** Default: `/auth`. */
  readonly basePath?: string;
}

/** A signed-in session. */
export interface SignInResult {
  /** The value for a `Cookie` header. */
  readonly cookieHeader: string;
  /** For Playwright's `context.addCookies()`. */
  readonly cookies: BrowserCookie[];
}

/**
 * Signs a customer in to a gateway that uses the emulator, without a browser. It needs only HTTP,
 * so the gateway and the emulator may each be another process.
 */
export async function signIn(options: SignInOptions): Promise<SignInResult> {
  const { baseUrl, basePath, customer, scope } = options;
  const visitor = new Visitor('signIn', baseUrl, basePath);
  const query = new URLSearchParams(
    scope === undefined ? {} : { scope: scopeList(scope).join(' ') },
  );
  const screen = visitor.screenAfter(await visitor.call('/login', query));
  const back = new URL(await actAt(screen, { customer }));

  const before = visitor.cookies.map(({ value }) => value);
  const callback = await visitor.call('/callback', back.searchParams);
  if (callback.status !== 303) throw unexpected(callback, 'a 303 into the app');
  const { cookieHeader, cookies } = visitor;
  if (cookies.some(({ value }) => !before.includes(value))) return { cookieHeader, cookies };
  throw new Error(
    `The gateway redirected to ${callback.location?.pathname ?? 'nowhere'} with no new cookie, so it refused this customer. Check its allow and onLogin settings.`,
  );
}

/** Which account to connect, and for whom. */
export interface ConnectAccountOptions extends Pick<SignInOptions, 'baseUrl' | 'basePath'> {
  /** The connector's id. */
  readonly connector: string;
  /** What `signIn` or an earlier call gave. Default: the emulator's first customer signs in. */
  readonly session?: SignInResult;
  /** For Ads and other `amazon` connectors: whose account it is. Default: the first customer. */
  readonly customer?: CustomerChoice;
  /** For sellers and vendors. Default: the first seller. */
  readonly seller?: SellerChoice;
  /** Default: the marketplace's or the seller's region, or else the connector's. */
  readonly region?: 'na' | 'eu' | 'fe';
  readonly marketplace?: string;
  /** Whether a seller's consent goes through the login URI. Default: if one is registered. */
  readonly viaLoginUri?: boolean;
}

/** A connection, and the session of its owner. */
export interface ConnectAccountResult extends SignInResult {
  /** The connection's id. */
  readonly id: string;
}

/** The gateway must be told the region, since a consent does not say it. */
async function regionOf(seller: SellerChoice | undefined, consentUrl: URL): Promise<string> {
  const url = new URL('../seller', consentUrl);
  url.searchParams.set('seller', choiceAsText(seller));
  const response = await fetchOnce(url);
  const region = parseJsonObject(response.body)?.region;
  if (typeof region === 'string') return region;
  throw refusalIn(response);
}

/**
 * Connects an account at a gateway that uses the emulator, through the real flow and without a
 * browser. The gateway and the emulator may each be another process.
 */
export async function connectAccount(
  options: ConnectAccountOptions,
): Promise<ConnectAccountResult> {
  const { baseUrl, basePath, connector, customer, seller, region, marketplace } = options;
  const visitor = new Visitor('connectAccount', baseUrl, basePath);
  const isId = typeof connector === 'string' && /^[a-z\d-]+$/.test(connector);
  ensure(isId, 'connectAccount needs a connector: its id in the settings, such as "ads".');
  visitor.cookies = (options.session ?? (await signIn({ baseUrl, basePath }))).cookies;
  const route = `/connect/${connector}`;

  async function screenAfter(...request: Parameters<Visitor['call']>): Promise<URL> {
    const response = await visitor.call(...request);
    const { url, status, location } = response;
    ensure(
      status !== 404,
      `The gateway has no ${url.pathname}. Check connector, baseUrl and basePath.`,
    );
    const isSignedIn = status !== 401 && !location?.pathname.endsWith('/login');
    ensure(isSignedIn, 'The session that connectAccount was given is not signed in.');
    return visitor.screenAfter(response);
  }

  const query = new URLSearchParams({ return_to: '/' });
  if (region) query.set('region', region);
  if (marketplace) query.set('marketplace', marketplace);
  let consentUrl = await screenAfter(route, query);
  const isSelling = !consentUrl.pathname.endsWith('/ap/oa');
  if (isSelling ? customer !== undefined : seller !== undefined) {
    const [wrong, right] = isSelling ? ['customer', 'seller'] : ['seller', 'customer'];
    throw new Error(`The connector ${connector} connects a ${right}. Give that, not a ${wrong}.`);
  }
  if (isSelling && !region && !marketplace) {
    // This first connect only showed where the emulator is. Left open, it would be offered to the
    // next arrival at the login URI.
    const state = consentUrl.searchParams.get('state') ?? '';
    await visitor.call(`${route}/callback`, new URLSearchParams({ state, error: 'access_denied' }));
    query.set('region', await regionOf(seller, consentUrl));
    consentUrl = await screenAfter(route, query);
  }
  let back = new URL(await actAt(consentUrl, options)).searchParams;
  if (back.has('amazon_state')) {
    // The first choice on the gateway's page is the newest connect.
    const { body } = await visitor.call(`${route}/login`, back);
    const [, pending = ''] = /name="pending" value="([^"]*)"/.exec(body) ?? [];
    const confirmUrl = await screenAfter(`${route}/login`, back, new URLSearchParams({ pending }));
    back = new URL(await actAt(confirmUrl)).searchParams;
  }

  const callback = await visitor.call(`${route}/callback`, back);
  const id = callback.location?.searchParams.get('connection');
  if (!id) throw unexpected(callback, 'a redirect with the connection');
  return { id, cookieHeader: visitor.cookieHeader, cookies: visitor.cookies };
}
