import { events, fillLog, scrape } from '../operations/support.js';
import { HOUR, MINUTE, startApp, startServe } from '../support/app.js';
import { send } from '../support/http-browser.js';
import { eventually, listen } from '../support/net.js';
import { isWrite, testStore } from '../support/test-store.js';
import { times } from '../support/times.js';

const statusesOf = (responses) => responses.map(({ status }) => status).sort();
const logOut = (browser) => browser.fetch('/auth/logout', { method: 'POST' });

describe('past the rate limit', () => {
  test.each(['unknown', 'spent'])(
    'callbacks with a state that is %s are not logged',
    async (kind) => {
      const { browser, logger, signedIn } = await startApp({ rateLimit: 2 });
      const owner = browser();
      const spent = await owner.beginLogin();
      await owner.visit(spent);
      const url = kind === 'spent' ? spent : '/auth/callback?state=x&code=y';
      expect(statusesOf(await times(4, () => browser().open(url)))).toEqual([400, 400, 429, 429]);
      expect(logger.events('login_failed')).toHaveLength(2);
      expect((await (await signedIn()).session()).authenticated).toBe(true);
    },
  );

  test('a stranger’s logout writes nothing, and a session’s still ends it', async () => {
    const store = testStore();
    const { browser, signedIn } = await startApp({ rateLimit: 2, store });
    const [user, stranger] = [await signedIn(), browser()];
    await stranger.beginLogin();
    expect([(await logOut(stranger)).status, (await logOut(stranger)).status]).toEqual([200, 200]);
    store.calls.length = 0;
    expect([(await logOut(stranger)).status, store.calls.filter(isWrite)]).toEqual([429, []]);
    expect((await logOut(user)).status).toBe(200);
    expect((await user.session()).authenticated).toBe(false);
  });
});

describe('a shared rate limit', () => {
  async function startReplicas() {
    const store = testStore();
    const first = await startApp({ rateLimit: 5, sharedRateLimit: true, store });
    const second = await startApp({}, { replicaOf: first });
    const login = (index) => send(`${[first, second][index % 2].url}/auth/login`);
    return { store, clock: first.clock, login };
  }

  test('is exact across replicas, and then costs the store nothing', async () => {
    const { store, login } = await startReplicas();
    expect(statusesOf(await times(20, login))).toEqual([
      ...Array(5).fill(302),
      ...Array(15).fill(429),
    ]);
    store.calls.length = 0;
    expect([statusesOf(await times(2, login)), store.calls]).toEqual([[429, 429], []]);
  });

  test.each([
    ['after a minute', MINUTE],
    ['if a fast clock began it', -HOUR],
  ])('starts again %s', async (_, jump) => {
    const { clock, login } = await startReplicas();
    await times(5, login);
    clock.advance(jump);
    expect(statusesOf(await times(2, login))).toEqual([302, 302]);
  });
});

test.each([
  ['control characters', { state: '\x01'.repeat(2048) }, 400],
  ['a URL that encoding triples', { return_to: `/${'"'.repeat(4095)}` }, 400],
  ['the longest plain values', { state: 'a'.repeat(2048), return_to: `/${'a'.repeat(4095)}` }, 302],
])('a login with %s stores under 8 KB', async (_, query, status) => {
  const store = testStore();
  const { url } = await startApp({ store });
  expect((await send(`${url}/auth/login?${new URLSearchParams(query)}`)).status).toBe(status);
  expect(store.writes.reduce((sum, { value }) => sum + value.length, 0)).toBeLessThan(8192);
});

test('a public route whose upstream fails logs at most 600 lines a minute', async () => {
  const upstream = await listen((req) => req.socket.destroy());
  const routes = [{ path: '/open', target: upstream.url, optional: true }];
  const { url, logger } = await startApp({ routes });
  await times(10, async () => {
    for (let sent = 0; sent < 62; sent++) expect((await send(`${url}/open`)).status).toBe(502);
  });
  expect(logger.events('upstream_failed')).toHaveLength(600);
});

test('a log that nobody reads loses lines, and says how many', async () => {
  const gateway = await startServe({
    LWA_STORE: 'memory:',
    LWA_RATE_LIMIT: '0',
    LWA_METRICS_PORT: '0',
  });
  gateway.program.child.stdout.pause();
  await fillLog(gateway.url, 2400);
  gateway.program.child.stdout.resume();
  const { lines } = await eventually(() => {
    expect(events(gateway, 'log_dropped')).toHaveLength(1);
    return events(gateway, 'log_dropped')[0];
  });
  expect(lines + events(gateway, 'login_failed').length).toBe(2400);
  expect((await scrape(gateway)).values.lwa_log_lines_dropped_total).toBe(lines);
});
