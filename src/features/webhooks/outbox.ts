// A store changes one record at a time, so a change and its event cannot be written together. The
// event is therefore written first, as expected, and confirmed before the change is acknowledged.
// If the process dies in between, the next delivery looks at whether the change was made.
import { hash } from 'node:crypto';
import type { FeatureContext } from '../../core/gateway/features.js';
import type { EventPublisher, PendingEvent } from '../../core/session/events.js';
import type { Change, GatewayEvent } from '../../core/session/gateway-event.js';
import { distinct } from '../../core/store/distinct.js';
import type { DurableRecords } from '../../core/store/durable/durable-records.js';
import type { ServiceTraits } from '../../core/store/durable/namespace.js';
import { SECOND } from '../../core/util/clock.js';
import { RefusedError, unavailable } from '../../core/util/errors.js';
import { randomId } from '../../core/util/random.js';

export const EVENT_KIND = 'event';
/** How long other processes leave an expected event alone, while its change is made. */
const CHANGE_LEASE = 15 * SECOND;
/** After a read of the whole outbox, each event in it adds this to the pause before the next. */
export const REST_AN_EVENT = 0.5;
const MOST_UNWRITTEN = 10_000;

/** One undelivered event. It is stored: fields may be added, but never changed. */
export interface OutboxRecord {
  /** The `webhook-id`. Two records of the same change have the same one. */
  readonly id: string;
  readonly event: GatewayEvent;
  /** `expected` is not known to have happened, and `failed` is no longer tried. */
  readonly state: 'expected' | 'queued' | 'failed';
  /** When it was queued, or last sent again. This and `dueAt` are by the system clock. */
  readonly since: number;
  /** No process takes it before this time, which also serves as the lease. */
  readonly dueAt: number;
  readonly attempts: number;
  /** Names the attempt that holds the lease. */
  readonly claim?: string;
  /** Set on an expected event whose change is known to have been made. */
  readonly hasHappened?: true;
  /** Whether it can be listed by its user. Format 2 wrote no such tag, and none can be added. */
  readonly isTagged?: true | undefined;
}

export interface Backlog {
  /** Events that are still being tried. */
  readonly pending: number;
  /** Events that were given up, and are kept to be sent again. */
  readonly failed: number;
  /** The timestamp of the oldest of either. */
  readonly oldestAt?: string | undefined;
}

/** What a read of the whole outbox found. */
interface Survey extends Backlog {
  /** How many events are still being tried, and may not be dropped. */
  readonly kept: number;
  /** How many such events this process had queued when the read began. */
  readonly queuedBefore: number;
  /** The records that have no tag. */
  readonly untagged: readonly { key: string; userId: string | undefined }[];
  /** By `performance.now()`. */
  readonly freshUntil: number;
}

/** The events that the webhook has not yet accepted. A command adds to them if the service has a webhook. */
export class Outbox implements EventPublisher {
  readonly records: DurableRecords<OutboxRecord>;
  /** Hears of each record that this process makes due. */
  onDue: (key: string) => void = () => undefined;
  readonly #core: FeatureContext;
  /** The events that wait in memory, because the store did not take them. */
  readonly #unwritten = new Map<string, OutboxRecord>();
  #service: ServiceTraits | undefined;
  #queued = 0;
  #survey: Survey | undefined;
  #surveying: Promise<Survey> | undefined;

  constructor(core: FeatureContext) {
    this.#core = core;
    const tags = ({ event }: OutboxRecord): string[] => [userIdOf(event) ?? []].flat();
    this.records = core.durables.of({ name: EVENT_KIND, tags });
  }

  get unwritten(): number {
    return this.#unwritten.size;
  }

