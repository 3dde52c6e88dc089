// The rules for data that must last: the gateway keeps a durable record, or refuses to take it, and
// no change of settings makes one read as absent. A gateway that only keeps sessions writes nothing here.
import { AsyncLocalStorage } from 'node:async_hooks';
import { isDeepStrictEqual } from 'node:util';
import type { Settings } from '../../../config/settings.js';
import { SECOND, within } from '../../util/clock.js';
import { RefusedError } from '../../util/errors.js';
import type { Logger } from '../../util/logger.js';
import { areAllLoopback } from '../../util/network.js';
import { randomId } from '../../util/random.js';
import {
  changesOf,
  type Client,
  type ClientChange,
  clientsAfter,
  isKnown,
  isToOtherServer,
  type LeftBehind,
} from './clients.js';
import { DurableRecords, type DurableStore, makeAllDurable } from './durable-records.js';
import {
  checkStoreIsFit,
  hasOtherNamespaces,
  registerNamespace,
  willKeepRecords,
} from './store-rules.js';

export const NAMESPACE_KIND = 'namespace';

/** A large upgrade goes on in the background, so that it holds up no start. */
const UPGRADE_PATIENCE = 5 * SECOND;

/** It exists from the namespace's first durable record. It is stored: fields may only be added. */
export interface NamespaceRecord {
  /** The owner's first base URL and base path. */
  readonly url: string;
  /** The owner's further ones. */
  readonly otherUrls?: readonly string[] | undefined;
  /** Absent if only a command has used the namespace. */
  readonly service?: ServiceTraits | undefined;
  /** Tells this store's exports from another's. Format 2 has none of the fields from here on. */
  readonly id?: string;
  /** How many exports it has had. A restored store has had fewer than its latest export says. */
  readonly exports?: number;
  readonly formerUrls?: readonly string[];
  readonly clients?: readonly Client[];
  /** Whether every record is known to belong to one of `clients`. */
  readonly isScanned?: boolean;
  /** The ids that a provider has had, each with the id that it has now. */
  readonly renamed?: readonly (readonly [from: string, to: string])[];
  /** Set once the store was found to survive a restart. */
  readonly isPersistent?: true;
  /** Set once no record is left with the expiry that format 2 gave it. */
  readonly isUpgraded?: true;
}

type Ownership = Pick<NamespaceRecord, 'url' | 'otherUrls'>;

/** What a command must have in common with the service, for its change to hold there. */
export interface ServiceTraits {
  /** A digest of the settings that session records are bound to: one a base URL, between spaces. */
  readonly sessions: string;
  /** The binding of each further provider, by its id. */
  readonly providers: Readonly<Record<string, string>>;
  readonly hasWebhook: boolean;
  readonly webhookBacklog?: number;
}

export interface NamespaceDependencies {
  readonly settings: Settings;
  readonly traits: ServiceTraits;
  readonly clients: readonly Client[];
  /** A command may have been given the wrong settings, so it takes nothing over by itself. */
  readonly isCommand: boolean;
  readonly leftBehind: (changes: readonly ClientChange[]) => AsyncIterable<LeftBehind>;
  readonly endSessionsAt: (url: string) => Promise<void>;
  readonly logger: Logger;
}

/** Says whether this gateway may use the namespace's durable records. */
export class Namespace {
  /** Each base URL with the base path. */
  readonly urls: readonly string[];
  readonly traits: ServiceTraits;
  /** The key of the namespace's own record. */
  readonly key: string;
  readonly #ownership: Ownership;
  readonly #deps: NamespaceDependencies;
  readonly #durables: DurableStore;
  readonly #records: DurableRecords<NamespaceRecord>;
  readonly #closing = new AbortController();
  /** Exempts a rebind's own calls from the rules, and none of the requests that come meanwhile. */
  readonly #rebinding = new AsyncLocalStorage<true>();
  #latest: NamespaceRecord | undefined;
  #hasPassed = false;
  #hasStarted = false;
  #starting: Promise<void> | undefined;
  #loggedError: string | undefined;
  #loggedRisk: string | undefined;
  #scan: { of: NamespaceRecord; findsAny: Promise<boolean> } | undefined;
  #upgrade: Promise<void> | undefined;

