// Sessions that a change of settings leaves behind. They open nothing while the change lasts, and
// no logout or revocation reaches them. So they are deleted, or they would work again when it is undone.
import { isDeepStrictEqual } from 'node:util';
import { Keyring, nameUnder } from '../store/keyring.js';
import { pagesOf, Records } from '../store/records.js';
import { HOUR, SECOND, within } from '../util/clock.js';
import { peersOf, type SessionContext } from './context.js';
import { plainCookieName } from './cookie.js';
import type { SessionEnder } from './end-session.js';
import type { SessionTag } from './session-records.js';

const RENEWED_EVERY = 12 * HOUR;
/** Ending many sessions goes on in the background. */
const LOGIN_PATIENCE = 200;

/** The settings that the sessions of one URL were made under. It lasts as long as they may. */
export interface GatewayRecord {
  readonly url: string;
  /** The binding of the sessions' keys. */
  readonly binding: string;
  /** The binding of each further provider that users sign in with, by its id. */
  readonly providers: Readonly<Record<string, string>>;
  /** The ids of its apps, sorted, if it has any. */
  readonly apps?: readonly string[];
  /** All of its gateway's URLs, sorted, if there are several. */
  readonly urls?: readonly string[];
  /** The URL has been taken off that list. */
  readonly isRemoved?: true;
}

type Dependencies = SessionContext & { readonly sessionEnder: SessionEnder };

export class LeftBehindSessions {
  readonly own: GatewayRecord;
  readonly #ctx: Dependencies;
  readonly #records: Records<GatewayRecord>;
  readonly #tag: string;
  readonly #peers: readonly LeftBehindSessions[];
  #work = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #hasStarted = false;
  #renewAt = 0;

