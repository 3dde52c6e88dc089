// A browser's way to approve an app: the two starts, and the trip to the provider. The trip is a purpose
// of the login's state machine. It changes no session, and ends on the page that asks for the approval.
import type { IncomingHttpHeaders } from 'node:http';
import type { AppSettings } from '../../config/settings.js';
import { single } from '../../core/http/login-link.js';
import { type PlainRequest, type Reply, withHeaders } from '../../core/http/request.js';
import { withQuery } from '../../core/http/site.js';
import { authorize, type Callback, type Purpose, settle } from '../../core/login/authorization.js';
import type { Refusal } from '../../core/login/browser-record.js';
import { logFailure, refusalError } from '../../core/login/failures.js';
import { UNFINISHED } from '../../core/login/results.js';
import { checkAllowed } from '../../core/login/sign-in-policy.js';
import { ProviderError } from '../../core/providers/provider.js';
import type { ConfiguredProvider } from '../../core/providers/providers.js';
import { GatewayError, invalidRequest } from '../../core/util/errors.js';
import { textOf } from '../../core/util/json.js';
import { message } from '../../core/util/messages.js';
import { isId, randomId } from '../../core/util/random.js';
import { shownName } from '../../pages/names.js';
import { providerChoices } from '../../pages/sign-in.js';
import { reportFailure } from './approvals.js';
import { appNamed, type Context, type Grant, scopeOf } from './grants.js';
import { type AppPages, backToApp, closed, confirmPage, outcomePage } from './pages.js';

const LONGEST_STATE = 2048;
const LONGEST_TYPED = 40;
const LOOPBACK_PORT = /^(http:\/\/(?:127\.0\.0\.1|\[::1\]|localhost)):\d{1,5}(?=[/?]|$)/;

/** `/device` asks for a code, or shows whose it is. Its form goes on to the provider, or refuses. */
export async function devicePage(ctx: Context, request: PlainRequest): Promise<Reply> {
  const { grants, providers, rateLimit, responses } = ctx;
  const form = request.method === 'POST' ? await request.fields() : undefined;
  const given = textOf(form?.user_code ?? request.query.get('user_code'));
  const typed = given?.slice(0, LONGEST_TYPED) ?? '';
  if (typed) await rateLimit.count(request);
  let grant = typed ? await grants.guess(request, typed) : undefined;
  if (grant && form?.decision === 'deny') {
    grant = await grants.change(grant, { status: 'denied' });
    if (grant?.status === 'denied') return outcomePage(ctx, request, grant);
  }
  if (!grant || !grants.isOpen(grant)) {
    const isUsed = grant && grant.status !== 'pending';
    const notice = typed ? message(isUsed ? 'app.usedCode' : 'app.wrongCode') : undefined;
    return responses.page<AppPages>(request, {
      name: 'device-code',
      title: message('app.enterTitle'),
      status: notice ? 400 : 200,
      variables: { typed, notice },
    });
  }
  const candidates = grant.scope.length > 0 ? [providers.default] : providers.offered;
  if (form) {
    const provider = candidates.find(({ id }) => id === form.provider) ?? providers.default;
    return sendToProvider(ctx, request, grant, provider);
  }
  const choices = candidates.map(({ id, name }) => ({
    name: 'provider',
    value: id,
    label: message('action.signInWith', { provider: name }),
  }));
  const fields = { user_code: grant.id };
  return confirmPage(ctx, request, grant, '/device', { account: undefined, fields, choices });
}

/** `GET /oauth/authorize`. No error goes to a redirect URI before that is known to be the app's. */
export async function authorizationEndpoint(ctx: Context, request: PlainRequest): Promise<Reply> {
  const { grants, providers, rateLimit, site, responses } = ctx;
  const { query } = request;
  await rateLimit.count(request);
  const app = appNamed(ctx, single(query, 'client_id'));
  const [uri = '', state] = [single(query, 'redirect_uri'), single(query, 'state')];
  if (!isListed(app, uri)) throw invalidRequest(message('app.badRedirectUri'));
  if (Buffer.byteLength(state ?? '') > LONGEST_STATE) {
    throw invalidRequest(message('error.stateTooLong'));
  }
  try {
    if (single(query, 'response_type') !== 'code') {
      throw new GatewayError('unsupported_response_type', 400, 'Send response_type=code.');
    }
    const challenge = single(query, 'code_challenge');
    if (!isId(challenge) || single(query, 'code_challenge_method') !== 'S256') {
      throw invalidRequest('Send a code_challenge, with code_challenge_method=S256.');
    }
    const named = single(query, 'provider');
    const provider = providers.named(named ?? providers.default.id);
    const scope = scopeOf(ctx, single(query, 'scope'), provider);
    if (providers.areSeveral && !named && scope.length === 0) {
      const here = `${site.url('/oauth/authorize')}?${query.toString()}`;
      const urlOf = (id: string): string => withQuery(here, { provider: id });
      return responses.page(request, providerChoices(providers.offered, urlOf));
    }
    const grant = await grants.create({ app: app.id, scope, redirect: { uri, challenge, state } });
    return await sendToProvider(ctx, request, grant, provider);
  } catch (error) {
    // An outage stays a page, from which the user can try again.
    if (!(error instanceof GatewayError) || error.status !== 400) throw error;
    return backToApp(ctx, request, { uri, state }, error);
  }
}

/** RFC 8252, section 8.4: an exact match, except for the port on loopback. */
function isListed({ redirectUris }: AppSettings, uri: string): boolean {
  const plain = (given: string): string => given.replace(LOOPBACK_PORT, '$1');
  return URL.canParse(uri) && redirectUris.some((listed) => plain(listed) === plain(uri));
}

