import { asAuthError, AuthError } from './auth-error.js';
import { CHANNEL, type Cue, POPUP_ID_KEY, POPUP_NAME } from './cues.js';
import { errorOf, type Gateway, type Query } from './gateway.js';
import { writeStored } from './storage.js';

const WIDTH = 800;
const HEIGHT = 640;
const LOOK_EVERY = 25;
/** How often a window must be seen open at the provider to count as not cut off. */
const SURE_SIGHTINGS = 4;
/** How long after a window closes its opener may take to get the focus. */
const FOCUS_DELAY = 1000;
/** A failed callback's page cuts itself off, and only then sends its cue. */
const LAST_CUE = 500;
const DOUBLE_CLICK = 1000;
/** The gateway keeps a popup's outcome for this long. */
const LONGEST_WAIT = 15 * 60_000;

const CLOSED = 'The sign-in window was closed.';
const BLOCKED =
  'The browser blocked the sign-in popup. Allow popups, or begin the sign-in from a click.';

/**
 * One login in a popup. A `Cross-Origin-Opener-Policy` on either side cuts the link to the window,
 * which then reads as closed while it is open; so only the gateway says that the login succeeded.
 */
export class PopupWindow {
  /** Null if the browser blocked it. */
  readonly window: Window | null;
  readonly #id = Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) =>
    byte.toString(16).padStart(2, '0'),
  ).join('');
  readonly #url: string;
  readonly #openedAt = Date.now();
  readonly #waiting = new AbortController();

  /** Opens the window. Unless it `beginsNow`, it stays blank until `outcome` is called. */
  constructor(
    readonly gateway: Gateway,
    readonly query: Query,
    readonly beginsNow: boolean,
  ) {
    const own = { mode: 'popup', popup_id: this.#id, return_to: location.origin };
    this.#url = gateway.urlOf('/login', { ...query, ...own });
    const left = screenX + (outerWidth - WIDTH) / 2;
    const top = screenY + (outerHeight - HEIGHT) / 2;
    const features = `width=${WIDTH},height=${HEIGHT},left=${left},top=${top}`;
    // A new window starts with a copy of this storage, and keeps it when its link is cut.
    writeStored('sessionStorage', POPUP_ID_KEY, this.#id);
    // Some web views give undefined.
    this.window = open(beginsNow ? this.#url : '', POPUP_NAME, features) ?? null;
    writeStored('sessionStorage', POPUP_ID_KEY);
  }

  /** Closed or cut off, and too long ago for the click that asks to be half of a double click. */
  get isLost(): boolean {
    return this.window?.closed === true && Date.now() - this.#openedAt > DOUBLE_CLICK;
  }

  /** Stops waiting, and closes the window if it can be reached. */
  close(): void {
    this.#waiting.abort();
    if (this.window?.closed === false) this.window.close();
  }

  /** Resolves once the gateway says that the login succeeded. Call `close` afterwards. */
  async outcome(): Promise<void> {
    const { gateway, query, window: popup } = this;
    // Told what has become of the window, the gateway gives a `message` in the user's language.
    const ask = (window?: 'blocked' | 'closed'): ReturnType<Gateway['ask']> =>
      gateway.ask('/popup', { id: this.#id, window, ui_locales: query.ui_locales });
    if (!popup) {
      await gateway.checkLogin(query);
      const { message } = await ask('blocked');
      throw new AuthError('popup_blocked', BLOCKED, undefined, message as string);
    }

    const { signal } = this.#waiting;
    return new Promise((resolve, reject) => {
      let failure: AuthError | undefined;
      // A stored outcome comes first: an error page may follow a login that succeeded.
      const check = async (window?: 'closed'): Promise<void> => {
        const fields = await ask(window);
        if (fields.error) reject(errorOf(fields));
        else if (fields.done) resolve();
        else if (window) {
          throw new AuthError('access_denied', CLOSED, undefined, fields.message as string);
        }
      };
      // An outage may pass before the user is done.
      const checkPatiently = (): Promise<void> => check().catch(() => undefined);
      const checkForTheLastTime = (): void =>
        void check('closed').catch((error: unknown) => reject(failure ?? asAuthError(error)));
      if (!this.beginsNow && popup.closed) return checkForTheLastTime();
      if (!this.beginsNow) popup.location.href = this.#url;

      const onCue = ({ data, source, origin }: MessageEvent): void => {
        const cue = Object(data) as Cue;
        if (origin !== gateway.origin || (cue.popupId !== this.#id && source !== popup)) return;
        if (!cue.failure) return void checkPatiently();
        const { code, message, translated } = cue.failure;
        failure = new AuthError(code, message, undefined, translated);
        checkForTheLastTime();
      };
      const channel = new BroadcastChannel(CHANNEL);
      channel.onmessage = onCue;
      signal.onabort = () => channel.close();
      addEventListener('message', onCue, { signal });
      addEventListener('focus', () => void checkPatiently(), { signal });
      watch(popup, signal, checkPatiently, checkForTheLastTime);
    });
  }
}

/** Calls `onUnsure` now and then while the window is closed or cut off, and `onClosed` once if it can tell. */
function watch(
  popup: Window,
  signal: AbortSignal,
  onUnsure: () => Promise<void>,
  onClosed: () => void,
): void {
  let sightings = 0;
  let lostAt: number | undefined;
  let askAt = 0;
  // A window that covers this page slows its timers to one a second, so sightings cannot be counted.
  let wasCovered = document.hidden;
  document.addEventListener('visibilitychange', () => (wasCovered ||= document.hidden), { signal });
  const look = async (): Promise<void> => {
    if (signal.aborted) return;
    const now = Date.now();
    if (popup.closed) {
      const lostFor = now - (lostAt ??= now);
      // A window that is cut off keeps the focus; one that is closed hands it back.
      const wasOpen = sightings >= SURE_SIGHTINGS || wasCovered;
      const wasClosed = wasOpen && lostFor < FOCUS_DELAY && document.hasFocus();
      if (wasClosed || lostFor > LONGEST_WAIT) return void setTimeout(onClosed, LAST_CUE);
      if (now >= askAt) {
        askAt = now + 1000 + lostFor / 100;
        void onUnsure();
      }
    } else if (showsPage(popup) && ++sightings === 1) {
      // While Chromium cuts a window off, it shows it open at the provider for a moment. That is
      // longer on a busy machine, and so is this round trip.
      await onUnsure();
    }
    setTimeout(() => void look(), lostAt ? 4 * LOOK_EVERY : LOOK_EVERY);
  };
  void look();
}

/** The provider's, whose URL cannot be read, or one of the gateway's error pages. */
function showsPage(popup: Window): boolean {
  try {
    return popup.location.href !== 'about:blank';
  } catch {
    return true;
  }
}
