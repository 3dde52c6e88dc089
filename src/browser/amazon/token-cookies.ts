import { readStored, writeStored } from '../core/storage.js';

/** Both spellings are in use. */
const NAMES = ['amazon_login_accessToken', 'amazon_Login_accessToken'];

/** Puts the stand-in where pages and servers that use `setUseCookie` look for a token. */
export function write(value: string, expires: Date, domain: string | undefined): void {
  const attributes = [
    `Path=/; SameSite=Lax; Expires=${expires.toUTCString()}`,
    domain && `Domain=${domain}`,
    location.protocol === 'https:' && 'Secure',
  ].filter(Boolean);
  for (const name of NAMES) document.cookie = `${name}=${value}; ${attributes.join('; ')}`;
}

/** Under every domain, since another page of the site may have written them with its own. */
export function remove(): void {
  const labels = location.hostname.split('.');
  for (const domain of [undefined, ...labels.map((_, index) => labels.slice(index).join('.'))]) {
    write('', new Date(0), domain);
  }
}

// A login with `popup: false` ends on a new page, which reads its token before the gateway can
// respond. A note in the tab's storage lets that page, and only that page, believe its own URL.

const KEY = 'lwa-gateway-redirect';

interface CookieSettings {
  readonly useCookie: boolean;
  readonly siteDomain: string | undefined;
}

export function noteRedirect(settings: CookieSettings): void {
  writeStored('sessionStorage', KEY, settings);
}

/** The settings of the page that began the login, if this page is that login's successful end. */
export function takeArrival(standIn: string): CookieSettings | undefined {
  const note = readStored('sessionStorage', KEY) as CookieSettings | undefined;
  writeStored('sessionStorage', KEY);
  const query = new URLSearchParams(location.search);
  const isGranted = [query.get('access_token'), query.get('code')].includes(standIn);
  return isGranted && !query.has('error') ? note : undefined;
}
