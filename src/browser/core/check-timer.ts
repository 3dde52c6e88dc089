const FIRST_RETRY = 1000;
const SLOWEST_RETRY = 30_000;
/** A check must arrive after the expiry, because one that arrives before it extends the session. */
const EXPIRY_MARGIN = 2000;
/** `setTimeout` runs a longer delay at once. */
const LONGEST_DELAY = 2 ** 31 - 1;

/** Decides when a page next asks the gateway by itself: after a failure, or at the expiry. */
export class CheckTimer {
  readonly #check: () => void;
  #timer: number | undefined;
  #retryAfter = FIRST_RETRY;
  #unattendedChecks = 0;

  constructor(check: () => void) {
    this.#check = check;
  }

  afterFailure(): void {
    // The delay is spread out, so that all open pages do not reach a restarted gateway at once.
    this.#set(this.#retryAfter * (0.5 + Math.random() / 2), this.#check);
    this.#retryAfter = Math.min(this.#retryAfter * 2, SLOWEST_RETRY);
  }

  /**
   * A check counts as use of the session, so two tabs or a fast clock could keep it alive for ever.
   * The wait therefore doubles while nobody touches the page, until it outlasts the idle limit.
   */
  atExpiry(expiresAt: string): void {
    this.stop();
    const remaining = Math.max(Date.parse(expiresAt) - Date.now(), 0) + EXPIRY_MARGIN;
    this.#set(remaining * 2 ** Math.max(this.#unattendedChecks - 1, 0), () => {
      this.#unattendedChecks += 1;
      this.#check();
    });
  }

  noteActivity(): void {
    this.#unattendedChecks = 0;
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#retryAfter = FIRST_RETRY;
  }

  #set(delay: number, run: () => void): void {
    clearTimeout(this.#timer);
    if (delay <= LONGEST_DELAY) this.#timer = setTimeout(run, delay);
  }
}
