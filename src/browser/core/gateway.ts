import { AuthError } from './auth-error.js';
import type { Profile, Session } from './session.js';

/** Longer than the gateway itself waits for the provider. */
const TIMEOUT = 30_000;

export type Query = Readonly<Record<string, string | undefined>>;
type Fields = Readonly<Record<string, unknown>>;

/** The gateway's routes. Every failure is an `AuthError`. */
export class Gateway {
  readonly origin: string;
  readonly url: string;

  /** `url` includes the base path. */
  constructor(url: string) {
    const { origin, pathname } = new URL(url, document.baseURI);
    this.origin = origin;
    this.url = origin + pathname.replace(/\/+$/, '');
  }

  urlOf(route: string, query: Query = {}): string {
    return `${this.url}${route}?${queryText(query)}`.replace(/\?$/, '');
  }

  /** Resolves to the body of a 200 response. */
  async ask(route: string, query?: Query, init?: RequestInit): Promise<Fields> {
    return this.#read(await this.#send(this.urlOf(route, query), init));
  }

  /** The id names the session for an owed logout. Unless it is to `slide`, the expiry stays as it is. */
  async session(slide: boolean): Promise<{ session: Session; id: string | undefined }> {
    const response = await this.#send(this.urlOf('/session', slide ? {} : { slide: 'false' }));
    const body = await this.#read(response);
    if (typeof body.authenticated !== 'boolean') throw this.#notAGateway();
    return { session: body as Session, id: response.headers.get('x-session-id') ?? undefined };
  }

  /** The session's profile or, with a token, that token's. */
  async profile(access_token?: string): Promise<Profile> {
    const headers = { 'content-type': 'application/json' };
    const post = { method: 'POST', headers, body: JSON.stringify({ access_token }) };
    return (await this.ask('/profile', {}, access_token ? post : {})).profile as Profile;
  }

  /** Rejects if `/login` would refuse this query. It begins no login. */
  async checkLogin(query: Query, route = '/login'): Promise<void> {
    const url = this.urlOf(route, { ...query, interactive: 'never' });
    const response = await this.#send(url, { redirect: 'manual' });
    if (response.type === 'opaqueredirect') return;
    throw await response.json().then(errorOf, () => this.#unreachable());
  }

  /** Rejects unless a login may end at this absolute URL. */
  async checkReturnUrl(address: string | undefined): Promise<void> {
    if (isOnThisOrigin(address)) return;
    // A host's redirect to the other spelling looks like the gateway's yes, so both are asked.
    for (const route of ['/login', '/login/']) await this.checkLogin({ return_to: address }, route);
  }

  async #read(response: Response): Promise<Fields> {
    const fields = (await response.json().then(Object, () => undefined)) as Fields | undefined;
    if (fields && response.ok) return fields;
    if (fields?.error_description || fields?.error === 'session_changed') throw errorOf(fields);
    throw response.status >= 500 ? this.#unreachable() : this.#notAGateway();
  }

  async #send(url: string, init?: RequestInit): Promise<Response> {
    const response = await attempt(url, init);
    if (response) return response;
    // To a script, a refusal by CORS looks like an outage. But any origin may read the public files.
    const isRefused =
      this.origin !== location.origin &&
      (await attempt(`${this.url}/popup.js`, { credentials: 'omit' }))?.ok &&
      !(await attempt(`${this.url}/session`));
    if (!isRefused) throw this.#unreachable();
    const message = `The gateway at ${this.origin} does not allow this page. Add ${location.origin} to LWA_ALLOWED_ORIGINS, and serve both from one site.`;
    throw new AuthError('forbidden_origin', message);
  }

  #notAGateway(): AuthError {
    const message = `${this.url} does not answer as the gateway. Check the address and its base path.`;
    return new AuthError('server_error', message);
  }

  #unreachable(): AuthError {
    const message = `The gateway at ${this.origin} is not answering. Try again in a moment.`;
    return new AuthError('temporarily_unavailable', message);
  }
}

function attempt(url: string, init?: RequestInit): Promise<Response | undefined> {
  return fetch(url, {
    credentials: 'include',
    // Otherwise Chromium's cache makes a request wait up to 20 s for an earlier one to the same URL.
    cache: 'no-store',
    signal: AbortSignal.timeout(TIMEOUT),
    ...init,
  }).catch(() => undefined);
}

/** The error that a response gives in OAuth's fields. */
export function errorOf({ error, error_description, error_uri, message }: Fields): AuthError {
  const [uri, shown] = [error_uri, message] as (string | undefined)[];
  return new AuthError(String(error), String(error_description), uri, shown);
}

/** A space is `%20`, since pages read these with `decodeURIComponent`. */
export function queryText(query: object): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  return String(new URLSearchParams(given)).replaceAll('+', '%20');
}

/** A URL as a link on this page would mean it. One that cannot be read is left for the gateway to refuse. */
export function absolute(address: string): string {
  try {
    // Browsers leave a backslash in a query, and the gateway takes none.
    return new URL(address, document.baseURI).href.replaceAll('\\', '%5C');
  } catch {
    return address;
  }
}

export function isOnThisOrigin(address: string | undefined): boolean {
  return address?.startsWith(`${location.origin}/`) ?? true;
}
