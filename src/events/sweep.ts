import { setImmediate as nextTurn } from 'node:timers/promises';
import { HOUR, SECOND } from '../common/clock.js';
import type { Logger } from '../common/logger.js';
import type { Metrics } from '../common/metrics.js';
import type { Outbox } from './outbox.js';

/** An event names a user, and so is not kept for ever. */
const FAILED_KEPT_FOR = 30 * 24 * HOUR;

interface Needs {
  readonly outbox: Outbox;
  readonly mostEvents: number;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

interface Seen {
  readonly key: string;
  readonly since: number;
  readonly isOfSession: boolean;
}

/** Reads the whole outbox: hands on what is due, and bounds the backlog. Resolves to its size. */
export async function sweep(
  needs: Needs,
  onDue: (key: string) => void,
  signal: AbortSignal,
): Promise<number> {
  const { outbox, mostEvents, metrics } = needs;
  const seen = new Map<string, Seen>();
  const stale: string[] = [];
  const now = Date.now();
  let oldest = now;
  for await (const page of outbox.records.readablePages()) {
    for (const [key, { state, since, dueAt, event }] of page) {
      if (state !== 'failed' && dueAt <= Date.now()) onDue(key);
      if (state === 'expected') continue;
      if (state === 'failed' && now - since > FAILED_KEPT_FOR) stale.push(key);
      else seen.set(key, { key, since, isOfSession: event.type.startsWith('session.') });
      oldest = Math.min(oldest, since);
    }
    // The embedded store responds without a pause, and requests must get their turn.
    await nextTurn();
    if (signal.aborted) return 0;
  }
  await drop(needs, [...stale, ...surplusOf([...seen.values()], mostEvents)]);
  const backlog = Math.min(seen.size, mostEvents);
  metrics.set('webhookBacklog', backlog);
  metrics.set('webhookAge', (now - oldest) / SECOND);
  return backlog;
}

/**
 * Sessions' events go first, oldest first, so that a flood of logins cannot push out a ban or an
 * erasure. Keys break ties, so that replicas which sweep at once drop the same events.
 */
function surplusOf(all: Seen[], most: number): string[] {
  if (all.length <= most) return [];
  all.sort(
    (a, b) => +b.isOfSession - +a.isOfSession || a.since - b.since || (a.key < b.key ? -1 : 1),
  );
  return all.slice(0, all.length - most).map(({ key }) => key);
}

async function drop({ outbox, logger, metrics }: Needs, keys: readonly string[]): Promise<void> {
  let dropped = 0;
  for (const key of keys) {
    if (!(await outbox.records.remove(key))) continue;
    metrics.count('webhook', 'dropped');
    dropped++;
  }
  if (dropped === 0) return;
  logger.error(
    { event: 'webhook_dropped', dropped },
    'Undelivered events were dropped: they were over LWA_WEBHOOK_BACKLOG, or 30 days old',
  );
}
