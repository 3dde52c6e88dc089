import pg from 'pg';
import { add, entry, newName, open, textOf } from '../stores/support.js';
import { onCleanup } from '../support/cleanup.js';
import { sleep } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { startPostgres, startRedis } from '../support/servers.js';
import { times } from '../support/times.js';

describeWith(['redis-server'], 'Redis', () => {
  test('takes a burst of writes from a process whose turns are long', async () => {
    const { store, events } = open((await startRedis()).url);
    await add(store);
    const busy = setInterval(
      () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30),
      1,
    );
    onCleanup(() => clearInterval(busy));
    await times(3000, () => add(store, 'x'.repeat(2000)));
    expect(events()).toEqual([]);
  });
});

describeWith(['initdb', 'postgres'], 'PostgreSQL', () => {
  let server;
  beforeAll(async () => (server = await startPostgres()));

  async function connect() {
    const client = new pg.Client(server.url);
    await client.connect();
    onCleanup(() => client.end());
    return client;
  }

  test('a late call fails alone, and the other connections stand', async () => {
    const { store, events } = open(server.url);
    const key = await add(store, 'kept');
    const [{ version }, other] = [await store.get(key), await connect()];
    await other.query('BEGIN');
    await other.query('SELECT FROM lwa_records WHERE key = $1 FOR UPDATE', [key]);
    let failure;
    store.update(key, version, entry()).catch((error) => (failure = error));
    while (!failure) expect(textOf(await store.get(key))).toBe('kept');
    await sleep(200);
    await other.query('ROLLBACK');
    expect([failure.message, events()]).toEqual([expect.stringContaining('did not answer'), []]);
  });

  test('writes that queue for longer than the deadline are made, and reads pass them', async () => {
    const { store, events } = open(server.url);
    const [key, other] = [await add(store, 'kept'), await connect()];
    await other.query(`
      CREATE FUNCTION slowly() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN PERFORM pg_sleep(0.1); RETURN NEW; END';
      CREATE TRIGGER slowly BEFORE INSERT ON lwa_records FOR EACH ROW EXECUTE FUNCTION slowly()`);
    let written = 0;
    const writing = times(250, async () => (await store.create(newName(), entry())) && written++);
    await store.get(key);
    expect(written).toBeLessThan(125);
    await writing;
    expect([written, events()]).toEqual([250, []]);
  });
});
