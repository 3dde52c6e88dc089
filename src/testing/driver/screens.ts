// Acts as a customer or a seller on the emulator's screens, over HTTP.
import { choiceAsText, type CustomerChoice, type SellerChoice } from '../accounts.js';
import { ensure } from '../ensure.js';
import { PROBLEM_HEADER, SERVER_NAME } from '../replies.js';
import { optionalScopesOf } from '../scopes.js';

/** The paths that `actAt` knows: Login with Amazon's, and Seller Central's consent and confirm. */
export const SCREEN_PATH = /\/(ap\/oa|apps\/authorize\/(consent|confirm\/[^/]+))$/;

/** A response, read to its end. */
export interface Fetched {
  readonly url: URL;
  readonly status: number;
  readonly headers: Headers;
  readonly body: string;
  /** Where it redirects to, if it does. */
  readonly location: URL | undefined;
}

/** Makes one request and follows no redirect. Errors leave out the query, which may hold a code. */
export async function fetchOnce(url: URL, init: RequestInit = {}): Promise<Fetched> {
  try {
    const signal = AbortSignal.timeout(60_000);
    const response = await fetch(url, { ...init, redirect: 'manual', signal });
    const { status, headers } = response;
    const target = status >= 300 && status < 400 ? headers.get('location') : null;
    const location = target === null ? undefined : new URL(target, url);
    const body = await response.text();
    // A host that ends every path in a slash, as Next.js can, has not passed the request on yet.
    const isRespelt = status === 308 && location?.pathname === `${url.pathname}/`;
    if (isRespelt && location.origin === url.origin && !url.pathname.endsWith('/')) {
      return await fetchOnce(location, init);
    }
    return { url, status, headers, location, body };
  } catch (error) {
    const { message, cause } = error as { message: string; cause?: { code?: string } };
    throw new Error(
      `No answer from ${url.origin}${url.pathname} (${cause?.code ?? message}). Is it running?`,
      { cause: error },
    );
  }
}

/** What the customer or seller does on the emulator's screens. */
export interface AuthorizeOptions {
  /** Default: the first customer. */
  readonly customer?: CustomerChoice;
  /** Optional scopes to untick. */
  readonly withhold?: readonly string[];
  /** At Seller Central. Default: the first seller. */
  readonly seller?: SellerChoice;
  /** At Seller Central: whether to go through the login URI. Default: if one is registered. */
  readonly viaLoginUri?: boolean;
  /** Press "Cancel". */
  readonly cancel?: boolean;
}

/** The message of the emulator's error page. */
export function refusalIn({ status, headers }: Fetched): Error {
  const problem = decodeURIComponent(headers.get(PROBLEM_HEADER) ?? '');
  return new Error(`The emulator answered ${status}. ${problem}`.trim());
}

function locationOf(response: Fetched): string {
  if (response.location) return response.location.href;
  throw refusalIn(response);
}

async function submit(action: URL, fields: Record<string, string | undefined>): Promise<string> {
  const given = Object.entries(fields).filter(([, value]) => value !== undefined);
  const body = new URLSearchParams(given as [string, string][]);
  return locationOf(await fetchOnce(action, { method: 'POST', body }));
}

/** Goes through the screens at `/ap/oa` or at Seller Central, and gives the URL that comes next. */
export async function actAt(url: URL, options: AuthorizeOptions = {}): Promise<string> {
  const { customer, withhold = [], seller, viaLoginUri, cancel } = options;
  const screen = await fetchOnce(url);
  // No form goes to another server. A reverse proxy may replace the header, but not the page.
  ensure(
    screen.headers.get('server') === SERVER_NAME || screen.body.includes('Local test service'),
    `${url.origin} is not the emulator. Set LWA_ENDPOINT_URL to the emulator's URL.`,
  );
  if (screen.status !== 200) return locationOf(screen);

  const optionalScopes = optionalScopesOf(url.searchParams) ?? [];
  for (const scope of withhold) {
    ensure(
      optionalScopes.includes(scope),
      `A customer cannot withhold "${scope}": the login did not ask for it as optional. Add it to the gateway's optionalScopes (scope_data).`,
    );
  }
  return submit(new URL(`${cancel ? 'cancel' : 'allow'}${url.search}`, url), {
    customer: choiceAsText(customer),
    scope: optionalScopes.filter((scope) => !withhold.includes(scope)).join(' '),
    seller: choiceAsText(seller),
    via_login_uri: viaLoginUri?.toString(),
  });
}

/** Which seller finds which app in the Appstore. */
export interface AppstoreOptions {
  /** Default: the first seller. */
  readonly seller?: SellerChoice;
  /** Default: the first registered app, or else the last one that asked for a consent. */
  readonly applicationId?: string;
  /** Needed only for an app that has neither registered one nor asked for a consent. */
  readonly loginUri?: string;
}

/** Presses a seller's button in the Appstore, and gives the login URI with Amazon's parameters. */
export function beginInAppstore(emulatorUrl: string, options: AppstoreOptions): Promise<string> {
  return submit(new URL('/apps/begin', emulatorUrl), {
    seller: choiceAsText(options.seller),
    application_id: options.applicationId,
    login_uri: options.loginUri,
  });
}
