import type { Request } from 'express';
import { SECOND, within } from '../common/clock.js';
import { AccessDeniedError, GatewayError, reasonOf, unavailable } from '../common/errors.js';
import { queryOf } from '../http/site.js';
import type { ProviderLogin } from '../providers/provider.js';
import { keptJson } from './kept-json.js';
import type { LoginNeeds } from './needs.js';

/** Under the minute after which most reverse proxies give up. */
const HOOK_DEADLINE = 15 * SECOND;

/** Applies `allow`, then `onLogin`. Resolves to the data to keep, and rejects if either refuses. */
export async function admit(
  req: Request,
  needs: LoginNeeds,
  login: ProviderLogin,
  context: unknown,
): Promise<unknown> {
  const { sessions, endings, hooks, site, clock, logger } = needs;
  const { user, scope, claims } = login;
  if (!sessions.allows(login)) {
    logger.info({ event: 'not_allowed', userId: user.id }, 'The user is not in LWA_ALLOW_USERS');
    throw new AccessDeniedError();
  }
  const { onLogin } = hooks;
  if (!onLogin) return undefined;
  const { accessToken, refreshToken, lifetime } = login.tokens;
  const tokens = {
    accessToken,
    ...(refreshToken && { refreshToken }),
    ...(lifetime && { expiresAt: new Date(clock() + lifetime).toISOString() }),
  };
  // Copies, so that nothing but the hook's result finds its way into the session.
  const event = {
    user: { ...user },
    scope: [...scope],
    tokens,
    context,
    req,
    ...(claims && { claims }),
  };
  const call = async (): Promise<{ data: unknown }> => ({ data: await onLogin(event) });
  let result: { data: unknown } | undefined;
  try {
    result = await endings.duringLoginHook(() => within(HOOK_DEADLINE, call()));
  } catch (error) {
    if (!(error instanceof GatewayError)) {
      const query = queryOf(req);
      throw hookFailure(error, [accessToken, refreshToken, query.get('code'), query.get('state')]);
    }
    if (!(error instanceof AccessDeniedError) || error.redirectTo === undefined) throw error;
    // An address that may not be used leaves the refusal standing, as a 403 page.
    const redirectTo = site.parseReturnAddress(error.redirectTo);
    if (!redirectTo) {
      logger.warn({ event: 'hook_failed' }, "onLogin's redirectTo is outside the allowed origins");
    }
    throw new AccessDeniedError(error.message, { redirectTo });
  }
  if (result) return keptJson(result.data, "onLogin's result");
  logger.error(
    { event: 'hook_failed', userId: user.id },
    `onLogin did not finish in ${HOOK_DEADLINE / SECOND} s, so the user was not signed in`,
  );
  throw unavailable('This site took too long to finish the sign-in. Try again in a moment.');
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