  constructor(ctx: Dependencies) {
    const { settings, store, durables, keyring, providers } = ctx;
    const further = providers.offered.filter(({ isDefault }) => !isDefault);
    const { urls } = durables.namespace;
    this.own = {
      url: settings.baseUrl + settings.basePath,
      binding: keyring.binding,
      providers: Object.fromEntries(further.map(({ id, binding }) => [id, binding])),
      ...(settings.apps && { apps: settings.apps.map(({ id }) => id).sort() }),
      ...(urls.length > 1 && { urls: urls.toSorted() }),
    };
    this.#peers = peersOf<LeftBehindSessions>(ctx.shared, 'left behind', this);
    this.#ctx = ctx;
    // The namespace's keys do not depend on the URL.
    this.#tag = durables.keys.name('gateways', '');
    this.#records = new Records(store, durables.keys, {
      name: 'gateway',
      ttl: () => ctx.sessionRecords.longestLife + RENEWED_EVERY,
      tags: () => [this.#tag],
    });
  }

  /** Ends the sessions of providers, apps and URLs that have been removed. It works once, and never rejects. */
  start(): Promise<void> {
    // A command may have been given the wrong settings, so it ends nothing by itself.
    if (this.#hasStarted || this.#ctx.isCommand) return this.#work;
    this.#hasStarted = true;
    return this.#queue(
      async () => {
        await this.#endOfRemovedProvidersAndApps();
        if (this === this.#peers[0]) await this.#endOfRemovedUrls();
      },
      () => (this.#hasStarted = false),
    );
  }

  async startAll(): Promise<void> {
    await Promise.all(this.#peers.map((peer) => peer.start()));
  }

  /**
   * Ends the sessions of this URL's earlier client id or cookie name. That waits for a login, so a
   * mistyped client id signs nobody out.
   */
  async noteLogin(): Promise<void> {
    void this.start();
    if (this.#isFresh()) return;
    const noted = this.#queue(async () => {
      if (!this.#hasStarted || this.#isFresh()) return;
      const earlier = await this.#read(this.own.url);
      const isOurs = earlier?.binding === this.own.binding;
      if (earlier && !isOurs) await this.#delete(earlier.binding, ['all', '']);
      await this.#write();
    });
    await within(LOGIN_PATIENCE, noted);
  }

  /** The gateways that may have sessions in this namespace, this one too. */
  async gateways(): Promise<GatewayRecord[]> {
    const found: GatewayRecord[] = [];
    for await (const page of this.#records.pages(this.#tag)) {
      found.push(...page.map(([, one]) => one));
    }
    return found;
  }

  /** The URLs that were listed together with one of ours, and that these settings lack. */
  async unlisted(): Promise<GatewayRecord[]> {
    const isOurs = (url: string): boolean => this.#ctx.durables.namespace.urls.includes(url);
    return (await this.gateways()).filter(({ url, urls }) => !isOurs(url) && urls?.some(isOurs));
  }

  /** Deletes all sessions of a URL. Format 2 has no gateway record, so the present client counts too. */
  async endAt(url: string): Promise<void> {
    const { basePath } = this.#ctx.settings;
    const baseUrl = url.endsWith(basePath) ? url.slice(0, url.length - basePath.length) : url;
    const settings = { ...this.#ctx.settings, baseUrl };
    await this.#delete(new Keyring(settings, plainCookieName(settings)).binding, ['all', '']);
    const recorded = await this.#read(url);
    if (recorded) await this.#delete(recorded.binding, ['all', '']);
  }

  /** Deletes a banned or erased user's sessions under earlier settings, which may come back. */
  async endOfUser(userId: string): Promise<void> {
    for (const { binding } of await this.gateways()) {
      const isInUse = this.#peers.some(({ own }) => own.binding === binding);
      if (!isInUse) await this.#delete(binding, ['user', userId]);
    }
  }

  /** During a rollout, other replicas serve URLs that this one has no keys for. */
  async endAtUnlisted(tag: SessionTag): Promise<void> {
    for (const { binding } of await this.unlisted()) await this.#delete(binding, tag);
  }

  /** An app need not call `ready`, and its visitors may all be signed out. None of them waits for this. */
  noteRequest(): void {
    this.#timer ??= setTimeout(() => void this.startAll(), SECOND).unref();
  }

  close(): Promise<void> {
    clearTimeout(this.#timer);
    return this.#timer ? this.startAll() : this.#work;
  }

  /** The store logs its own failures, and a later request tries again. */
  #queue(step: () => Promise<void>, onFailure?: () => unknown): Promise<void> {
    return (this.#work = this.#work.then(step).catch(() => void onFailure?.()));
  }

  async #endOfRemovedUrls(): Promise<void> {
    for (const { url, binding } of await this.unlisted()) {
      const key = this.#records.keyOf(url);
      await this.#records.update(key, (record) => ({ ...record, isRemoved: true }));
      await this.#delete(binding, ['all', '']);
      // This is done once, since the URL may go on as a gateway of its own, in another namespace.
      await this.#records.update(key, (record) =>
        record.isRemoved ? { ...record, urls: [] } : record,
      );
    }
  }

  async #endOfRemovedProvidersAndApps(): Promise<void> {
    const { sessionRecords, providers, sessionEnder } = this.#ctx;
    const earlier = await this.#read(this.own.url);
    if (isDeepStrictEqual(earlier, this.own)) return;
    // Its removal may have been cut short, or a replica with the earlier list may have gone on.
    if (earlier?.isRemoved) await this.#delete(earlier.binding, ['all', '']);
    let hasSessions = false;
    for await (const page of sessionRecords.stored('all', '')) {
      hasSessions ||= page.length > 0;
      const orphans = page.filter(
        ({ record }) => !providers.of(record) || !sessionRecords.isOfKnownApp(record),
      );
      await Promise.all(orphans.map(({ key }) => sessionEnder.end(key, 'revoked')));
    }
    if (earlier ? earlier.binding === this.own.binding : hasSessions) await this.#write();
  }

  #read(url: string): Promise<GatewayRecord | undefined> {
    return this.#records.read(this.#records.keyOf(url));
  }

  async #write(): Promise<void> {
    await this.#records.upsert(this.#records.keyOf(this.own.url), () => this.own);
    this.#renewAt = this.#ctx.clock() + RENEWED_EVERY;
  }

  #isFresh(): boolean {
    return this.#ctx.clock() < this.#renewAt;
  }

  /** Their keys are not ours to open, so no hook or provider hears of these sessions. */
  async #delete(binding: string, [kind, id]: SessionTag): Promise<void> {
    const { store } = this.#ctx;
    const remove = async (key: string, version: string): Promise<void> => {
      const changed = (await store.delete(key, version)) ? undefined : await store.get(key);
      if (changed) await remove(key, changed.version);
    };
    for await (const page of pagesOf(store, nameUnder(binding, kind, id))) {
      await Promise.all(page.map(({ key, version }) => remove(key, version)));
    }
  }
}
