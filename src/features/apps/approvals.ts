// The click that gives an app its session. Only the page that the callback served has the form's secret.
import { setTimeout as sleep } from 'node:timers/promises';
import type { PlainRequest, Reply } from '../../core/http/request.js';
import { errorOf, failureOf, logFailure, SignedOutError } from '../../core/login/failures.js';
import { createSession } from '../../core/login/new-session.js';
import { UNFINISHED } from '../../core/login/results.js';
import { find, isOwn, isStopped } from '../../core/login/transition.js';
import type { ProviderLogin } from '../../core/providers/provider.js';
import { hashOf } from '../../core/session/cookie.js';
import { tokensFrom } from '../../core/session/tokens.js';
import { digest } from '../../core/store/keyring.js';
import { MINUTE, SECOND } from '../../core/util/clock.js';
import { GatewayError, invalidRequest, unavailable } from '../../core/util/errors.js';
import { textOf } from '../../core/util/json.js';
import { message } from '../../core/util/messages.js';
import { appNamed, type Approval, type Context } from './grants.js';
import { backToApp, closed, outcomePage, startUrlOf } from './pages.js';
import { sessionKeyOf } from './token.js';

/** How long an approved app has to come for its token. A device also has the rest of its code's life. */
const REDEEM_WITHIN = 2 * MINUTE;
/** How long the second half of a double click waits for the first, whose hooks may be slow. */
const PATIENCE = 30 * SECOND;
const ASK_EVERY = 100;

interface Click extends Approval {
  readonly request: PlainRequest;
  /** Of the approval's record. */
  readonly key: string;
  /** Both follow from the form's secret, so a repeat of the click finds them, and no store has the code. */
  readonly sessionName: string;
  readonly code: string;
}

/** `POST /oauth/approve`. The first click decides, and any other is told the outcome. */
export async function submitApproval(ctx: Context, request: PlainRequest): Promise<Reply> {
  const { approvals, browserSessions, rateLimit, clock } = ctx;
  await rateLimit.count(request);
  const form = await request.fields();
  const secret = textOf(form.approval) ?? '';
  const key = approvals.keyOf(secret);
  const approval = await approvals.read(key);
  if (!approval) throw closed();
  const isOwnBrowser = (await browserSessions.presented(request)).some(({ record, cookie }) => {
    const own = find(record, approval.state);
    return record && own && isOwn(record, own, cookie.hash, clock());
  });
  if (!isOwnBrowser) throw invalidRequest(message('error.expiredOrForeign'));

  let proved: ProviderLogin | undefined;
  await approvals.update(key, (current) => {
    ({ proved } = current);
    return proved ? { ...current, proved: undefined } : current;
  });
  const [sessionName, code] = [hashOf(`session ${secret}`), digest(['code', secret])];
  const click = { ...approval, request, key, sessionName, code };
  try {
    if (!proved) await untilDecided(ctx, click);
    else await (form.decision === 'approve' ? approve : deny)(ctx, click, proved);
  } catch (error) {
    if (!proved) return reportFailure(ctx, request, click, error);
    const shown = logFailure(ctx, request, error);
    await approvals
      .update(key, (current) => ({ ...current, failure: failureOf(shown) }))
      .catch(() => undefined);
    return reportFailure(ctx, request, click, shown);
  }
  return reportOutcome(ctx, click);
}

/** The session opens to nothing until the app comes for its token, but a revocation finds it from now on. */
async function approve(ctx: Context, click: Click, proved: ProviderLogin): Promise<void> {
  const { grants, guard, browsers, providers, sessionRecords, clock } = ctx;
  const { request, grant, sessionName } = click;
  const { id, label } = appNamed(ctx, grant.app);
  // Before the hooks, which may end the browser's session to keep a user to one device.
  const userId = (await guard.sessionOf(request))?.record.user.id;

  async function check(): Promise<void> {
    const own = find(await browsers.read(click.browserId), click.state);
    if (!own || isStopped(own, userId)) throw new SignedOutError();
    if (!(await grants.isStillOpen(grant))) throw closed();
  }

  const login = { ...click, proved, provider: providers.named(click.provider) };
  await createSession(ctx, login, {
    key: sessionKeyOf(sessionRecords, sessionName),
    check,
    fields: () => ({
      app: { id, label },
      cookies: [],
      tokens: tokensFrom(proved.tokens, click.issuedAt),
      redeemBy: Math.max(clock() + REDEEM_WITHIN, grant.redirect ? 0 : grant.expiresAt),
    }),
    async take(session) {
      await check();
      const secretHash = grant.secretHash ?? hashOf(click.code);
      const decided = await grants.change(grant, { status: 'approved', sessionName, secretHash });
      if (decided?.sessionName !== sessionName) throw closed();
      return session;
    },
  });
}

async function deny(ctx: Context, { grant }: Click, proved: ProviderLogin): Promise<void> {
  await ctx.grants.change(grant, { status: 'denied' });
  await ctx.sessionEnder.revokeLeftover(proved.user.id, proved.tokens.refreshToken, 0);
}

/** Rejects as the first click did. */
async function untilDecided({ approvals, grants }: Context, { key, grant }: Click): Promise<void> {
  const deadline = performance.now() + PATIENCE;
  for (; performance.now() < deadline; await sleep(ASK_EVERY)) {
    const failure = (await approvals.read(key))?.failure;
    if (failure) throw errorOf(failure, true);
    if (!(await grants.isStillOpen(grant))) return;
  }
  throw unavailable(message('app.notYet'));
}

async function reportOutcome(ctx: Context, click: Click): Promise<Reply> {
  const { grants, sessionRecords } = ctx;
  const { request, sessionName, code } = click;
  const grant = await grants.reread(click.grant);
  // Somebody who has seen the code on the screen may have been first, with an account of their own.
  if (!grant || (grant.status !== 'denied' && grant.sessionName !== sessionName)) {
    throw closed(grant);
  }
  if (!grant.redirect) return outcomePage(ctx, request, grant);
  if (grant.status === 'denied') {
    const cancelled = new GatewayError('access_denied', 403, message('error.cancelled'));
    return backToApp(ctx, request, grant.redirect, cancelled);
  }
  const record = await sessionRecords.read(sessionKeyOf(sessionRecords, sessionName));
  return record?.redeemBy
    ? backToApp(ctx, request, grant.redirect, { code: `${grant.id}.${code}` })
    : outcomePage(ctx, request, grant);
}

/** A refusal, by the user or of the user, ends the grant. Any other failure can be tried again. */
export async function reportFailure(
  ctx: Context,
  request: PlainRequest,
  { grant, provider }: Pick<Approval, 'grant' | 'provider'>,
  shown: unknown,
): Promise<Reply> {
  const { grants, responses } = ctx;
  const isRefusal = shown instanceof GatewayError && shown.code === 'access_denied';
  if (isRefusal) await grants.change(grant, { status: 'denied' });
  // In an outage the page must still lead back to the grant.
  const current = await grants.reread(grant).catch(() => grant);
  if (isRefusal && current?.status === 'denied') {
    if (grant.redirect) return backToApp(ctx, request, grant.redirect, shown);
    return responses.error(request, shown, { hint: message('app.startAgain') });
  }
  if (!grants.isOpen(current)) return responses.error(request, closed(current));
  const url = startUrlOf(ctx, request, grant, provider);
  const action = { label: message('action.tryAgain'), url };
  return responses.error(request, shown, { title: UNFINISHED, action });
}
