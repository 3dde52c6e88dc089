import type { CustomerChoice } from '../customers.js';
import { parseJsonObject } from '../messages.js';
import { scopeList } from '../scopes.js';
import { actAsCustomer } from './act-as-customer.js';
import { type BrowserCookie, cookieHeaderOf, updateCookies } from './cookies.js';
import { type Fetched, fetchOnce } from './fetch-once.js';

const AMAZON_HOST = /(^|\.)amazon\.(com|(com?\.)?[a-z]{2})\.?$/;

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

function unexpected(url: URL, { status, body }: Fetched, expected: string): Error {
  const { error, error_description: description } = parseJsonObject(body) ?? {};
  const reason = [error, description].filter((part) => typeof part === 'string').join(': ');
  const hint = status === 404 ? 'Check baseUrl and basePath.' : '';
  return new Error(
    `${url.origin}${url.pathname} answered ${status}, not ${expected}. ${reason || hint}`.trim(),
  );
}

function authorizeUrlFrom(loginUrl: URL, login: Fetched): URL {
  const { location } = login;
  if (!location) throw unexpected(loginUrl, login, 'a redirect to the emulator');
  if (AMAZON_HOST.test(location.hostname) || !location.pathname.endsWith('/ap/oa')) {
    throw new Error(
      `The gateway sends logins to ${location.origin}${location.pathname}, and signIn works only with the emulator. Start the gateway with the settings in emulator.env.`,
    );
  }
  return location;
}

/**
 * Signs a customer in to a gateway that uses the emulator, without a browser. It needs only HTTP,
 * so the gateway and the emulator may each be another process.
 */
export async function signIn(options: SignInOptions): Promise<SignInResult> {
  const { baseUrl, customer, scope, basePath = '/auth' } = options;
  if (!/^https?:\/\//.test(baseUrl) || !URL.canParse(baseUrl)) {
    throw new Error(`signIn needs a baseUrl such as http://127.0.0.1:3000, not "${baseUrl}".`);
  }
  const routes = [baseUrl, basePath].map((part) => part.replace(/^\/|\/$/g, '')).filter(Boolean);
  const accept = 'application/json';

  const loginUrl = new URL([...routes, 'login'].join('/'));
  if (scope !== undefined) loginUrl.searchParams.set('scope', scopeList(scope).join(' '));
  const login = await fetchOnce(loginUrl, { headers: { accept } });
  const wayBack = await actAsCustomer(authorizeUrlFrom(loginUrl, login), { customer });

  // The return URL has the gateway's public URL, which may not be where the test reaches it.
  const callbackUrl = new URL(`callback${new URL(wayBack).search}`, loginUrl);
  const before = updateCookies([], login.headers, loginUrl);
  const callback = await fetchOnce(callbackUrl, {
    headers: { accept, cookie: cookieHeaderOf(before) },
  });
  if (callback.status !== 303) throw unexpected(callbackUrl, callback, 'a 303 into the app');

  const cookies = updateCookies(before, callback.headers, callbackUrl);
  if (cookies.every(({ value }) => before.some((old) => old.value === value))) {
    throw new Error(
      `The gateway redirected to ${callback.location?.pathname ?? 'nowhere'} with no new cookie, so it refused this customer. Check its allow and onLogin settings.`,
    );
  }
  return { cookieHeader: cookieHeaderOf(cookies), cookies };
}
