import type * as Amazon from '../amazon-login.js';
import { asAuthError, AuthError, hasCode } from '../core/auth-error.js';
import { absolute, queryText } from '../core/gateway.js';
import type { Login, Logins } from '../core/logins.js';
import { splitScope } from '../core/session.js';

/** Amazon's seven codes stand for themselves. Any code that is not here is a `server_error`. */
const AMAZON_CODES = new Map<string, Amazon.AuthorizeErrorCode>([
  ['access_denied', 'access_denied'],
  ['invalid_grant', 'invalid_grant'],
  ['invalid_request', 'invalid_request'],
  ['invalid_scope', 'invalid_scope'],
  ['temporarily_unavailable', 'temporarily_unavailable'],
  ['unauthorized_client', 'unauthorized_client'],
  ['forbidden_origin', 'unauthorized_client'],
  ['popup_blocked', 'invalid_request'],
]);

/** The fields of an earlier response go, so that an old error is not read beside a new success. */
const EARLIER_FIELDS = ['access_token', 'error', 'error_description', 'error_uri'];

/** What the gateway writes into `/auth/login1.js`. It is public, and the same for every visitor. */
export interface GatewaySettings {
  /** With the base path. The script's own `src` will not do: it may be a URL that redirects. */
  readonly url: string;
  /** Amazon's id among the providers, if there are several. */
  readonly provider?: string;
  readonly clientId: string;
  readonly sandbox: boolean;
  readonly region: 'na' | 'eu' | 'fe';
  readonly cookieDomain?: string;
  /** What pages get in place of a token or a code. */
  readonly standIn: string;
  /** The `error_uri` of a failure that has none of its own. */
  readonly errorUri: string;
}

/** What `authorize` needs of the page's `amazon.Login`. */
interface Page extends GatewaySettings {
  readonly logins: Logins;
  /** Throws if the page's settings are wrong. */
  readonly checkSettings: () => void;
  /** Called when this window has been sent to the gateway. */
  readonly onLeave: () => void;
}

type Given = Readonly<Record<string, unknown>>;

export function tokenFor(expiresAt: string, standIn: string): Omit<Amazon.Token, 'success'> {
  // At most Amazon's own hour: pages hand this to `setTimeout`, which overflows at 25 days. And
  // at least a second, whatever this device's clock says, since the gateway took the session.
  const seconds = Math.floor((Date.parse(expiresAt) - Date.now()) / 1000);
  const expires_in = Math.max(1, Math.min(seconds, 3600));
  return { access_token: standIn, token_type: 'bearer', expires_in };
}

/** One call of `amazon.Login.authorize`. */
export function authorize(
  page: Page,
  options: unknown,
  next?: Amazon.Next,
): Amazon.AuthorizeRequest {
  const { logins, standIn, errorUri, provider } = page;
  const given = Object(options) as Given;
  const state = (given.state ?? undefined) as string | undefined;
  const request: Amazon.AuthorizeRequest = { status: 'queued', onComplete };
  const callbacks = new Set<Exclude<Amazon.Next, string>>();
  /** The latest URL that was given as `next`. */
  let returnTo: string | undefined;
  let response: Amazon.AuthorizeResponse | undefined;

  function onComplete(next: unknown): void {
    if (typeof next === 'function') {
      const callback = next as Exclude<Amazon.Next, string>;
      if (response) call(callback);
      else callbacks.add(callback);
    } else if ((typeof next === 'string' && next !== '') || next instanceof URL) {
      returnTo = absolute(String(next));
      if (response) void goTo(returnTo, response);
    }
  }

  /** One callback that throws does not stop the others. */
  function call(callback: Exclude<Amazon.Next, string>): void {
    try {
      callback(request);
    } catch (error) {
      reportError(error);
    }
  }

  async function goTo(address: string, fields: Amazon.AuthorizeResponse): Promise<void> {
    try {
      await logins.gateway.checkReturnUrl(address);
      // A later URL wins, even one that a callback has given.
      if (address === returnTo) location.assign(withResponse(address, fields));
    } catch (error) {
      console.error(`amazon.Login will not go to ${address}: ${asAuthError(error).message}`);
    }
  }

  function complete(fields: Amazon.AuthorizeResponse): void {
    response = state === undefined ? fields : { ...fields, state };
    Object.assign(request, response, { status: 'complete' });
    if (returnTo) void goTo(returnTo, response);
    callbacks.forEach(call);
  }

  async function run(): Promise<void> {
    page.checkSettings();
    const login = { ...loginOf(given), provider };
    const asked = oneOf(given, 'response_type', ['token', 'code']);
    const response_type = isTrue(given.pkce) ? 'code' : asked;
    const start = (): void => void Object.assign(request, { status: 'in progress' });
    if (isTrue(given.popup ?? true)) {
      try {
        const { scope, expiresAt } = await logins.inPopup({ ...login, returnTo }, start);
        const grant = response_type === 'code' ? { code: standIn } : tokenFor(expiresAt, standIn);
        return complete({ ...grant, scope: scope.join(' ') });
      } catch (error) {
        if (!returnTo || !hasCode(error, 'popup_blocked')) throw error;
      }
    }
    start();
    // The URL may come from `onComplete`, on the page's next line.
    await Promise.resolve();
    if (!returnTo) throw invalidRequest('With popup: false, next must be a URL.');
    await logins.inThisWindow({ ...login, returnTo }, { mode: 'next', response_type, state });
    page.onLeave();
  }

  onComplete(next);
  run().catch((thrown: unknown) => {
    const { code, description, redirectTo } = asAuthError(thrown);
    const error = AMAZON_CODES.get(code) ?? 'server_error';
    // Many pages drop the error, and these are for their developer to fix.
    if (error !== 'access_denied' && error !== 'invalid_grant') warn(description);
    complete({ error, error_description: description, error_uri: redirectTo ?? errorUri });
  });
  return request;
}

/** What is in the query already keeps its spelling. */
function withResponse(address: string, response: Amazon.AuthorizeResponse): string {
  const url = new URL(address);
  const replaced = ['', ...EARLIER_FIELDS, ...Object.keys(response)];
  const pairs = url.search.slice(1).split('&');
  const kept = pairs.filter((pair) => !replaced.includes(pair.replace(/=.*/, '')));
  url.search = [...kept, queryText(response)].join('&');
  return url.href;
}

export function warn(message: string): void {
  console.warn(`amazon.Login: ${message}`);
}

export function invalidRequest(message: string): AuthError {
  return new AuthError('invalid_request', message);
}

/** Pages pass booleans as strings too. */
export function isTrue(value: unknown): boolean {
  return Boolean(value) && value !== 'false';
}

/** Options that it does not know are ignored. */
function loginOf(given: Given): Login {
  const names: unknown[] = [given.scope].flat();
  const scope = names.every((name) => typeof name === 'string') ? splitScope(names) : [];
  if (scope.length === 0) {
    throw invalidRequest("options.scope must be a string or an array, such as 'profile'.");
  }
  const data = given.scope_data ?? undefined;
  const scopeData = typeof data === 'string' ? data : JSON.stringify(data);
  const interactive = oneOf(given, 'interactive', ['auto', 'always', 'never']);
  return { scope, scopeData, interactive };
}

/** The first choice is the default. */
function oneOf<const T>(given: Given, name: string, choices: [T, ...T[]]): T {
  const choice = choices.find((known) => known === (given[name] ?? choices[0]));
  if (choice) return choice;
  throw invalidRequest(`options.${name} must be one of: ${choices.join(', ')}.`);
}
