import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { FeatureContext } from '../../core/gateway/features.js';
import type { GatewayEvent } from '../../core/session/gateway-event.js';
import { sessionIdOf } from '../../core/session/session-records.js';
import { getUser } from '../../core/session/users.js';
import { distinct } from '../../core/store/distinct.js';
import { retryAfterOf } from '../../core/util/call.js';
import { HOUR, MINUTE, SECOND, within } from '../../core/util/clock.js';
import { reasonOf } from '../../core/util/errors.js';
import { logPacer } from '../../core/util/logger.js';
import { randomId } from '../../core/util/random.js';
import type { Outbox, OutboxRecord } from './outbox.js';
import { isErased, isOfSession, REST_AN_EVENT, withoutProfile } from './outbox.js';
import { webhookClient } from './webhook-client.js';

/** The least that Standard Webhooks recommends. */
const TIMEOUT = 15 * SECOND;
/** How long other processes leave an event alone once one has taken it: a delivery and its writes. */
const LEASE = TIMEOUT + 5 * SECOND;
const GONE = 410;
const MOST_AT_ONCE = 32;
const SWEEP_EVERY = SECOND;
/** A receiver that refuses at once would otherwise keep the store busy with a large backlog. */
const REST_AFTER_FAILURE = 250;
/** An event names a user, and so is not kept for ever. */
const FAILED_KEPT_FOR = 30 * 24 * HOUR;
const NOT_ACCEPTED = 'LWA_WEBHOOK_URL did not accept an event, which will be tried again';
const GIVEN_UP =
  'An event was refused with 410, or not accepted in three days. Send it again with: lwa-gateway events retry';
const GIVE_UP_AFTER = 72 * HOUR;
const LONGEST_EARLY_PAUSE = 8 * SECOND;
const LONGEST_PAUSE = 4 * HOUR;

/** Sends the outbox to the webhook, in the background. Processes share the work through leases. */
export function startDeliveries(
  core: FeatureContext,
  outbox: Outbox,
  url: string,
  secrets: readonly string[],
): { close(): Promise<void> } {
  const { settings, logger, metrics } = core;
  const client = webhookClient(url, secrets, TIMEOUT);
  const due = new Set<string>();
  const running = new Set<Promise<unknown>>();
  const closing = new AbortController();
  const isTimeToLog = logPacer();

  async function keepSweeping(): Promise<void> {
    const { signal } = closing;
    let pause = 0;
    while (await sleep(pause, true, { signal, ref: false }).catch(() => false)) {
      // The store logs its own failures. One that is full still lists and deletes.
      await outbox.writeUnwritten().catch(() => undefined);
      pause = await sweep(core, outbox, signal).then(
        (backlog) => SWEEP_EVERY + REST_AN_EVENT * backlog,
        () => SWEEP_EVERY,
      );
    }
  }

  function add(key: string): void {
    if (due.size < settings.webhookBacklog) due.add(key);
    startDue();
  }

  function startDue(): void {
    for (const key of due) {
      if (running.size >= MOST_AT_ONCE || closing.signal.aborted) return;
      due.delete(key);
      const taking = take(key)
        // The store has failed. The lease lapses, and a sweep finds the record again.
        .catch(() => undefined)
        .finally(() => {
          running.delete(taking);
          startDue();
        });
      running.add(taking);
    }
  }

  async function take(key: string): Promise<unknown> {
    const claim = randomId();
    const record = await outbox.records.update(key, (current) =>
      current.state === 'failed' || current.dueAt > Date.now()
        ? current
        : { ...current, claim, dueAt: Date.now() + LEASE },
    );
    if (record?.claim !== claim) return;
    if (record.state !== 'expected') {
      // An event may have been written during its user's erasure, or imported after it.
      const latest = (await isErased(core, record.event))
        ? await outbox.records.update(key, withoutProfile)
        : record;
      return latest && deliver(key, { ...record, event: latest.event });
    }
    if (record.hasHappened || (await hasHappened(core, record.event))) {
      return outbox.confirm(key, record.id, record.event);
    }
    return outbox.records.remove(key, (current) => current.claim === claim && !current.hasHappened);
  }

  async function deliver(key: string, record: OutboxRecord): Promise<unknown> {
    const { id, event, claim } = record;
    const [startedAt, attempts] = [Date.now(), record.attempts + 1];
    // The status alone counts, so a receiver may send it first and end its body at leisure.
    const { status, headers, reason } = await client.post(id, event).then(
      (received) => ({ ...received, reason: `status ${received.status}` }),
      (error: unknown) => ({ status: undefined, headers: {}, reason: reasonOf(error) }),
    );
    const isAccepted = status !== undefined && status < 300;
    metrics.count('webhook', isAccepted ? 'delivered' : 'failed');
    if (isAccepted) return outbox.records.remove(key);

    const failure = { since: record.since, startedAt, attempts, retryAfter: retryAfterOf(headers) };
    const dueAt = status === GONE ? undefined : nextAttemptAt(failure);
    const next = dueAt === undefined ? { state: 'failed' as const } : { dueAt };
    await outbox.records.update(key, (current) =>
      current.claim === claim ? { ...current, ...next, attempts } : current,
    );
    const fields = { id, type: event.type, reason };
    if (dueAt === undefined) {
      metrics.count('webhook', 'given_up');
      logger.error({ event: 'webhook_given_up', ...fields }, GIVEN_UP);
    } else {
      if (isTimeToLog()) logger.warn({ event: 'webhook_failed', ...fields }, NOT_ACCEPTED);
      // With a large backlog, sweeps are too far apart for the early retries.
      const wait = Math.max(0, dueAt - Date.now());
      if (wait < LEASE) setTimeout(() => add(key), wait + 1).unref();
    }
    if (!closing.signal.aborted) await sleep(REST_AFTER_FAILURE);
  }

  outbox.onDue = add;
  void keepSweeping();
  return {
    /** Deliveries that take over a second more are cut off, and left to be tried again. */
    async close() {
      closing.abort();
      const finished = Promise.all(running);
      await within(SECOND, Promise.allSettled([finished, outbox.writeUnwritten()]));
      await client.close();
      await finished;
    },
  };
}

