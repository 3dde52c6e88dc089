import { HOUR, MINUTE, SECOND, startApp, testClock, testEmulator } from '../support/app.js';
import { send } from '../support/http-browser.js';
import { eventually, listen } from '../support/net.js';
import { times } from '../support/times.js';

/** An app whose provider is behind a front that a test can make hold or refuse calls. */
async function startBehindFront(options = {}, given = {}) {
  const clock = testClock();
  const emulator = await testEmulator({ clock, ...given });
  const front = { calls: 0, intercept: undefined };
  const { url } = await listen(async (req, res) => {
    const { method, headers } = req;
    const body = Buffer.concat(await req.toArray());
    front.calls++;
    if (await front.intercept?.(res)) return;
    const response = await send(emulator.url + req.url, { method, headers, body });
    res.writeHead(response.status, response.headers).end(response.bytes);
  });
  const endpoints = { endpointUrl: url, endpointBrowserUrl: emulator.url };
  return { ...(await startApp({ ...endpoints, ...options }, { emulator, clock })), front };
}

const refuseWith = (headers) => (res) => res.writeHead(429, headers).end();
const tokenCall = (browser) => browser.fetch('/token');
const outcomeOf = ({ status, headers }) => [status, Number(headers['retry-after'])];

describe('70 sessions that are due at once', () => {
  async function startDue(options?) {
    const app = await startBehindFront(options, { customers: times70(() => ({})) });
    const browsers = [];
    for (const customer of app.emulator.customers) browsers.push(await app.signedIn({ customer }));
    app.clock.advance(HOUR);
    app.front.calls = 0;
    return { ...app, browsers };
  }
  const times70 = (make) => Array.from({ length: 70 }, make);

  test('are refreshed 64 at a time, and all are served', async () => {
    const { front, browsers } = await startDue({ providerTimeout: '50s' });
    let release;
    const released = new Promise((resolve) => (release = resolve));
    front.intercept = () => released;
    const calls = Promise.all(browsers.map(tokenCall));
    // These need no token. Once they are back, every session has asked for its refresh.
    await Promise.all(browsers.map((browser) => browser.session()));
    await eventually(() => expect(front.calls).toBe(64));
    release(false);
    expect((await calls).map(({ status }) => status)).toEqual(times70(() => 200));
    expect(front.calls).toBe(70);
  });

  test('do not each sit out the timeout of a provider that hangs', async () => {
    const { front, browsers } = await startDue({ providerTimeout: '3s' });
    front.intercept = () => true;
    const responses = await Promise.all(browsers.map(tokenCall));
    expect(responses.map(({ status }) => status)).toEqual(times70(() => 503));
    expect(front.calls).toBeLessThanOrEqual(64);
  });
});

describe('a 429', () => {
  test.each([
    ['in seconds', { 'retry-after': '120' }, 120],
    [
      'as a date',
      { 'retry-after': 'Sun, 06 Nov 1994 08:02:00 GMT', date: 'Sun, 06 Nov 1994 08:00:00 GMT' },
      120,
    ],
    ['of a year', { 'retry-after': '31536000' }, 3600],
    ['that is no time', { 'retry-after': 'soon' }, 5],
  ])('with a Retry-After %s stops all refreshes for a while', async (_, headers, seconds) => {
    const { front, clock, signedIn } = await startBehindFront();
    const [first, second] = await times(2, () => signedIn());
    clock.advance(HOUR);
    clock.stop();
    Object.assign(front, { calls: 0, intercept: refuseWith(headers) });
    const [status, retryAfter] = outcomeOf(await tokenCall(first));
    expect([status, retryAfter > seconds - 5, retryAfter <= seconds]).toEqual([503, true, true]);

    front.intercept = undefined;
    clock.advance((seconds - 1) * SECOND);
    for (const browser of [first, second]) {
      expect(outcomeOf(await tokenCall(browser))).toEqual([503, 1]);
      expect((await browser.session()).authenticated).toBe(true);
    }
    expect(front.calls).toBe(1);
    clock.advance(SECOND);
    for (const browser of [first, second]) expect((await tokenCall(browser)).status).toBe(200);
  });

  test('for one profile stops the calls for all, and the known ones are served', async () => {
    const { front, signedIn } = await startBehindFront({ profileMaxAge: '0s' });
    const browsers = await times(3, () => signedIn());
    Object.assign(front, { calls: 0, intercept: refuseWith({ 'retry-after': '120' }) });
    for (const browser of browsers) expect((await browser.fetch('/auth/profile')).status).toBe(200);
    expect(front.calls).toBe(1);
  });
});

describe('once a clock that was an hour fast is right', () => {
  async function startFast() {
    const app = await startBehindFront();
    const browser = await app.signedIn();
    app.clock.advance(2 * HOUR);
    return { ...app, browser };
  }

  test('tokens that it dated are replaced before use, once', async () => {
    const { browser, clock, front } = await startFast();
    const postdated = (await tokenCall(browser)).json.end;
    clock.advance(-HOUR);
    front.calls = 0;
    const fresh = (await tokenCall(browser)).json.end;
    expect([fresh === postdated, (await tokenCall(browser)).json.end, front.calls]).toEqual([
      false,
      fresh,
      1,
    ]);
  });

  test('tokens that it dated are not used in an outage', async () => {
    const { browser, clock, emulator } = await startFast();
    await tokenCall(browser);
    clock.advance(-HOUR);
    emulator.fail('token');
    expect(outcomeOf(await tokenCall(browser))).toEqual([503, 1]);
  });

  test('its backoff holds nothing up', async () => {
    const { browser, clock, emulator } = await startFast();
    emulator.fail('token');
    expect((await tokenCall(browser)).status).toBe(503);
    emulator.recover();
    clock.advance(-HOUR);
    expect((await tokenCall(browser)).status).toBe(200);
  });
});

test('replicas whose clocks are seconds apart trust each other’s tokens', async () => {
  const { signedIn, clock, front } = await startBehindFront();
  const browser = await signedIn();
  clock.advance(-MINUTE / 2);
  front.calls = 0;
  expect([(await tokenCall(browser)).status, front.calls]).toEqual([200, 0]);
});
