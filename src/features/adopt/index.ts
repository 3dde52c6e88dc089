// `auth.adopt`: a login from a refresh token that the app got through another library.
import type { Feature } from '../../core/gateway/feature.js';
import type { FeatureContext } from '../../core/gateway/features.js';
import type { PlainRequest } from '../../core/http/request.js';
import { commitLogin } from '../../core/login/commit.js';
import { AbandonedError, logFailure } from '../../core/login/failures.js';
import { ProviderError } from '../../core/providers/provider.js';
import type { Session } from '../../core/session/session-records.js';
import { DURABLE_TTL } from '../../core/store/durable/durable-records.js';
import { Records } from '../../core/store/records.js';
import { MINUTE } from '../../core/util/clock.js';
import { GatewayError, invalidRequest, unavailable } from '../../core/util/errors.js';
import { type JsonObject, textOf } from '../../core/util/json.js';
import { randomId } from '../../core/util/random.js';

/** A process that dies in the middle of an adoption holds its token up this long. */
const LONGEST_ADOPTION = 2 * MINUTE;
const LONGEST_TOKEN = 8192;
const ADOPTED_ALREADY = 'This token has been adopted already.';
const TOO_LATE = 'This browser has signed in or out here since, so the older sign-in is dropped.';

/** What `auth.adopt` takes. */
export interface AdoptOptions {
  /** A refresh token that was issued to this gateway's own client id. */
  readonly refreshToken: string;
  /** The id of the provider that issued it. Default: the default provider. */
  readonly provider?: string | undefined;
}

/** Rejects with a `GatewayError`. After a 503 the same token may be tried again. */
type Adopt = (
  request: PlainRequest,
  options: AdoptOptions,
) => Promise<{ session: Session; cookies: readonly string[] }>;

type Begun = Omit<Parameters<typeof commitLogin>[1], 'provider' | 'proved'>;

export function create(ctx: FeatureContext): Feature & { adopt: Adopt } {
  const { store, durables, keyring, providers, browserSessions, guard, rateLimit } = ctx;
  // One record for each token that has been offered, under its hash. Its presence alone counts, so it
  // needs no secret to open. It is durable, since Amazon's refresh tokens do not expire.
  const offered = new Records<{ readonly isUnderWay?: true }>(store, durables.keys, {
    name: 'adopted',
    ttl: ({ isUnderWay }) => (isUnderWay ? LONGEST_ADOPTION : DURABLE_TTL),
    durable: ({ isUnderWay }) => !isUnderWay,
  });

  /** Begins a login in the browser's record, so that a logout from now on stops it. */
  async function begin(request: PlainRequest): Promise<Begun> {
    const presented = await browserSessions.presented(request);
    const browser = presented.at(-1) ?? (await browserSessions.current(request, undefined));
    const [state, begunAt, cookie] = [randomId(), Date.now(), browser.cookie.hash];
    const isLate = presented.some(({ session, record, cookie, isReplaced }) => {
      // A cookie of an earlier format does not say whether it ever had a session.
      return !!(session ?? record?.signedOutAt ?? (cookie.browser && cookie.key)) || isReplaced;
    });
    if (isLate) throw new GatewayError('session_changed', 409, TOO_LATE);
    const authorization = { state, kind: 'automatic', status: 'exchanging' } as const;
    await browser.apply({ type: 'begin', cookie, authorization, retries: begunAt });
    return { request, browser, presented, state, begunAt, exchangedAt: begunAt };
  }

  const adopt: Adopt = async (request, options) => {
    const given = Object(options) as JsonObject;
    guard.checkOrigin(request);
    const provider = providers.named(given.provider ?? providers.default.id);
    const refreshToken = textOf(given.refreshToken);
    if (!refreshToken || refreshToken.length > LONGEST_TOKEN) {
      throw invalidRequest('auth.adopt needs refreshToken, as text.');
    }
    await rateLimit.count(request);
    // Otherwise the old session would sign the user in again after every logout. A provider may
    // ignore spaces around a token.
    const key = offered.keyOf(refreshToken.trim());
    if (!(await offered.create(key, { isUnderWay: true }))) {
      if (!(await offered.read(key))?.isUnderWay) throw deadToken(ADOPTED_ALREADY);
      // The other request may yet fail in an outage, so the app must not drop the token.
      throw unavailable('This sign-in is being moved over. Try again in a moment.');
    }
    const spend = (): Promise<unknown> => offered.upsert(key, () => ({}));
    try {
      // Version 1 stored the hash under a key that depends on the URL.
      const earlierKey = keyring.name('adopted', refreshToken.trim());
      if (await store.get(earlierKey)) throw deadToken(ADOPTED_ALREADY);
      const begun = await begin(request);
      const confirmed = await provider.client.adopt(refreshToken, provider.settings.scope);
      // Nobody has just authenticated, whatever the provider says of the first time.
      const proved = providers.qualify(provider, { ...confirmed, authTime: undefined });
      const session = await commitLogin(ctx, { ...begun, provider, proved, onAccepted: spend });
      return { session, cookies: begun.browser.cookies() };
    } catch (error) {
      const isDead = error instanceof ProviderError && error.failure === 'invalid_grant';
      const cause = isDead ? deadToken(`${provider.name} no longer accepts this token.`) : error;
      const shown = logFailure(ctx, request, cause, provider);
      const isRefusal =
        shown instanceof GatewayError && shown.status < 500 && !(shown instanceof AbandonedError);
      await (isRefusal ? spend() : offered.remove(key)).catch(() => undefined);
      throw shown;
    }
  };
  return { adopt };
}

function deadToken(message: string): GatewayError {
  return new GatewayError('invalid_grant', 401, message);
}