/** Judges an event whose process died before it could confirm the change. */
async function hasHappened(core: FeatureContext, event: GatewayEvent): Promise<boolean> {
  switch (event.type) {
    case 'session.created': {
      const session = await core.sessionEnder.find(event.data.sessionId);
      // A login that joined another's session was written under an id that it then gave up.
      return session !== undefined && sessionIdOf(session) === event.data.sessionId;
    }
    case 'session.ended':
      return (await core.sessionEnder.find(event.data.sessionId)) === undefined;
    case 'user.updated':
      return isDeepStrictEqual(await getUser(core, event.data.user.id), event.data.user);
    default: {
      const verdicts = (await core.features.withRecords()).map((each) => each.hasHappened?.(event));
      // An event that no feature knows is only written once it has happened.
      return verdicts.find(Boolean) ?? false;
    }
  }
}

/** The time of the next attempt, or undefined to give up. `attempts` includes the one that failed. */
export function nextAttemptAt(
  failure: Pick<OutboxRecord, 'since' | 'attempts'> & { startedAt: number; retryAfter?: number },
): number | undefined {
  const { since, startedAt, attempts, retryAfter = 0 } = failure;
  const age = startedAt - since;
  if (age >= GIVE_UP_AFTER) return undefined;
  const isEarly = age < MINUTE;
  const longest = isEarly ? LONGEST_EARLY_PAUSE : LONGEST_PAUSE;
  const pause = Math.min(isEarly ? SECOND * 2 ** (attempts - 1) : age / 3, longest);
  // Jitter keeps the events of one outage from all coming back at the same moment.
  const jittered = pause * (1 - Math.random() / 4);
  const asked = retryAfter && Date.now() - startedAt + retryAfter;
  return startedAt + Math.round(Math.min(Math.max(jittered, asked), longest));
}

/** Reads the whole outbox: hands on what is due, and bounds the backlog. Resolves to its size. */
async function sweep(
  { settings, logger, metrics }: FeatureContext,
  outbox: Outbox,
  signal: AbortSignal,
): Promise<number> {
  const ofSessions: [key: string, since: number][] = [];
  const stale: typeof ofSessions = [];
  const now = Date.now();
  let [oldest, pending, backlog] = [now, 0, 0];
  for await (const [key, record] of distinct(outbox.records.readablePages())) {
    const { state, since, dueAt, event } = record;
    if (signal.aborted) return 0;
    if (state !== 'failed' && dueAt <= Date.now()) outbox.onDue(key);
    if (state === 'expected') continue;
    backlog++;
    oldest = Math.min(oldest, since);
    if (state === 'queued') pending++;
    if (state === 'queued' && isOfSession(event)) ofSessions.push([key, since]);
    if (state === 'failed' && now - since > FAILED_KEPT_FOR) stale.push([key, since]);
  }
  const excess = Math.max(0, pending - settings.webhookBacklog);
  // Keys break ties, so that replicas which sweep at once drop the same events.
  if (excess > 0) ofSessions.sort((a, b) => a[1] - b[1] || (a[0] < b[0] ? -1 : 1));
  let dropped = 0;
  for (const [key, since] of [...stale, ...ofSessions.slice(0, excess)]) {
    backlog--;
    // An event that an operator has sent again since the sweep saw it stays.
    if (!(await outbox.records.remove(key, (current) => current.since === since))) continue;
    metrics.count('webhook', 'dropped');
    dropped++;
  }
  if (dropped > 0) {
    logger.error(
      { event: 'webhook_dropped', dropped },
      'Undelivered events were dropped: they were events of sessions over LWA_WEBHOOK_BACKLOG, or given up and 30 days old',
    );
  }
  metrics.set('webhookBacklog', backlog);
  metrics.set('webhookAge', (now - oldest) / SECOND);
  return backlog;
}
