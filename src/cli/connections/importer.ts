import { setTimeout as sleep } from 'node:timers/promises';
import { HOUR, SECOND } from '../../common/clock.js';
import { GatewayError } from '../../common/errors.js';
import { checkedImport, type ConnectionImport } from '../../connections/arguments.js';
import type { Connections } from '../../connections/connections.js';
import type { Core } from '../../gateway/core.js';
import { Records } from '../../store/records.js';
import type { Fields } from './fields.js';
import type { Row } from './rows.js';

const AT_ONCE = 8;
const TRIES = 3;
const LONGEST_WAIT = 60 * SECOND;
const YEAR = 365 * 24 * HOUR;

/** What became of a row. Only `failed` is not the row's own fault. */
export type Result = { readonly line: number } & (
  | { readonly outcome: 'imported' | 'unchanged'; readonly id: string }
  | { readonly outcome: 'refused' | 'failed'; readonly error: string }
);

/** Imports rows a few at a time, through the same checks and events as `auth.connections.import`. */
export class Importer {
  readonly #connections: Connections;
  readonly #defaults: Fields;
  /**
   * The connection that each row has made, under a hash of the row. Offered again, its token could
   * replace a newer consent, and a provider that rotates tokens would take it for a stolen one.
   */
  readonly #done: Records<{ readonly id: string }>;

  constructor({ connections, durables }: Core, defaults: Fields) {
    this.#connections = connections;
    this.#defaults = defaults;
    this.#done = new Records(durables.store, durables.keys, { name: 'imported', ttl: () => YEAR });
  }

  /** Gives the results in the rows' order. It starts no more rows once many in a row have failed. */
  async *run(rows: readonly Row[]): AsyncGenerator<Result> {
    const running: { row: Row; result: Promise<Result> }[] = [];
    let failures = 0;
    for (let next = 0; ;) {
      while (running.length < AT_ONCE && failures < AT_ONCE) {
        const row = rows[next];
        if (!row || running.some((other) => isSameAccount(other.row, row))) break;
        const result = this.#import(row);
        // A rejection is thrown when its turn comes, and must not end the process before that.
        result.catch(() => undefined);
        running.push({ row, result });
        next++;
      }
      const result = await running.shift()?.result;
      if (!result) return;
      failures = result.outcome === 'failed' ? failures + 1 : 0;
      yield result;
    }
  }

  async #import(row: Row): Promise<Result> {
    const { line } = row;
    if ('problem' in row) return { line, outcome: 'refused', error: row.problem };
    const fields = { ...this.#defaults, ...row.fields };
    const missing = (['connector', 'owner', 'refreshToken'] as const).find((x) => !(x in fields));
    if (missing) {
      const fix = missing === 'refreshToken' ? '' : ` Give it in the row, or with --${missing}.`;
      return { line, outcome: 'refused', error: `It has no ${missing}.${fix}` };
    }
    for (let tries = 1; ; tries++) {
      try {
        return { line, ...(await this.#importOnce(checkedImport(fields))) };
      } catch (error) {
        if (!(error instanceof TypeError || error instanceof GatewayError)) throw error;
        if (!(error instanceof GatewayError && error.status >= 500)) {
          return { line, outcome: 'refused', error: error.message };
        }
        if (tries === TRIES) return { line, outcome: 'failed', error: error.message };
        await sleep(Math.min(Number(error.headers['Retry-After'] ?? 1) * SECOND, LONGEST_WAIT));
      }
    }
  }

  async #importOnce(
    given: ConnectionImport,
  ): Promise<{ outcome: 'imported' | 'unchanged'; id: string }> {
    const { connector, owner, ownerIsUser = false, refreshToken, accountId } = given;
    const { settings } = this.#connections.connectors.named(connector);
    const { region = settings.region, consentExpiresAt } = given;
    const row = [connector, owner, ownerIsUser, refreshToken, region, accountId, consentExpiresAt];
    const key = this.#done.keyOf(JSON.stringify(row));
    const done = await this.#done.read(key);
    if (done && (await this.#connections.get(done.id))) {
      return { outcome: 'unchanged', id: done.id };
    }
    const { id } = await this.#connections.import(given);
    await this.#done.upsert(key, () => ({ id }));
    return { outcome: 'imported', id };
  }
}

/** Two rows for one account take turns, so that the later one wins. */
function isSameAccount(one: Row, other: Row): boolean {
  if (!('fields' in one && 'fields' in other)) return false;
  return (['refreshToken', 'accountId'] as const).some(
    (name) => name in one.fields && one.fields[name] === other.fields[name],
  );
}