  async expect(expected: GatewayEvent, mustGoOn: boolean): Promise<PendingEvent> {
    const [key, nonce] = [this.#newKey(expected), randomId()];
    await this.#ifWebhook(async () => {
      const record = queued(idOf(expected, nonce), expected);
      const dueAt = record.since + CHANGE_LEASE;
      await this.records.create(key, { ...record, state: 'expected', dueAt, isTagged: true });
      if (expected.type !== 'session.ended') return;
      // The session that is about to be removed is the only proof of an unconfirmed login.
      await this.records.update(this.records.keyOf('login', expected.data.sessionId), (login) =>
        login.state === 'expected' ? { ...login, hasHappened: true } : login,
      );
    }).catch((error: unknown) => {
      if (!mustGoOn) throw error;
    });
    return {
      confirm: (event) =>
        this.#ifWebhook(() => this.confirm(key, idOf(event, nonce), event)).catch(
          (error: unknown) => {
            if (!mustGoOn || !(error instanceof RefusedError)) throw error;
          },
        ),
      cancel: () => this.#ifWebhook(() => this.records.remove(key)).catch(() => undefined),
    };
  }

  announce(event: GatewayEvent): Promise<void> {
    return this.#ifWebhook(() => this.confirm(this.#newKey(event), idOf(event, randomId()), event));
  }

  /** If the store fails this rejects, and `writeUnwritten` tries again. */
  async confirm(key: string, id: string, event: GatewayEvent): Promise<void> {
    const record = queued(id, event);
    await this.#write(key, record).catch((error: unknown) => {
      if (this.#unwritten.size < MOST_UNWRITTEN) this.#unwritten.set(key, record);
      throw error;
    });
  }

  async writeUnwritten(): Promise<void> {
    for (const [key, record] of this.#unwritten) {
      await this.#write(key, record);
      this.#unwritten.delete(key);
    }
  }

  /**
   * It counts the events again once this process may have filled the room that was left, or a
   * twentieth of the count if that is more. So the cost of a call does not grow with the backlog.
   */
  async checkRoom(): Promise<void> {
    const most = await this.#backlogLimit();
    if (most === undefined) return;
    const { kept } = await this.#surveyed(
      (last) => this.#queued - last.queuedBefore < Math.max(most - last.kept, last.kept / 20),
    );
    if (kept < most) return;
    throw unavailable(
      `The backlog of undelivered events is full (LWA_WEBHOOK_BACKLOG is ${most}), so imports are refused. Let a running gateway deliver them to LWA_WEBHOOK_URL ("lwa-gateway events retry" sends them now), or raise LWA_WEBHOOK_BACKLOG. Then import again.`,
    );
  }

  /** Takes the names and addresses out of a user's events. Many calls share one read of the rest. */
  async forgetUser(userId: string): Promise<number> {
    for (const [key, record] of this.#unwritten) {
      if (userIdOf(record.event) === userId) this.#unwritten.set(key, withoutProfile(record));
    }
    const changed = new Set<string>();
    for (const key of await this.#keysOf(userId)) {
      await this.records.update(key, (record) => {
        const bare = withoutProfile(record);
        if (bare !== record) changed.add(key);
        return bare;
      });
    }
    return changed.size;
  }

  async eventsOf(userId: string): Promise<GatewayEvent[]> {
    const records: (OutboxRecord | undefined)[] = [];
    for (const key of await this.#keysOf(userId)) records.push(await this.records.read(key));
    return records.flatMap((record) => record?.event ?? []);
  }

  async #keysOf(userId: string): Promise<string[]> {
    const { untagged } = await this.#surveyed();
    const keys = untagged.filter((each) => each.userId === userId).map(({ key }) => key);
    for await (const [key] of distinct(this.records.readablePages(userId))) keys.push(key);
    return [...new Set(keys)];
  }

  async backlog(): Promise<Backlog> {
    const { pending, failed, oldestAt } = await this.#readAll(this.records.pages());
    return { pending, failed, oldestAt };
  }

  /** Makes every undelivered event due now, with its retries begun anew. Resolves to how many. */
  async retryAll(): Promise<number> {
    const anew = ({ id, event, isTagged }: OutboxRecord): OutboxRecord => ({
      ...queued(id, event),
      isTagged,
    });
    let retried = 0;
    for await (const [key, { state }] of distinct(this.records.pages())) {
      if (state === 'expected' || !(await this.records.update(key, anew))) continue;
      retried++;
      this.onDue(key);
    }
    return retried;
  }

  async #ifWebhook(write: () => Promise<unknown>): Promise<void> {
    if ((await this.#backlogLimit()) !== undefined) await write();
  }

  /** Undefined if there is no webhook, and so nothing to write. */
  async #backlogLimit(): Promise<number | undefined> {
    const { settings, namespace } = this.#core;
    if (settings.webhookUrl) return settings.webhookBacklog;
    this.#service ??= (await namespace.owner())?.service;
    if (!this.#service?.hasWebhook) return undefined;
    return this.#service.webhookBacklog ?? settings.webhookBacklog;
  }

  /** It also creates, in case the change took so long that another process dropped the record. */
  async #write(key: string, record: OutboxRecord): Promise<void> {
    await this.records.upsert(key, (current) => ({
      ...record,
      isTagged: current ? current.isTagged : true,
    }));
    if (!isOfSession(record.event)) this.#queued++;
    this.onDue(key);
  }

  /** A login's event has a key that the end of its session can find. */
  #newKey({ type, data }: Change): string {
    if (type === 'session.created') return this.records.keyOf('login', data.sessionId);
    return this.records.keyOf(randomId());
  }

  async #surveyed(isUsable: (last: Survey) => boolean = () => true): Promise<Survey> {
    const last = this.#survey;
    if (last && performance.now() < last.freshUntil && isUsable(last)) return last;
    this.#surveying ??= this.#readAll(this.records.readablePages()).finally(
      () => (this.#surveying = undefined),
    );
    return (this.#survey = await this.#surveying);
  }

  async #readAll(pages: AsyncIterable<[string, OutboxRecord][]>): Promise<Survey> {
    const counts = { pending: 0, failed: 0, kept: 0, queuedBefore: this.#queued };
    const untagged = [];
    let oldestAt: string | undefined;
    for await (const [key, { state, event, isTagged }] of distinct(pages)) {
      counts[state === 'failed' ? 'failed' : 'pending']++;
      if (state === 'queued' && !isOfSession(event)) counts.kept++;
      if (oldestAt === undefined || event.timestamp < oldestAt) oldestAt = event.timestamp;
      if (!isTagged) untagged.push({ key, userId: userIdOf(event) });
    }
    const freshUntil = performance.now() + REST_AN_EVENT * (counts.pending + counts.failed);
    return { ...counts, oldestAt, untagged, freshUntil };
  }
}