  constructor(durables: DurableStore, deps: NamespaceDependencies) {
    const { baseUrl, baseUrls, basePath } = deps.settings;
    this.urls = baseUrls.map((each) => each + basePath);
    const otherUrls = this.urls.length > 1 ? this.urls.slice(1) : undefined;
    this.#ownership = { url: baseUrl + basePath, otherUrls };
    this.traits = deps.traits;
    this.#deps = deps;
    this.#durables = durables;
    this.#records = new DurableRecords(durables, { name: NAMESPACE_KIND, cacheShare: 1 / 1024 });
    this.key = this.#records.keyOf();
  }

  /** Whether the last check passed. */
  get hasPassed(): boolean {
    return this.#hasPassed;
  }

  /** The providers that the namespace has had, removed ones too, as of the last check. */
  get providers(): Client[] {
    return this.#latest ? knownClients(this.#latest).filter(({ kind }) => kind === 'provider') : [];
  }

  /** The ids that a provider had before `store rebind`, as of the last check. */
  formerIdsOf(providerId: string): string[] {
    return (this.#latest?.renamed ?? []).flatMap(([from, to]) => (to === providerId ? from : []));
  }

  /** Undefined while the namespace holds no record. Rejects if its records do not open. */
  async owner(): Promise<NamespaceRecord | undefined> {
    return (this.#latest = await this.#records.read(this.key));
  }

  /** Looks at the store now. Rejects with a `RefusedError` if the gateway must stop. */
  async check(): Promise<void> {
    if (this.#rebinding.getStore()) return;
    try {
      await (this.#hasStarted ? this.#check() : this.#firstCheck());
      [this.#hasPassed, this.#hasStarted, this.#loggedError] = [true, true, undefined];
    } catch (error) {
      if (!(error instanceof RefusedError)) throw error;
      if (this.#loggedError !== error.message) {
        this.#deps.logger.error({ event: 'gateway_refused' }, error.message);
      }
      [this.#hasPassed, this.#loggedError] = [false, error.message];
      throw error;
    }
  }

  /** As `check`, but it costs nothing while the last one has passed. */
  checkOnce(): Promise<void> | undefined {
    return this.#hasPassed ? undefined : this.check();
  }

  async ready(): Promise<void> {
    await this.check();
    // This is how a command learns of the webhook, even for the namespace's first change.
    if (!this.#latest && this.traits.hasWebhook) await this.claim().catch(() => undefined);
    if (this.#upgrade) await within(UPGRADE_PATIENCE, this.#upgrade);
  }

  /** Comes before each new durable record, and rejects if that could be lost or missed. */
  async claim(): Promise<void> {
    if (this.#rebinding.getStore()) return;
    const { clients, isCommand } = this.#deps;
    await this.check();
    const record = this.#latest;
    await this.#checkFitness(record);
    if (record) return this.#remember(record);
    await registerNamespace(this.#durables);
    const isFirst = await this.#records.create(this.key, {
      ...this.#ownership,
      service: isCommand ? undefined : this.traits,
      id: randomId(),
      clients,
      isScanned: true,
      isPersistent: true,
      isUpgraded: true,
    });
    if (!isFirst) await this.claim();
  }

  /** Rejects if a service with these settings would stop. It writes nothing. */
  async rehearse(): Promise<void> {
    const record = await this.owner();
    await this.#checkStore(record, true);
    if (!record) return;
    if (!this.isOurs(record) && !this.#isLocalMove(record)) throw this.#notOurs(record);
    await this.#checkClients(record);
  }

  /** One URL in common is enough, so that URLs can be added and removed. */
  isOurs(record: Ownership): boolean {
    return urlsOf(record).some((url) => this.urls.includes(url));
  }

  /** Resolves to a URL of the earlier owner that is not ours, if it had one. It is safe to repeat. */
  async takeOver(): Promise<string | undefined> {
    const { endSessionsAt, logger } = this.#deps;
    const before = await this.owner();
    const isOther = (url: string): boolean => !this.urls.includes(url);
    const owners = before ? urlsOf(before) : [];
    const previousUrl = owners.find(isOther);
    // The takeover that one of our URLs lost may have been cut short.
    for (const url of before?.formerUrls ?? []) {
      if (!isOther(url) && !owners.includes(url)) await endSessionsAt(url);
    }
    const after = await this.update((current) => {
      if (this.#hasOurUrls(current)) return current;
      const allUrls = new Set([...(current.formerUrls ?? []), ...urlsOf(current)]);
      const formerUrls = [...allUrls].filter(isOther);
      const [clients, service] = [knownClients(current), this.#traitsFor(current)];
      return { ...current, ...this.#ownership, formerUrls, clients, service };
    });
    for (const url of after?.formerUrls?.filter(isOther) ?? []) await endSessionsAt(url);
    if (previousUrl) {
      const { url } = this.#ownership;
      logger.info(
        { event: 'namespace_takeover', namespace: this.#name, previousUrl, url },
        'This gateway has taken over the namespace, and the sessions of the earlier URL have ended',
      );
    }
    return previousUrl;
  }

  /** Has `act` deal with each record that is left behind, and then accepts the present clients. */
  async rebind(act: (record: LeftBehind) => Promise<void>): Promise<void> {
    const { clients, leftBehind } = this.#deps;
    const record = await this.owner();
    if (!record) return;
    if (!this.isOurs(record)) throw this.#notOurs(record);
    const changes = changesOf(knownClients(record), clients);
    const actOnAll = async (): Promise<void> => {
      for await (const each of leftBehind(changes)) await act(each);
    };
    // While it is enabled, Node 20 and 22 pay for it on every promise of the process.
    await this.#rebinding.run(true, actOnAll).finally(() => this.#rebinding.disable());
    await this.update((current) => ({
      ...this.#withClients(current),
      service: this.#traitsFor(current),
    }));
  }

  /** Changes the namespace's own record, if it has one. No rule refuses it. */
  async update(
    change: (current: NamespaceRecord) => NamespaceRecord,
  ): Promise<NamespaceRecord | undefined> {
    return (this.#latest = await this.#records.update(this.key, change));
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#upgrade;
  }

  get #name(): string {
    return this.#deps.settings.namespace;
  }

  /** Requests share it, since it may take the namespace over. */
  #firstCheck(): Promise<void> {
    return (this.#starting ??= this.#check().finally(() => (this.#starting = undefined)));
  }

  async #check(): Promise<void> {
    const { isCommand } = this.#deps;
    const isFirst = !isCommand && !this.#hasStarted;
    let record = await this.owner();
    // A command may read from any store. What it adds is judged by `claim`.
    if (!isCommand) await this.#checkStore(record, isFirst);
    if (!record) return;
    if (!this.isOurs(record)) {
      if (!isFirst || !this.#isLocalMove(record)) throw this.#notOurs(record);
      await this.takeOver();
      record = (await this.owner()) ?? record;
    }
    await this.#checkClients(record);
    if (isCommand) return;
    // A store that takes no writes, as on a full disk, must stay readable.
    await this.#remember(record, isFirst || !record.service).catch(() => undefined);
    if (!record.isUpgraded) this.#upgrade ??= this.#runUpgrade();
  }

  async #checkStore(record: NamespaceRecord | undefined, isFirst: boolean): Promise<void> {
    const { settings, logger } = this.#deps;
    if (record ?? willKeepRecords(settings)) await this.#checkFitness(record);
    // A mistyped name would lift every ban.
    if (!record && isFirst && (await hasOtherNamespaces(this.#durables, settings))) {
      logger.warn(
        { event: 'namespace_new', namespace: this.#name },
        `The namespace "${this.#name}" is new and empty, and this store has others. Their bans, roles and connections do not count here. If that is not meant, correct LWA_NAMESPACE or LWA_ENDPOINT_URL.`,
      );
    }
  }

  async #checkFitness(record: NamespaceRecord | undefined): Promise<void> {
    const { settings, logger } = this.#deps;
    const risk = await checkStoreIsFit(this.#durables.store, settings, record);
    if (risk && risk !== this.#loggedRisk) logger.error({ event: 'store_may_forget' }, risk);
    this.#loggedRisk = risk;
  }

  async #checkClients(record: NamespaceRecord): Promise<void> {
    if (this.#knowsClients(record) || !(await this.#leavesRecordsBehind(record))) return;
    const isOtherServer =
      !record.clients || changesOf(record.clients, this.#deps.clients).some(isToOtherServer);
    const choices = isOtherServer
      ? 'If the provider is another server now, it may have other people under the same ids: then keep the earlier one under "providers", or delete its records with "lwa-gateway store rebind --drop". Only if the ids are the same people\'s, carry the records over with'
      : 'Otherwise carry the records over with';
    throw new RefusedError(
      `The namespace "${this.#name}" has bans, roles or connections that were made under another client id or provider, and these settings would miss them. If the change is a mistake, put the earlier settings back. ${choices} "lwa-gateway store rebind", or auth.store.rebind() in code.`,
    );
  }

  /** A command need not be given the service's webhook. */
  #traitsFor({ service }: NamespaceRecord): ServiceTraits {
    return { ...this.traits, hasWebhook: this.traits.hasWebhook || !!service?.hasWebhook };
  }

  /** A developer changes ports freely, and the default store is nobody else's. */
  #isLocalMove(record: NamespaceRecord): boolean {
    return this.#deps.settings.hasDefaultStore && areAllLoopback([...urlsOf(record), ...this.urls]);
  }

  #hasOurUrls(record: NamespaceRecord): boolean {
    return isDeepStrictEqual(urlsOf(record), this.urls);
  }

  #notOurs(record: NamespaceRecord): RefusedError {
    return new RefusedError(
      `The namespace "${this.#name}" belongs to the gateway at ${urlsOf(record).join(', ')}, and this one is at ${this.urls.join(', ')}. If both are in use, give this one a namespace of its own, such as LWA_NAMESPACE=${this.#name}-2. If the site has moved, end the sessions of the earlier URL with "lwa-gateway store takeover", or auth.store.takeover() in code.`,
    );
  }

  #knowsClients({ isScanned, clients: known = [] }: NamespaceRecord): boolean {
    return !!isScanned && this.#deps.clients.every((client) => isKnown(client, known));
  }

  /** Requests share one scan, and a refusal stands until the namespace's record changes. */
  #leavesRecordsBehind(record: NamespaceRecord): Promise<boolean> {
    if (this.#scan && isDeepStrictEqual(this.#scan.of, record)) return this.#scan.findsAny;
    const { clients, leftBehind } = this.#deps;
    const found = leftBehind(changesOf(knownClients(record), clients))[Symbol.asyncIterator]();
    const findsAny = found.next().then(({ done }) => !done);
    const forget = (): undefined => (this.#scan = undefined);
    findsAny.then((isFound) => isFound || forget(), forget);
    this.#scan = { of: record, findsAny };
    return findsAny;
  }

  /** Records what a check of `checked` has found. Traits and URLs are written once, since replicas may differ. */
  async #remember(checked: NamespaceRecord, withTraits = false): Promise<void> {
    const isKept =
      !withTraits || (isDeepStrictEqual(checked.service, this.traits) && this.#hasOurUrls(checked));
    if (isKept && checked.isPersistent && this.#knowsClients(checked)) return;
    await this.update((current) => {
      // A change to the clients since then has not been judged.
      if (!isDeepStrictEqual(current.clients, checked.clients)) return current;
      const next = this.#knowsClients(current) ? current : this.#withClients(current);
      // Nor has a takeover.
      const own = withTraits &&
        this.isOurs(current) && { ...this.#ownership, service: this.traits };
      return { ...next, isPersistent: true, ...own };
    });
  }

  #withClients(record: NamespaceRecord): NamespaceRecord {
    const known = knownClients(record);
    const moves = changesOf(known, this.#deps.clients).flatMap(({ earlier, successor }) =>
      earlier.kind === 'provider' && successor && successor.id !== earlier.id
        ? [[earlier.id, successor.id] as const]
        : [],
    );
    const now = new Map(moves);
    const renamed = (record.renamed ?? []).map(([from, to]) => [from, now.get(to) ?? to] as const);
    return {
      ...record,
      clients: clientsAfter(known, this.#deps.clients),
      isScanned: true,
      renamed: [...renamed, ...moves].filter(([from, to]) => from !== to),
    };
  }

  /** Takes the expiry off what format 2 wrote. After a failure, the next check begins again. */
  async #runUpgrade(): Promise<void> {
    try {
      await registerNamespace(this.#durables);
      await makeAllDurable(this.#durables, this.#closing.signal);
      await this.update((current) => ({ ...current, isUpgraded: true }));
    } catch {
      this.#upgrade = undefined;
    }
  }
}

function urlsOf({ url, otherUrls = [] }: Ownership): string[] {
  return [url, ...otherUrls];
}

/** Format 2 recorded only the further providers. */
export function knownClients({ clients, service }: Partial<NamespaceRecord>): readonly Client[] {
  const further = Object.entries(service?.providers ?? {});
  return clients ?? further.map(([id, binding]) => ({ kind: 'provider', id, binding }));
}
