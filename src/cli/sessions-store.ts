import { LRUCache } from 'lru-cache';
import { reasonOf } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import { NO_METRICS } from '../common/metrics.js';
import type { Settings } from '../config/settings.js';
import { openProvider } from '../providers/open.js';
import { Transport } from '../providers/transport.js';
import { Browsers } from '../sessions/browsers.js';
import { plainCookieName } from '../sessions/cookie.js';
import { Endings } from '../sessions/endings.js';
import { SessionRecords, type SessionTag, type Session, sessionIdOf } from '../sessions/session-records.js';
import { Overlaps } from '../sessions/overlaps.js';
import { Revocations } from '../sessions/revocations.js';
import { Keyring } from '../store/keyring.js';
import { openStore } from '../store/open.js';
import type { Store } from '../store/store.js';
import { CommandError } from './command.js';
import { printable } from './printable.js';
import { isUnusedFolder } from './store-place.js';

/** A store may repeat a record on a nearby page. Remembering them all would not fit a huge one. */
const REMEMBERED_IDS = 50_000;

/** A gateway's sessions, reached from outside its process. */
export class StoredSessions {
  /** How many were met that the session secret does not open. */
  unreadable = 0;
  readonly #store: Store;
  readonly #keyring: Keyring;
  readonly #sessionRecords: SessionRecords;
  readonly #transport: Transport;
  readonly #endings: Endings;

  constructor(settings: Settings) {
    requireSharedStore(settings.store);
    const logger = revocationLogger();
    const store = (this.#store = openStore(settings.store, logger));
    this.#keyring = new Keyring(settings, plainCookieName(settings));
    const counting = countingListed(store, (count) => (this.unreadable += count));
    const sessionRecords = (this.#sessionRecords = new SessionRecords(counting, this.#keyring, settings.session, Date.now));
    const transport = (this.#transport = new Transport(settings.providerTimeout, NO_METRICS));
    const callbackUrl = `${settings.baseUrl}${settings.basePath}/callback`;
    const provider = openProvider(settings, { transport, callbackUrl });
    this.#endings = new Endings({
      sessionRecords,
      browsers: new Browsers(store, this.#keyring),
      overlaps: new Overlaps(store, this.#keyring, settings.session.maxAge),
      revocations: new Revocations(store, this.#keyring),
      provider,
      hooks: {},
      logger,
      metrics: NO_METRICS,
    });
  }

  /** The store alone judges expiry, in case this command was given shorter limits than the service. */
  async *tagged(...tag: SessionTag): AsyncGenerator<Session[]> {
    const seen = new LRUCache<string, true>({ max: REMEMBERED_IDS });
    for await (const page of this.#sessionRecords.stored(...tag)) {
      this.unreadable -= page.length;
      yield page.filter(
        (session) => !seen.has(sessionIdOf(session)) && seen.set(sessionIdOf(session), true),
      );
    }
  }

  async find(id: string): Promise<Session | undefined> {
    const session = await this.#endings.find(id);
    if (!session && (await this.#sessionRecords.isUnreadable(id))) this.unreadable++;
    return session;
  }

  /** Call it before the sessions with this tag are listed to be revoked. */
  stopLogins(...tag: SessionTag): Promise<void> {
    return this.#endings.stopLogins(tag, 'begun');
  }

  /** Resolves to whether this call ended it. */
  revoke(id: string): Promise<boolean> {
    return this.#endings.revoke(id);
  }

  async close(): Promise<void> {
    await this.#endings.close();
    await Promise.all([this.#transport.close(), this.#store.close()]);
  }
}

function requireSharedStore(location: string): void {
  if (location === 'memory:') {
    throw new CommandError(
      'LWA_STORE is memory:, so the sessions are inside the running process, where this command cannot reach them. A restart ends them all.',
    );
  }
  if (isUnusedFolder(location)) {
    throw new CommandError(
      `There is no session store in ${location}. Run this in the service's folder, or give it the service's LWA_STORE.`,
    );
  }
}

function countingListed(store: Store, onListed: (count: number) => void): Store {
  return {
    get: (key) => store.get(key),
    create: (key, entry) => store.create(key, entry),
    update: (key, version, entry) => store.update(key, version, entry),
    delete: (key, version) => store.delete(key, version),
    close: () => store.close(),
    async list(tag, cursor) {
      const page = await store.list(tag, cursor);
      onListed(page.records.length);
      return page;
    },
  };
}

/** The store's faults reach the user as errors. Only a failed revocation would go unseen. */
function revocationLogger(): Logger {
  const ignore = (): void => undefined;
  const warn: Logger['warn'] = ({ event, reason }, message) => {
    if (event === 'revocation_failed') console.error(printable(`${message}: ${reasonOf(reason)}`));
  };
  return { debug: ignore, info: ignore, warn, error: ignore };
}
