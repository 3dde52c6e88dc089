import type { QueryResult } from 'pg';
import { type Store, StoreBusyError, type StoreEntry } from '../../core/store/store.js';
import { reasonOf } from '../../core/util/errors.js';
import type { Logger } from '../../core/util/logger.js';
import { randomId } from '../../core/util/random.js';
import { Health } from '../shared/errors.js';
import { Sweeper } from '../shared/expiry.js';
import { ServerLink } from '../shared/link.js';
import { absentAfter, batched, type Found, pageOf } from '../shared/reads.js';
import { Watchdog } from '../shared/watchdog.js';
import { driverFor, runQuery, sqlStateOf } from './pool.js';
import * as sql from './statements.js';
import { parsePostgresUrl } from './url.js';

/** A full disk or no memory, or a missing privilege. */
const WRITES_REFUSED = /^(53[12]00|42501)$/;

interface Row {
  key: string;
  version: string;
  value: Buffer;
  expired: boolean;
}

/** PostgreSQL: one table of records and one of their tags. */
export function postgresStore(url: string, logger: Logger): Store {
  const location = parsePostgresUrl(url);
  const watchdog = new Watchdog();
  const health = new Health('connection', location.name, logger);
  const link = new ServerLink(driverFor(location, logger), watchdog, health);
  const writes = new Health('writes', location.name, logger);
  const sweeper = new Sweeper(
    async () => (await query(sql.SWEEP, Date.now())).rowCount === sql.SWEEP_BATCH,
  );

  async function query(text: string, ...values: unknown[]): Promise<QueryResult<Row>> {
    // Every signed-in request needs a read, which must not wait behind the writes of logins.
    const priority = text === sql.GET ? 'urgent' : undefined;
    try {
      return await link.use((pool, call) => runQuery<Row>(pool, call, text, values), priority);
    } catch (error) {
      if (error instanceof StoreBusyError) throw error;
      // The driver's error can quote the whole row.
      throw Object.assign(new Error(reasonOf(error)), { code: sqlStateOf(error) });
    }
  }

  /** It deletes the expired rows, so that a server's clock which goes back revives nothing. */
  function foundIn(rows: readonly Row[], keys: readonly string[]): Found[] {
    const expired = rows.filter((row) => row.expired).map(({ key }) => key);
    const absent = expired.length > 0 ? absentAfter(query(sql.DELETE_EXPIRED, expired)) : undefined;
    const found = new Map<string, Found>(
      rows.map(({ key, version, value, expired }) => [key, expired ? absent : { version, value }]),
    );
    return keys.map((key) => found.get(key));
  }

  async function write(
    text: string,
    key: string,
    entry: StoreEntry,
    last: unknown,
  ): Promise<boolean> {
    sweeper.wake();
    const columns = [key, randomId(15), entry.durable ? null : entry.ttl, Buffer.from(entry.value)];
    try {
      const wrote = (await query(text, ...columns, last)).rowCount === 1;
      if (wrote) writes.worked();
      return wrote;
    } catch (error) {
      if (WRITES_REFUSED.test((error as { code?: string }).code ?? '')) writes.failed(error);
      throw error;
    }
  }

  return {
    get: batched(async (keys: string[]) => foundIn((await query(sql.GET, keys)).rows, keys)),
    async create(key, entry) {
      if (await write(sql.INSERT, key, entry, entry.tags)) return true;
      // Try again even if this deletes nothing: the sweeper may have been quicker.
      await query(sql.DELETE_EXPIRED, [key]);
      return write(sql.INSERT, key, entry, entry.tags);
    },
    update: (key, version, entry) => write(sql.UPDATE, key, entry, version),
    delete: async (key, version) => (await query(sql.DELETE, key, version)).rowCount === 1,
    async list(tag, cursor = '') {
      const { rows } = await query(sql.LIST, tag, cursor);
      const keys = rows.map(({ key }) => key);
      return pageOf(keys, foundIn(rows, keys));
    },
    close() {
      sweeper.stop();
      return watchdog.close(() => link.close());
    },
  };
}