/** Always, even if the browser has a session: the app gets tokens of its own, and a cookie proves no click. */
async function sendToProvider(
  ctx: Context,
  request: PlainRequest,
  grant: Grant,
  provider: ConfiguredProvider,
): Promise<Reply> {
  const session = await ctx.guard.sessionOf(request);
  const browser = await ctx.browserSessions.current(request, session);
  const asked = { grant, uiLocales: request.uiLocales };
  const start = { asked, browser, session, kind: 'consent' } as const;
  const purpose = appPurpose(ctx, provider);
  return authorize(ctx, request, purpose, start).catch((error: unknown) => {
    throw error instanceof ProviderError ? logFailure(ctx, request, error, provider) : error;
  });
}

interface Asked {
  /** As it was when the trip began. */
  readonly grant: Grant;
  readonly uiLocales: string | undefined;
}

export function appPurpose(ctx: Context, provider: ConfiguredProvider): Purpose<Asked> {
  const { grants, approvals, providers, userStatuses, rateLimit, responses, clock } = ctx;
  const { client } = provider;

  function scopesOf({ scope }: Grant): { scope: readonly string[]; optional: string[] } {
    const wanted = scope.length > 0 ? scope : provider.settings.scope;
    const optional = wanted.filter((name) => ctx.settings.optionalScopes.includes(name));
    return { scope: client.withIdentityScope(wanted, optional), optional };
  }

  async function complete(callback: Callback<Asked>): Promise<Reply> {
    const { request, asked, state, codeVerifier, nonce, browserId, begunAt } = callback;
    const { grant } = asked;
    request.uiLocales = asked.uiLocales;
    // The state is spent by now, so a script cannot follow its own call with a window.
    if (!isWindowLoad(request.headers)) throw invalidRequest(message('app.notAWindow'));
    if (!(await grants.isStillOpen(grant))) throw closed();
    const times = { begunAt, exchangedAt: Date.now(), issuedAt: clock() };
    const expected = { state, codeVerifier, nonce, scope: scopesOf(grant).scope };
    const login = providers.qualify(provider, await client.exchange(request.query, expected));
    // Nobody is asked to approve what would be refused. The click checks both again.
    checkAllowed(ctx, request, login);
    await userStatuses.forLogin(login.user.id);
    // An outage of userinfo has been judged just now, and an error cannot be stored.
    const proved = { ...login, outage: undefined };
    const secret = randomId();
    const approval = { ...times, grant, provider: provider.id, browserId, state, proved };
    await approvals.create(approvals.keyOf(secret), approval);
    await settle(ctx, callback, { status: 'succeeded', result: grant.id });
    const { id, name, email } = proved.user;
    const page = confirmPage(ctx, request, grant, '/oauth/approve', {
      account: { name: shownName(name, email) ?? id, email: shownName(name) && email },
      fields: { approval: secret },
      choices: [{ name: 'decision', value: 'approve', label: message('app.approve') }],
    });
    // The Cache API refuses this, so no service worker keeps the form where a script can read it.
    return withHeaders(page, { vary: '*' });
  }

  /** A reload, or Back. The form is never served twice, so an open grant needs a new trip. */
  async function repeat(callback: Callback<Asked>): Promise<Reply> {
    const { request, asked } = callback;
    request.uiLocales = asked.uiLocales;
    const grant = await grants.reread(asked.grant);
    if (grant && grant.status !== 'pending') return outcomePage(ctx, request, grant);
    return fail(callback, invalidRequest(message('app.notYet')));
  }

  function fail({ request, asked }: Callback<Asked>, shown: unknown): Promise<Reply> {
    request.uiLocales = asked.uiLocales;
    return reportFailure(ctx, request, { grant: asked.grant, provider: provider.id }, shown);
  }

  /** Whoever is here learns nothing of another browser's grant. */
  function turnAway(request: PlainRequest, reason: Refusal['reason']): Reply {
    const hasCookie = ctx.cookie.read(request.headers.cookie).length > 0;
    const error = hasCookie ? refusalError({ reason }) : invalidRequest(message('error.noCookie'));
    const options = { title: UNFINISHED, hint: message('app.startAgain') };
    return responses.error(request, logFailure(ctx, request, error, provider), options);
  }

  return {
    name: `app ${provider.id} ${provider.binding}`,
    codeName: 'code',
    prefetchMessage: message('error.prefetch'),
    urlOf({ grant }, secrets) {
      const { scope, optional } = scopesOf(grant);
      return client.authorizationUrl({ ...secrets, scope }, optional);
    },
    complete,
    restart: async ({ asked }) => ((await grants.isStillOpen(asked.grant)) ? asked : undefined),
    explain: (request, error) => logFailure(ctx, request, error, provider),
    reportSuccess: repeat,
    reportFailure: fail,
    async reportRefusal(callback, { reason }) {
      await rateLimit.count(callback.request, 'failed sign-ins');
      const isOwn = ['expired', 'used', 'cancelled'].includes(reason);
      return isOwn ? repeat(callback) : turnAway(callback.request, reason);
    },
    reportUnknown: (request) => turnAway(request, 'foreign'),
  };
}

/**
 * No script can send `navigate`. A service worker that passes a navigation on loses its destination,
 * and `frame-ancestors` then keeps the page out of frames.
 */
function isWindowLoad(headers: IncomingHttpHeaders): boolean {
  const { 'sec-fetch-mode': mode = 'navigate', 'sec-fetch-dest': dest = 'document' } = headers;
  return mode === 'navigate' && (dest === 'document' || dest === 'empty');
}
