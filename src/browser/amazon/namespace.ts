import type * as Amazon from '../amazon-login.js';
import { asAuthError, AuthError } from '../core/auth-error.js';
import { Logins } from '../core/logins.js';
import { covering } from '../core/session.js';
import {
  authorize,
  type GatewaySettings,
  invalidRequest,
  isTrue,
  tokenFor,
  warn,
} from './authorize.js';
import * as cookies from './token-cookies.js';

const REGIONS = { na: 'NA', eu: 'EU', fe: 'APAC' };
const HOUR = 3_600_000;

/** Makes `amazon.Login`. It asks for the session at once, so that a click need not wait for it. */
export function createAmazonLogin(settings: GatewaySettings): Amazon.AmazonLogin {
  const logins = new Logins(settings.url);
  const { gateway, watch } = logins;
  const { standIn, provider } = settings;
  let { clientId, sandbox } = settings;
  const arrival = cookies.takeArrival(standIn);
  let siteDomain = arrival?.siteDomain;
  let useCookie = arrival?.useCookie ?? false;
  /** Stands for the expiry of a login that has just ended here, until the state first changes. */
  let arrived = arrival && new Date(Date.now() + HOUR).toISOString();

  /** When the session ends. Null when signed out, and undefined when that is not known. */
  function expiry(): string | null | undefined {
    const { known } = watch;
    if (!known) return arrived;
    // To this script, a user of another provider is not signed in.
    return covering(known, { scope: [], provider })?.expiresAt ?? null;
  }

  function keepCookies(): void {
    if (!useCookie) return;
    const expiresAt = expiry();
    if (expiresAt) cookies.write(standIn, new Date(expiresAt), siteDomain);
    else if (expiresAt === null) cookies.remove();
  }
  watch.watch(({ status }) => {
    if (status !== 'checking') arrived = undefined;
    keepCookies();
  });
  addEventListener('pagehide', () => (arrived = undefined));

  function checkSettings(): void {
    if (clientId !== settings.clientId) {
      const message = "The id given to setClientId is not the gateway's LWA_CLIENT_ID.";
      throw new AuthError('unauthorized_client', message);
    }
    if (sandbox !== settings.sandbox) {
      throw invalidRequest("The value given to setSandboxMode is not the gateway's LWA_SANDBOX.");
    }
  }
  const onLeave = (): void => cookies.noteRedirect({ useCookie, siteDomain });
  const page = { ...settings, logins, checkSettings, onLeave };

  async function profileOf(token: unknown): Promise<Amazon.ProfileResponse> {
    if (!token) {
      const { error, error_description } = await new Promise<Amazon.AuthorizeRequest>((resolve) => {
        authorize(page, { scope: 'profile' }, resolve);
      });
      if (error) throw new AuthError(error, String(error_description));
    } else if (typeof token !== 'string') {
      throw invalidRequest('The access token must be a string.');
    } else if (token !== standIn) {
      return { success: true, profile: await gateway.profile(token) };
    }
    const profile = await watch.profile();
    if (provider && !expiry()) throw new AuthError('login_required', 'Sign in with Amazon first.');
    return { success: true, profile };
  }

  function currentToken(): Amazon.Token | null {
    const expiresAt = expiry();
    return expiresAt ? { success: true, ...tokenFor(expiresAt, standIn) } : null;
  }

  async function exchange(code: unknown): Promise<Amazon.TokenResponse> {
    if (code && code !== standIn) {
      throw new AuthError('invalid_grant', 'This code did not come from authorize.');
    }
    await watch.refresh();
    const token = currentToken();
    if (!token) throw new AuthError('invalid_grant', 'Nobody is signed in.');
    return token;
  }

  return {
    Region: { NorthAmerica: 'NA', Europe: 'EU', AsiaPacific: 'APAC' },
    authorize: (options, next) => authorize(page, options, next),
    retrieveProfile(...args: unknown[]) {
      if (!answerBy(profileOf, args)) throw new TypeError('retrieveProfile needs a callback.');
    },
    retrieveToken: (...args: unknown[]) => (answerBy(exchange, args) ? null : currentToken()),
    logout() {
      cookies.remove();
      logins.logout().catch((error: unknown) => warn(`logout: ${asAuthError(error).message}`));
    },
    watch: (listener) =>
      watch.watch((state) => {
        const isOthers = 'session' in state && !covering(state.session, { scope: [], provider });
        listener(isOthers ? { status: 'signed-out' } : state);
      }),
    getClientId: () => clientId,
    setClientId: (id) => void (clientId = id),
    setSandboxMode: (value) => void (sandbox = isTrue(value)),
    setSiteDomain(value) {
      const domain = value.toLowerCase().replace(/^https?:\/\/|^\.|(:\d+)?\/?$/g, '');
      const { hostname } = location;
      if (!`.${hostname}`.endsWith(`.${domain}`)) {
        throw new RangeError(`setSiteDomain takes ${hostname} or a parent of it, not "${value}".`);
      }
      if (domain !== (settings.cookieDomain ?? hostname)) {
        warn(`To share the session across ${domain}, set LWA_COOKIE_DOMAIN to it on the gateway.`);
      }
      siteDomain = domain;
      keepCookies();
    },
    setUseCookie(value) {
      useCookie = isTrue(value);
      keepCookies();
    },
    setRegion(region) {
      const own = REGIONS[settings.region];
      if (region !== own) warn(`The region is ${own}, not ${region}. LWA_REGION sets it.`);
    },
  };
}

/** Runs a call of the form `([value], callback)`, and says whether it had a callback. */
function answerBy(work: (value: unknown) => Promise<object>, [first, second]: unknown[]): boolean {
  const [value, callback] = typeof first === 'function' ? [undefined, first] : [first, second];
  if (typeof callback !== 'function') return false;
  work(value)
    .catch(failureOf)
    .then(callback as (response: object) => void)
    .catch(reportError);
  return true;
}

function failureOf(error: unknown): Amazon.Failure {
  const { code, message } = asAuthError(error);
  return { success: false, error: code, error_description: message };
}
