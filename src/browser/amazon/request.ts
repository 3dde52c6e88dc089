import type { AuthorizeRequest, AuthorizeResponse, Next } from '../amazon-login.js';
import { asAuthError } from '../core/auth-error.js';
import { absolute, type Gateway, queryText } from '../core/gateway.js';

/** The fields of an earlier response go, so that an old error is not read beside a new success. */
const EARLIER_FIELDS = ['access_token', 'error', 'error_description', 'error_uri'];

/** The inner side of an `AuthorizeRequest`. */
export class PendingRequest {
  /** What the page holds. */
  readonly request: AuthorizeRequest;
  /** The latest URL given as `next`, made absolute. */
  nextUrl: string | undefined;
  readonly #gateway: Gateway;
  readonly #callbacks = new Set<Exclude<Next, string>>();
  #response: AuthorizeResponse | undefined;

  constructor(gateway: Gateway) {
    this.#gateway = gateway;
    this.request = { status: 'queued', onComplete: (next) => this.#onComplete(next) };
  }

  start(): void {
    Object.assign(this.request, { status: 'in progress' });
  }

  complete(response: AuthorizeResponse): void {
    this.#response = response;
    Object.assign(this.request, response, { status: 'complete' });
    const { nextUrl } = this;
    for (const callback of [...this.#callbacks]) this.#call(callback);
    // A callback may have given a later URL, which is followed already.
    if (nextUrl && nextUrl === this.nextUrl) void this.#goTo(nextUrl, response);
  }

  #onComplete(next: unknown): void {
    if (typeof next === 'function') {
      const callback = next as Exclude<Next, string>;
      if (this.#response) this.#call(callback);
      else this.#callbacks.add(callback);
    } else if ((typeof next === 'string' && next !== '') || next instanceof URL) {
      this.nextUrl = absolute(String(next));
      if (this.#response) void this.#goTo(this.nextUrl, this.#response);
    }
  }

  /** One callback that throws does not stop the others. */
  #call(callback: Exclude<Next, string>): void {
    try {
      callback(this.request);
    } catch (error) {
      reportError(error);
    }
  }

  async #goTo(address: string, response: AuthorizeResponse): Promise<void> {
    try {
      await this.#gateway.checkReturnUrl(address);
      if (address === this.nextUrl) location.assign(withResponse(address, response));
    } catch (error) {
      console.error(`amazon.Login will not go to ${address}: ${asAuthError(error).message}`);
    }
  }
}

/** What is in the query already keeps its spelling. */
function withResponse(address: string, response: AuthorizeResponse): string {
  const url = new URL(address);
  const fields = Object.entries(response).map(([name, value]) => [name, String(value)] as const);
  const replaced = ['', ...EARLIER_FIELDS, ...Object.keys(response)];
  const kept = url.search
    .slice(1)
    .split('&')
    .filter((pair) => !replaced.includes(pair.replace(/=.*/, '')));
  url.search = [...kept, ...queryText(Object.fromEntries(fields))].join('&');
  return url.href;
}
