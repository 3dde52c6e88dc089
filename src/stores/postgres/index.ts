import { randomBytes } from 'node:crypto';
import type { Pool, QueryResult } from 'pg';
import {
  type Store,
  StoreBusyError,
  type StoreEntry,
  type StorePage,
} from '../../core/store/store.js';
import { reasonOf } from '../../core/util/errors.js';
import type { Logger } from '../../core/util/logger.js';
import { Health } from '../shared/errors.js';
import { Sweeper } from '../shared/expiry.js';
import { ServerLink } from '../shared/link.js';
import { absentAfter, batched, type Found, pageOf } from '../shared/reads.js';
import { type Call, Watchdog } from '../shared/watchdog.js';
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
export class PostgresStore implements Store {
  readonly #watchdog = new Watchdog();
  readonly #link: ServerLink<Pool>;
  readonly #writes: Health;
  readonly #sweeper: Sweeper;

  constructor(url: string, logger: Logger) {
    const location = parsePostgresUrl(url);
    const health = new Health('connection', location.name, logger);
    this.#link = new ServerLink(driverFor(location, logger), this.#watchdog, health);
    this.#writes = new Health('writes', location.name, logger);
    this.#sweeper = new Sweeper(async () => {
      const { rowCount } = await this.#query(sql.SWEEP, [Date.now()], true);
      return rowCount === sql.SWEEP_BATCH;
    });
  }

  readonly get = batched(async (keys: string[]) =>
    this.#found(keys, (await this.#query(sql.GET, [keys])).rows),
  );

  create(key: string, entry: StoreEntry): Promise<boolean> {
    return this.#watchdog.run(async (call) => {
      const values = [...columnsOf(key, entry), entry.tags];
      if (await this.#write(call, sql.INSERT, values)) return true;
      // Try again even if this deletes nothing: the sweeper may have been quicker.
      await this.#send(call, sql.DELETE_EXPIRED, [[key]]);
      return this.#write(call, sql.INSERT, values);
    });
  }

  update(key: string, version: string, entry: StoreEntry): Promise<boolean> {
    return this.#watchdog.run((call) =>
      this.#write(call, sql.UPDATE, [...columnsOf(key, entry), version]),
    );
  }

  async delete(key: string, version: string): Promise<boolean> {
    return (await this.#query(sql.DELETE, [key, version])).rowCount === 1;
  }

  async list(tag: string, cursor = ''): Promise<StorePage> {
    const { rows } = await this.#query(sql.LIST, [tag, cursor]);
    const keys = rows.map(({ key }) => key);
    return pageOf(keys, this.#found(keys, rows), keys[sql.PAGE_SIZE - 1]);
  }

  close(): Promise<void> {
    this.#sweeper.stop();
    return this.#watchdog.close(() => this.#link.close());
  }

  #query(text: string, values: unknown[], isBackground = false): Promise<QueryResult<Row>> {
    return this.#watchdog.run((call) => this.#send(call, text, values), isBackground);
  }

  async #send(call: Call, text: string, values: unknown[]): Promise<QueryResult<Row>> {
    // Every signed-in request needs a read, which must not wait behind the writes of logins.
    const isUrgent = text === sql.GET;
    try {
      return await this.#link.use(call, (pool) => runQuery(pool, call, text, values), isUrgent);
    } catch (error) {
      if (error instanceof StoreBusyError) throw error;
      // The driver's error can quote the whole row.
      throw Object.assign(new Error(reasonOf(error)), { code: sqlStateOf(error) });
    }
  }

  /** It deletes the expired rows, so that a server's clock which goes back revives nothing. */
  #found(keys: readonly string[], rows: readonly Row[]): Found[] {
    const expired = rows.filter((row) => row.expired).map(({ key }) => key);
    const absent =
      expired.length > 0 ? absentAfter(this.#query(sql.DELETE_EXPIRED, [expired])) : undefined;
    const found = new Map<string, Found>(
      rows.map(({ key, version, value, expired }) => [key, expired ? absent : { version, value }]),
    );
    return keys.map((key) => found.get(key));
  }

  async #write(call: Call, text: string, values: unknown[]): Promise<boolean> {
    this.#sweeper.wake();
    try {
      const wrote = (await this.#send(call, text, values)).rowCount === 1;
      if (wrote) this.#writes.worked();
      return wrote;
    } catch (error) {
      if (WRITES_REFUSED.test((error as { code?: string }).code ?? '')) this.#writes.failed(error);
      throw error;
    }
  }
}

function columnsOf(key: string, { ttl, durable, value }: StoreEntry): unknown[] {
  return [key, randomBytes(15).toString('base64url'), durable ? null : ttl, Buffer.from(value)];
}