/** Only these may be dropped from a full backlog. */
export function isOfSession({ type }: GatewayEvent): boolean {
  return type.startsWith('session.');
}

/** A session begins and ends once, so its event has one id, however many processes report it. */
function idOf({ type, data }: GatewayEvent, nonce: string): string {
  const subject = 'sessionId' in data ? data.sessionId : nonce;
  return `msg_${hash('sha256', `${type} ${subject}`).slice(0, 32)}`;
}

function queued(id: string, event: GatewayEvent): OutboxRecord {
  const now = Date.now();
  return { id, event, state: 'queued', since: now, dueAt: now, attempts: 0 };
}

/** The user whose export holds this event, and whose erasure reaches it. */
function userIdOf({ data }: GatewayEvent): string | undefined {
  if ('user' in data) return data.user.id;
  return data.connection.ownerIsUser ? data.connection.owner : undefined;
}

/** After an erasure, the user's events hold ids only. One with no name or address is returned as it is. */
export function withoutProfile(record: OutboxRecord): OutboxRecord {
  const { event } = record;
  const { data } = event;
  const withData = (fields: object): OutboxRecord => ({
    ...record,
    event: { ...event, data: { ...data, ...fields } } as GatewayEvent,
  });
  if ('sessionId' in data && Object.keys(data.user).length > 1) {
    return withData({ user: { id: data.user.id } });
  }
  if (!('connection' in data)) return record;
  const { label, metadata, account, ...rest } = data.connection;
  if (!label && !metadata && Object.keys(account).length <= 2) return record;
  const { id, verified } = account;
  return withData({ connection: { ...rest, account: { id, verified } } });
}

/** An event may come just after the erasure's marker, so only a later login ends the erasure's reach. */
export async function isErased(
  { erasures }: FeatureContext,
  event: GatewayEvent,
): Promise<boolean> {
  const userId = userIdOf(event);
  const erasure = userId === undefined ? undefined : await erasures.lastOf(userId);
  return !!erasure && (!erasure.hasReturned || Date.parse(event.timestamp) <= erasure.at);
}
