// A login with `popup: false` ends on a new page, which reads its token before the gateway can
// respond. A note in the tab's storage lets that page, and only that page, believe its own URL.
import { readStored, writeStored } from '../core/storage.js';

const KEY = 'lwa-gateway-redirect';

export interface CookieSettings {
  readonly useCookie: boolean;
  readonly siteDomain: string | undefined;
}

export function noteDeparture(settings: CookieSettings): void {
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
