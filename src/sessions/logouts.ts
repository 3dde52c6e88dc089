import type { IncomingHttpHeaders } from 'node:http';
import { type Clock, HOUR } from '../common/clock.js';
import type { BrowserSession, BrowserSessions } from './browser-session.js';
import type { SessionCookie } from './cookie.js';
import type { Endings } from './endings.js';
import type { SessionRecords } from './session-records.js';

/** Longer than a login lives, so that one which is begun with this cookie is unlikely to lose it. */
const SIGNED_OUT_COOKIE_LIFE = 24 * HOUR;

interface Needs {
  readonly cookie: SessionCookie;
  readonly browserSessions: BrowserSessions;
  readonly sessionRecords: SessionRecords;
  readonly endings: Endings;
  readonly clock: Clock;
}

/** Signs browsers out. */
export class Logouts {
  readonly #needs: Needs;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /**
   * Resolves to the `Set-Cookie` values of the response. If the store is down it rejects, and the
   * cookie stays. `wasRevoked` says that this request has ended the browser's session already.
   */
  async signOut(headers: IncomingHttpHeaders, wasRevoked = false): Promise<string[]> {
    const { cookie, browserSessions, sessionRecords, endings, clock } = this.#needs;
    const presented = await browserSessions.presented(headers.cookie);
    const isRecent = ({ lastLoginAt }: BrowserSession): boolean => clock() < lastLoginAt + HOUR;
    let hadSession = wasRevoked;
    for (const browser of presented) {
      // A cookie that has long been dead has nothing to stop, and must not cost a write.
      if (!isRecent(browser) && !(await sessionRecords.read(browser.key))) continue;
      hadSession = (await endings.signOut(browser.browserId, browser.key)) || hadSession;
    }
    const isChromium = presented.length > 0 && headers['user-agent']?.includes('Chrome/');
    const evictions = isChromium ? cookie.evictions : [];
    // A tab that began before any cookie existed may still come back. Only a cookie can tell it that
    // this browser has signed out, so for an hour after a login one that opens nothing stays behind.
    const recent = presented.findLast(isRecent);
    if (!recent) return [cookie.removal, ...evictions];
    if (hadSession) await recent.regenerate(SIGNED_OUT_COOKIE_LIFE);
    return [...recent.cookies(), ...evictions];
  }
}
