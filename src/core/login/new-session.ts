// What every new session goes through, whether a browser or an app is to hold it.
import { waiting } from '../../telemetry/observation.js';
import type { PlainRequest } from '../http/request.js';
import type { ProviderLogin } from '../providers/provider.js';
import type { ConfiguredProvider } from '../providers/providers.js';
import type { Change } from '../session/gateway-event.js';
import {
  isSameCopy,
  type Session,
  type SessionRecord,
  tagsOf,
} from '../session/session-records.js';
import { tokensFrom } from '../session/tokens.js';
import type { LoginContext } from './context.js';
import { SignedOutError } from './failures.js';
import { applySignInPolicy, hasHook } from './sign-in-policy.js';

const MOST_SESSIONS_A_USER = 100;
const LONGEST_USER_AGENT = 256;

/** A login whose user the provider has proved. The times are by the system clock. */
export interface ProvedLogin {
  readonly request: PlainRequest;
  readonly begunAt: number;
  readonly exchangedAt: number;
  readonly provider: ConfiguredProvider;
  readonly proved: ProviderLogin;
  /** Called before any hook, once nothing is known to stop the login. */
  readonly onAccepted?: () => Promise<unknown>;
}

type OwnFields = Partial<SessionRecord> & Required<Pick<SessionRecord, 'cookies'>>;

/** Who is to hold a session. Each step rejects if the login has been stopped. */
export interface Holder {
  /** Of the session's record. */
  readonly key: string;
  /** For `onLogin`. */
  readonly context?: unknown;
  /** Comes before the hooks, so that they hear of no login that is known to fail. */
  check(): Promise<unknown>;
  /** Comes after the hooks. Resolves to the holder's own fields of the record. */
  fields(): Promise<OwnFields> | OwnFields;
  /** Hands the stored session over. Resolves to the one that is then held. */
  take(session: Session): Promise<Session>;
}

/**
 * Asks `allow` and the hooks, and makes the session. Its record is written first, while nobody has
 * its credential. So a logout or a revocation either finds the record, or is seen by the checks that
 * follow.
 */
export async function createSession(
  ctx: LoginContext,
  given: ProvedLogin,
  holder: Holder,
): Promise<Session> {
  const { sessionRecords, userStatuses, sessionEnder, events } = ctx;
  const { request, proved } = given;
  const { key } = holder;

  let sessionCount = 0;

  function isRevoked(): Promise<boolean> {
    const times = { begun: given.begunAt, exchanged: given.exchangedAt };
    return sessionEnder.hasStopped(tagsOf(proved), times);
  }

  async function signIn(): Promise<Session> {
    if (hasHook(ctx) || given.onAccepted) {
      const [isStopped] = await Promise.all([isRevoked(), holder.check()]);
      if (isStopped) throw new SignedOutError();
    }
    await given.onAccepted?.();
    const data = await applySignInPolicy(ctx, request, proved, holder.context);
    return waiting(request, 'store', () => store(data));
  }

  async function store(data: unknown): Promise<Session> {
    const [fields, standing] = await Promise.all([
      holder.fields(),
      userStatuses.forLogin(proved.user.id),
    ]);
    let session: Session = { key, record: { data, standing, ...recordOf(ctx, given), ...fields } };
    const expected = await events.expect(creationOf(ctx, session));
    try {
      await sessionRecords.create(key, session.record);
      const [checked, isStopped, count] = await Promise.all([
        checkUserStatus(ctx, session),
        isRevoked(),
        // After the write, so that of many logins at once the last to look sees them all.
        countSessions(ctx, proved.user.id),
      ]);
      if (isStopped) throw new SignedOutError();
      sessionCount = count;
      session = await holder.take(checked);
    } catch (error) {
      await Promise.all([sessionRecords.remove(key).catch(() => undefined), expected.cancel()]);
      throw error;
    }
    // Until a return after an erasure is noted, the user's events are sent with ids only.
    await userStatuses.noteLogin(session);
    // The earlier session has gone, so the login must go on. The expected event stays in the store.
    await expected.confirm(creationOf(ctx, session)).catch(() => undefined);
    return session;
  }

  const session = await signIn().catch(async (error: unknown) => {
    if (error instanceof SignedOutError) {
      await sessionEnder.revokeLeftover(proved.user.id, proved.tokens.refreshToken, 0);
    }
    throw error;
  });
  await ctx.leftBehind.noteLogin();
  // The user's next login makes room, if this one cannot.
  if (sessionCount > MOST_SESSIONS_A_USER) await makeRoom(ctx, session).catch(() => undefined);
  events.sessionCreated(session.record, session.key, request.id);
  return session;
}

export function userAgentOf({ headers }: PlainRequest): string {
  return (headers['user-agent'] ?? '').slice(0, LONGEST_USER_AGENT);
}

function creationOf(ctx: LoginContext, { key, record }: Session): Change {
  const data = { ...ctx.events.aboutSession(key, record), scope: record.scope };
  return { type: 'session.created', data };
}

function recordOf(
  { clock }: LoginContext,
  { request, proved, provider, begunAt }: ProvedLogin,
): SessionRecord {
  const { user, emailVerified, isOutsideDomain, scope, providerSession, authTime } = proved;
  const now = clock();
  return {
    user,
    emailVerified,
    isOutsideDomain,
    scope,
    ...provider.mark,
    providerSession,
    // By its age, so that it counts on the same clock as the session's other times.
    authTime: authTime && now - Math.max(0, Date.now() - authTime),
    providerRoles: proved.roles,
    tokens: tokensFrom(proved.tokens, now),
    begunAt,
    userAgent: userAgentOf(request),
    createdAt: now,
    lastSeenAt: now,
    profileAt: now,
  };
}

/** A change to the user either finds the session record, or is seen by this second read. */
async function checkUserStatus({ userStatuses }: LoginContext, session: Session): Promise<Session> {
  const standing = await userStatuses.forLogin(session.record.user.id);
  if (isSameCopy(standing, session.record.standing)) return session;
  const record = await userStatuses.updateSession(session);
  if (!record) throw new SignedOutError();
  return { key: session.key, record };
}

/** A failure here is no reason to refuse a login. */
async function countSessions(ctx: LoginContext, userId: string): Promise<number> {
  const counts = ctx.allSessionRecords.map((each) => each.countOfUser(userId).catch(() => 0));
  return (await Promise.all(counts)).reduce((sum, count) => sum + count);
}

async function makeRoom(ctx: LoginContext, { key, record: { user } }: Session): Promise<void> {
  const surplus = (await ctx.sessions.list(user.id)).slice(MOST_SESSIONS_A_USER);
  const others = surplus.filter((session) => session.key !== key);
  await Promise.all(others.map((session) => ctx.sessionEnder.end(session.key, 'revoked')));
}
