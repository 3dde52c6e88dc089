// A provider tells nobody that a consent was withdrawn, so unused connections are tried. A round has
// 256 turns of equal length, and a connection's id says which is its own. That spreads the calls
// however the connections came in, and a turn reads no record but its own.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { Leases } from '../../core/store/leases.js';
import { Records } from '../../core/store/records.js';
import { HOUR, SECOND } from '../../core/util/clock.js';
import { GatewayError } from '../../core/util/errors.js';
import { changeConnection } from './changes.js';
import {
  type ConnectionRecord,
  endsSoon,
  type HeldConnection,
  TAGS,
  turnOf,
  TURNS,
} from './connection-records.js';
import type { Connector } from './connectors.js';
import type { Context } from './context.js';
import type { ConnectionTokens } from './tokens.js';

const DAY = 24 * HOUR;
/** Far below the cap on refreshes, so that a worker's token does not wait behind these. */
const AT_ONCE = 8;
/** Past this many turns at once, one list of the connector's records is cheaper than one a turn. */
const MOST_TURN_LISTS = 32;

/** Checks one connector's connections in the background, in one process at a time. */
export function startHealthChecks(
  context: Context,
  tokens: ConnectionTokens,
  connector: Connector,
): { close(): Promise<void> } {
  const { store, durables, records, clock, metrics } = context;
  const { id, binding, checkEvery } = connector;
  /** A day at most, so that `connection.expiring` is on time under a longer `checkEvery`. */
  const round = Math.min(checkEvery, DAY);
  const turnAt = (time: number): number => Math.floor(time / (round / TURNS));
  /** The time up to which the turns have been taken. */
  const progress = new Records<{ until: number }>(store, durables.keys, {
    name: 'health',
    ttl: () => 2 * DAY,
  });
  const progressKey = progress.keyOf(`${id} ${binding}`);
  const leases = new Leases(store, durables.keys, context.leases.duration);
  const limit = pLimit(AT_ONCE);
  const closing = new AbortController();
  let secretCheckedAt = clock();

  async function keepChecking(): Promise<void> {
    let lastTurn: number | undefined;
    while (await rest(Math.min(SECOND, round / 4))) {
      const now = clock();
      if (turnAt(now) === lastTurn) continue;
      try {
        // Whoever holds the lease goes on to this turn.
        if (await leases.take(progressKey, {})) {
          await takeTurns(now).finally(() => leases.release(progressKey));
        }
        lastTurn = turnAt(now);
      } catch {
        // The store logs its own failures, and the next pass takes these turns again.
      }
    }
  }

  /** Turns count as taken once they are finished, so a process that stops or dies loses none. */
  async function takeTurns(now: number): Promise<void> {
    const { until = Infinity } = (await progress.read(progressKey)) ?? {};
    // Progress that is far ahead was written by a wrong clock, and must not stop the checks.
    const count = until > now + round ? TURNS : Math.min(turnAt(now) - turnAt(until), TURNS);
    if (count <= 0) return;
    const turns = Array.from({ length: count }, (_, back) => (turnAt(now) - back) % TURNS);
    const tags =
      count > MOST_TURN_LISTS ? [TAGS.connector(id)] : turns.map((turn) => TAGS.turn(id, turn));
    const taken = new Set(turns);
    for (const tag of tags) {
      for await (const page of records.readablePages(tag)) {
        const own = page.filter(([, one]) => one.binding === binding && taken.has(turnOf(one.id)));
        const checks = own.map(([key, record]) => limit(check, { key, record }));
        await Promise.all(checks).finally(() => Promise.allSettled(checks));
        // The embedded store responds without a pause, and requests must get their turn.
        await nextTurn();
        if (closing.signal.aborted) return;
      }
    }
    await progress.upsert(progressKey, () => ({ until: now }));
  }

  async function check(held: HeldConnection): Promise<void> {
    const { key, record } = held;
    if (record.status === 'lost' || closing.signal.aborted) return;
    if (needsNotice(record, clock())) {
      await changeConnection(context, key, (current) =>
        current && needsNotice(current, clock())
          ? ['expiring', { ...current, isExpiring: true }]
          : undefined,
      );
    }
    // Its last check ended a little after its turn began, so less than a whole interval must do.
    const age = Math.abs(clock() - record.tokens.receivedAt);
    if (age >= checkEvery - round / 2) await refresh(held);
    // Where only workers call the API, nothing else would put an expired secret in the log.
    if (!connector.isSelling || Math.abs(clock() - secretCheckedAt) < HOUR) return;
    secretCheckedAt = clock();
    await tokens.secretExpiry(held).catch(() => undefined);
  }

  async function refresh(held: HeldConnection): Promise<void> {
    try {
      await tokens.refresh(held);
      metrics.count('check', 'active');
    } catch (error) {
      if (!(error instanceof GatewayError)) throw error;
      if (error.status === 409) metrics.count('check', 'lost');
      if (error.status !== 503) return;
      metrics.count('check', 'failed');
      // Without a rest, one 429 or a short outage would use up the checks of a whole turn.
      await rest(Math.min(Number(error.headers['Retry-After']) * SECOND, round / TURNS));
    }
  }

  /** Resolves to false once the gateway is closing. */
  function rest(milliseconds: number): Promise<boolean> {
    return sleep(milliseconds, true, { signal: closing.signal, ref: false }).catch(() => false);
  }

  const finished = keepChecking();
  return {
    /** Starts no further check. Those under way end when the tokens are closed. */
    close() {
      closing.abort();
      return finished;
    },
  };
}

function needsNotice(record: ConnectionRecord, now: number): boolean {
  return !record.isExpiring && endsSoon(record, now);
}
