// Decides whether a user whom the provider vouches for may sign in here.
import { roleListOf, ROLES_FORM } from '../../config/roles.js';
import type { PlainRequest } from '../http/request.js';
import type { ProviderLogin } from '../providers/provider.js';
import type { LoginEvent } from '../session/events.js';
import { parseTeams, TEAMS_FORM } from '../session/teams.js';
import type { Grants } from '../session/user-records.js';
import { replaceGrants } from '../session/users.js';
import { SECOND, within } from '../util/clock.js';
import {
  AccessDeniedError,
  GatewayError,
  reasonOf,
  unavailable,
  withCause,
} from '../util/errors.js';
import type { JsonObject } from '../util/json.js';
import { message } from '../util/messages.js';
import type { LoginContext } from './context.js';

/** Under the minute after which most reverse proxies give up. */
const HOOK_DEADLINE = 15 * SECOND;
const LARGEST_KEPT_JSON = 1024;

/** Whether the app's own code runs, and may act on a login before it is committed. */
export function hasHook({ hooks, settings }: LoginContext): boolean {
  return hooks.onLogin !== undefined || settings.loginHookUrl !== undefined;
}

/** Throws unless `allow` admits the user. */
export function checkAllowed(ctx: LoginContext, request: PlainRequest, login: ProviderLogin): void {
  const { sessions, logger } = ctx;
  const userId = (request.userId = login.user.id);
  // A missing claim may be the address that admits the user, or the one for which a hook refuses them.
  if (login.outage && (hasHook(ctx) || !sessions.allows(login))) throw login.outage;
  if (sessions.allows(login)) return;
  const cause = 'The user is not in LWA_ALLOW_USERS';
  logger.info({ event: 'not_allowed', userId }, cause);
  throw withCause(new AccessDeniedError(), cause);
}

/** Applies `allow`, bans, then both hooks. Resolves to the data to keep, and rejects if one refuses. */
export async function applySignInPolicy(
  ctx: LoginContext,
  request: PlainRequest,
  login: ProviderLogin,
  context: unknown,
): Promise<unknown> {
  const { loginHook, userStatuses, events } = ctx;
  const userId = login.user.id;
  checkAllowed(ctx, request, login);
  if (!hasHook(ctx)) return undefined;
  // The commit refuses a banned user in any case. This keeps them from the app's hooks.
  const asked = { at: Date.now(), revision: (await userStatuses.forLogin(userId)).revision };
  const hook = await loginHook();
  const verdict = await hook
    ?.ask({ ...login, provider: events.providerOf(userId) }, verdictOf)
    .catch((error: unknown) => {
      throw hookErrorOf(ctx, request, login, error);
    });
  const data = await runOnLogin(ctx, request, login, context);
  if (verdict?.roles ?? verdict?.teams) await replaceGrants(ctx, userId, verdict, asked);
  return data === undefined ? verdict?.data : data;
}

async function runOnLogin(
  ctx: LoginContext,
  request: PlainRequest,
  login: ProviderLogin,
  context: unknown,
): Promise<unknown> {
  const { sessionEnder, logger } = ctx;
  const userId = login.user.id;
  const { onLogin } = ctx.hooks;
  if (!onLogin) return undefined;
  const event = loginEventOf(ctx, request, login, context);
  const call = async (): Promise<{ data: unknown }> => ({ data: await onLogin(event) });
  const result = await sessionEnder
    .duringLoginHook(() => within(HOOK_DEADLINE, call()))
    .catch((error: unknown) => {
      throw hookErrorOf(ctx, request, login, error);
    });
  if (result) return keptJson(result.data, "onLogin's result");
  const cause = `onLogin did not finish in ${HOOK_DEADLINE / SECOND} s`;
  logger.error({ event: 'hook_failed', userId }, `${cause}, so the user was not signed in`);
  throw withCause(unavailable(message('error.hookTooSlow')), cause);
}

/** Of copies, so that nothing but the hook's result finds its way into the session. */
function loginEventOf(
  ctx: LoginContext,
  request: PlainRequest,
  login: ProviderLogin,
  context: unknown,
): LoginEvent<unknown> {
  const { user, scope, claims } = login;
  const { accessToken, refreshToken, lifetime } = login.tokens;
  const tokens = {
    accessToken,
    ...(refreshToken && { refreshToken }),
    ...(lifetime && { expiresAt: new Date(ctx.clock() + lifetime).toISOString() }),
  };
  const req = request.native;
  return {
    user: { ...user },
    provider: login.provider ?? '',
    scope: [...scope],
    tokens,
    context,
    req,
    ...(claims && { claims }),
  };
}

function hookErrorOf(
  ctx: LoginContext,
  { query }: PlainRequest,
  { tokens }: ProviderLogin,
  error: unknown,
): Error {
  const { site, logger } = ctx;
  if (!(error instanceof GatewayError)) {
    const { accessToken, refreshToken } = tokens;
    return hookFailure(error, [accessToken, refreshToken, query.get('code'), query.get('state')]);
  }
  if (!(error instanceof AccessDeniedError)) return error;
  // A URL that may not be used leaves the sign-in refused, with a 403 page.
  const redirectTo =
    error.redirectTo === undefined ? undefined : site.parseReturnUrl(error.redirectTo);
  if (error.redirectTo !== undefined && !redirectTo) {
    logger.warn({ event: 'hook_failed' }, "A hook's redirectTo is outside the allowed origins");
  }
  const refusal = new AccessDeniedError(error.wording, { redirectTo });
  return withCause(refusal, 'onLogin or the login hook refused the user');
}

/** What the login hook's 200 asks for. Many languages write null for a field with no value. */
function verdictOf(body: JsonObject): Grants & { data: unknown } {
  const roles = roleListOf(body.roles);
  if (!roles && (body.roles ?? null) !== null) throw new Error(`roles must be ${ROLES_FORM}.`);
  const teams = parseTeams(body.teams);
  if (!teams && (body.teams ?? null) !== null) throw new Error(`teams must be ${TEAMS_FORM}.`);
  return { data: keptJson(body.data ?? undefined, 'data'), roles, teams };
}

/** The hook had the tokens, so its error may quote them. */
function hookFailure(error: unknown, secrets: readonly (string | null | undefined)[]): Error {
  const spellings = secrets.flatMap((secret) =>
    secret ? [secret, encodeURIComponent(secret)] : [],
  );
  const scrub = (text: string): string =>
    spellings.reduce((clean, secret) => clean.replaceAll(secret, '[hidden]'), text);
  const { stack } = Object(error) as { stack?: unknown };
  const failure = new Error(`onLogin failed: ${scrub(reasonOf(error))}`);
  if (typeof stack === 'string') failure.stack = scrub(stack);
  return failure;
}

/** A value of the host app's as it will read back from the store. `name` says which, in an error. */
export function keptJson(value: unknown, name: string): unknown {
  if (value === undefined) return undefined;
  const text = stringify(value);
  if (text !== undefined && Buffer.byteLength(text) <= LARGEST_KEPT_JSON) return JSON.parse(text);
  throw new GatewayError('server_error', 500, message('error.notKeepable', { name }));
}

function stringify(value: unknown): string | undefined {
  try {
    return JSON.stringify(value);
  } catch {
    return undefined;
  }
}
