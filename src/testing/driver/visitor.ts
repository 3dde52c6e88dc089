import { parseJsonObject } from '../../core/util/json.js';
import { loadUndici } from '../../core/util/on-demand.cjs';
import { ensure } from '../ensure.js';
import { type Fetched, fetchOnce, SCREEN_PATH } from './screens.js';

const AMAZON_HOST = /(^|\.)(amazon\.(com|(com?\.)?[a-z]{2})|vendorcentral\.in)\.?$/;

/** A cookie in the form that Playwright's `context.addCookies()` takes. */
export interface BrowserCookie {
  name: string;
  value: string;
  /** Starts with a dot if subdomains get the cookie too. */
  domain: string;
  path: string;
  /** Unix time in seconds, or -1 for a cookie that ends with the browser. */
  expires: number;
  httpOnly: boolean;
  secure: boolean;
  sameSite: 'Strict' | 'Lax' | 'None';
}

function parseSetCookie(header: string, url: URL): BrowserCookie | [] {
  const cookie = loadUndici().parseCookie(header);
  if (!cookie) return [];
  const {
    name,
    value,
    domain,
    maxAge,
    httpOnly = false,
    secure = false,
    sameSite = 'Lax',
  } = cookie;
  const time = maxAge === undefined ? Number(cookie.expires) : Date.now() + maxAge * 1000;
  return {
    name,
    value,
    httpOnly,
    secure,
    sameSite,
    domain: domain ? `.${domain}` : url.hostname,
    path: cookie.path ?? url.pathname.replace(/(?<=.)\/[^/]*$/, ''),
    expires: Number.isNaN(time) ? -1 : Math.max(0, Math.floor(time / 1000)),
  };
}

export function unexpected({ url, status, body }: Fetched, expected: string): Error {
  const { error, error_description: description } = parseJsonObject(body) ?? {};
  const reason = [error, description].filter((part) => typeof part === 'string').join(': ');
  const hint = status === 404 ? 'Check baseUrl and basePath.' : '';
  return new Error(
    `${url.origin}${url.pathname} answered ${status}, not ${expected}. ${reason || hint}`.trim(),
  );
}

/** Calls a gateway's routes, and keeps its cookies as a browser would. Errors name the `caller`. */
export class Visitor {
  cookies: BrowserCookie[] = [];
  readonly #routesUrl: string;

  constructor(
    readonly caller: string,
    baseUrl: string,
    basePath = '/auth',
  ) {
    const isUrl = /^https?:\/\//.test(baseUrl) && URL.canParse(baseUrl);
    ensure(isUrl, `${caller} needs a baseUrl such as http://127.0.0.1:3000, not "${baseUrl}".`);
    const parts = [baseUrl, basePath].map((part) => part.replace(/^\/|\/$/g, ''));
    this.#routesUrl = parts.filter(Boolean).join('/');
  }

  /** Secure cookies are in it too: a test may reach an https app over http. */
  get cookieHeader(): string {
    return this.cookies.map(({ name, value }) => `${name}=${value}`).join('; ');
  }

  /** Takes no whole URL: Amazon's redirects have the public one, which a test may not reach. */
  async call(route: string, query: URLSearchParams, body?: URLSearchParams): Promise<Fetched> {
    const url = new URL(this.#routesUrl + route);
    url.search = query.toString();
    const headers = new Headers({ accept: 'application/json', cookie: this.cookieHeader });
    if (body) headers.set('sec-fetch-site', 'same-origin');
    const response = await fetchOnce(url, { method: body ? 'POST' : 'GET', headers, body });

    const set = response.headers.getSetCookie().flatMap((header) => parseSetCookie(header, url));
    const newest = new Map(
      [...this.cookies, ...set].map((c) => [[c.name, c.domain, c.path].join(), c]),
    );
    const now = Date.now() / 1000;
    this.cookies = [...newest.values()].filter(({ expires }) => expires < 0 || expires > now);
    return response;
  }

  /** Where a response of the gateway's sends the browser. A real provider is never called. */
  screenAfter(response: Fetched): URL {
    if (!response.location) throw unexpected(response, 'a redirect to the emulator');
    const { origin, hostname, pathname } = response.location;
    if (SCREEN_PATH.test(pathname) && !AMAZON_HOST.test(hostname)) return response.location;
    throw new Error(
      `The gateway redirects to ${origin}${pathname}, and ${this.caller} works only with the emulator. Start the gateway with the settings in emulator.env.`,
    );
  }
}
