import { startEmulator } from 'lwa-gateway/testing';
import { eventually } from '../support/net.js';
import { amazonError, startWithClient } from './client.js';

test("withdrawing consent kills one customer's codes and tokens for good", async () => {
  const { emulator, client } = await startWithClient();
  const alice = await client.login();
  const { code } = await client.authorize();
  const bob = await client.login({}, { customer: 'bob' });
  emulator.withdrawConsent(emulator.customers[0].id);
  const again = await client.login();

  expect(await client.exchange(code)).toMatchObject(amazonError(400, 'invalid_grant'));
  expect(await client.refresh(alice.refresh_token)).toMatchObject(
    amazonError(400, 'invalid_grant'),
  );
  expect(await client.profile(alice.access_token)).toMatchObject(amazonError(400, 'invalid_token'));
  expect((await client.profile(bob.access_token)).status).toBe(200);
  expect((await client.profile(again.access_token)).status).toBe(200);
});

test('tokens can be made short-lived', async () => {
  let now = 0;
  const { emulator, client } = await startWithClient({ clock: () => now });
  emulator.setTokenLifetime(2);
  const { access_token, expires_in } = await client.login();
  expect(expires_in).toBe(2);
  now = 1999;
  expect((await client.profile(access_token)).status).toBe(200);
  now = 2000;
  expect((await client.profile(access_token)).status).toBe(400);
});

test('a rotated refresh token works once', async () => {
  const { emulator, client } = await startWithClient();
  const first = (await client.login()).refresh_token;
  emulator.rotateRefreshTokens();
  const second = (await client.refresh(first)).body.refresh_token;
  expect(await client.refresh(first)).toMatchObject(amazonError(400, 'invalid_grant'));
  emulator.rotateRefreshTokens(false);
  expect((await client.refresh(second)).body.refresh_token).toBe(second);
});

test('a changed secret refuses the old one and keeps the tokens', async () => {
  const { emulator, client } = await startWithClient();
  const { refresh_token } = await client.login();
  emulator.setClientSecret('new');
  expect(await client.refresh(refresh_token)).toMatchObject(amazonError(401, 'invalid_client'));
  expect((await client.refresh(refresh_token, { client_secret: 'new' })).status).toBe(200);
});

test('a delayed request takes effect at once, and close drops it', async () => {
  const { emulator, client } = await startWithClient();
  const { code } = await client.authorize();
  emulator.delay('token', 600_000);
  const late = client.exchange(code).catch(() => 'dropped');
  await eventually(() => expect(emulator.issued).toHaveLength(3));
  emulator.delay('token', 0);
  expect(await client.exchange(code)).toMatchObject(amazonError(400, 'invalid_grant'));
  await emulator.close();
  expect(await late).toBe('dropped');
});

test('a delayed answer arrives in the end', async () => {
  const { emulator, client } = await startWithClient();
  emulator.delay('profile', 150);
  const start = performance.now();
  expect((await client.profile(emulator.issueAccessToken())).status).toBe(200);
  expect(performance.now() - start).toBeGreaterThan(140);
});

test('latency delays every endpoint, adds to a delay and outlasts recover', async () => {
  const { emulator, client } = await startWithClient({ latency: 100 });
  const timed = async (request) => {
    const start = performance.now();
    await request();
    return performance.now() - start;
  };
  emulator.delay('profile', 100);
  expect(await timed(client.profile)).toBeGreaterThan(190);
  emulator.recover();
  for (const request of [client.open, client.exchange, client.profile, client.tokenInfo]) {
    expect(await timed(request)).toBeGreaterThan(90);
  }
});

test('with latency, a code is spent even if nobody waits for the response', async () => {
  const { emulator, client } = await startWithClient({ latency: 400 });
  const { code } = await client.authorize();
  const leave = new AbortController();
  const abandoned = client.exchange(code, {}, { signal: leave.signal }).catch(() => {});
  await eventually(() => expect(emulator.issued).toHaveLength(3));
  leave.abort();
  await abandoned;
  expect(await client.exchange(code)).toMatchObject(amazonError(400, 'invalid_grant'));
});

test.each([
  [false, 302],
  [true, 200],
])('with alwaysAsk %s, a returning browser gets a %i', async (alwaysAsk, status) => {
  const { emulator, client } = await startWithClient({ alwaysAsk });
  expect(await client.authorize({}, { customer: 'bob' })).toHaveProperty('code');
  const chosen = await fetch(`${emulator.url}/ap/signin${new URL(client.authorizeUrl()).search}`, {
    method: 'POST',
    body: new URLSearchParams({ customer: 'bob' }),
    redirect: 'manual',
  });
  const asBob = { headers: { cookie: chosen.headers.getSetCookie()[0] }, redirect: 'manual' };
  const next = await fetch(new URL(chosen.headers.get('location'), chosen.url), asBob);
  expect(next.headers.get('location')).toContain('code=');

  const again = await fetch(client.authorizeUrl(), asBob);
  expect(again.status).toBe(status);
  expect((await again.text()).includes('Choose a test customer')).toBe(alwaysAsk);
});

test.each([
  [undefined, 500, 'ServerError'],
  ['invalid_client', 401, 'invalid_client'],
  ['invalid_grant', 400, 'invalid_grant'],
])('the fault %s is a %i %s until recover, and spends no code', async (fault, status, error) => {
  const { emulator, client } = await startWithClient();
  const { code } = await client.authorize();
  emulator.fail('token', fault);
  expect(await client.exchange(code)).toMatchObject(amazonError(status, error));
  expect(await client.exchange(code)).toMatchObject(amazonError(status, error));
  expect((await client.profile(emulator.issueAccessToken())).status).toBe(200);
  emulator.recover();
  expect((await client.exchange(code)).status).toBe(200);
});

test('a fault can be limited to a number of requests', async () => {
  const { emulator, client } = await startWithClient();
  const token = emulator.issueAccessToken();
  emulator.fail('tokeninfo', 'invalid_token', { times: 2 });
  for (const status of [400, 400, 200]) expect((await client.tokenInfo(token)).status).toBe(status);
});

test('an endpoint can answer with HTML, reset the connection or hang', async () => {
  const { emulator } = await startWithClient();
  const url = `${emulator.url}/user/profile`;
  emulator.fail('profile', 'html');
  const page = await fetch(url);
  expect([page.status, await page.text()]).toEqual([503, expect.stringContaining('<html')]);
  emulator.fail('profile', 'reset');
  await expect(fetch(url)).rejects.toMatchObject({ cause: { code: 'ECONNRESET' } });
  emulator.fail('profile', 'hang');
  await expect(fetch(url, { signal: AbortSignal.timeout(200) })).rejects.toMatchObject({
    name: 'TimeoutError',
  });
});

test('a fault at authorize goes back to the app, but never to an unknown return URL', async () => {
  const { emulator, client } = await startWithClient();
  emulator.fail('authorize', 'invalid_scope');
  expect(await client.authorize()).toMatchObject({ error: 'invalid_scope', state: 'xyz' });
  expect((await client.open({ redirect_uri: 'https://example.com/' })).status).toBe(400);
  emulator.fail('authorize');
  expect((await client.open()).status).toBe(500);
});

test('requests and what was issued are logged, up to a bound', async () => {
  const { emulator, client } = await startWithClient();
  const { code } = await client.authorize();
  const { body } = await client.exchange(code);
  expect(emulator.requests).toMatchObject([
    { endpoint: 'authorize', params: { scope: 'profile' } },
    { endpoint: 'token', params: { grant_type: 'authorization_code', code } },
  ]);
  expect(emulator.issued.toSorted()).toEqual([code, body.access_token, body.refresh_token].sort());
  const tokens = Array.from({ length: 10_000 }, () => emulator.issueAccessToken());
  expect(emulator.issued).toEqual(tokens);
  expect((await client.profile(body.access_token)).status).toBe(200);
});

test('custom customers get the key and id they lack, and keep empty fields', async () => {
  const { emulator, client } = await startWithClient({
    customers: [{ name: '', email: null }, { id: 'amzn1.account.X' }],
  });
  const [first, second] = emulator.customers;
  expect(second).toEqual({ key: 'customer-2', id: 'amzn1.account.X' });
  const { access_token } = await client.login({}, { customer: first });
  expect((await client.profile(access_token)).body).toEqual({
    user_id: first.id,
    name: '',
    email: null,
  });
});

test('a time by the clock may be longer than any timer', async () => {
  const { emulator, client } = await startWithClient({ reportTime: 2 ** 32 });
  emulator.setTokenLifetime(2 ** 32);
  expect((await client.login()).expires_in).toBe(2 ** 32);
});

test('a mistaken control is refused by name', async () => {
  const { emulator, client } = await startWithClient();
  expect(() => emulator.fail('tokens')).toThrow('no endpoint "tokens"');
  expect(() => emulator.fail('token', 'slow')).toThrow('no fault "slow"');
  expect(() => emulator.fail('token', 'hang', { times: 0 })).toThrow('"times"');
  expect(() => emulator.delay('token', Infinity)).toThrow('milliseconds');
  expect(() => emulator.setTokenLifetime('1h')).toThrow('seconds');
  expect(() => emulator.withdrawConsent('eve')).toThrow(/no customer "eve".*alice/);
  await expect(client.authorize({}, { customer: 'eve' })).rejects.toThrow('no customer "eve"');
  await expect(emulator.authorize('/login')).rejects.toThrow('/ap/oa');
});

test.each([
  [{ customers: [] }, 'empty'],
  [{ customers: [{ key: 'a' }, { key: 'a' }] }, 'repeated'],
  [{ returnUrls: ['http://example.com/'] }, 'Use https'],
  [{ clientSecret: '' }, 'empty'],
  [{ host: '' }, 'empty'],
  [{ latency: -1 }, 'latency is a number of milliseconds'],
  [{ latency: '400' }, "such as 400, not '400'"],
  [{ latency: 2 ** 31 }, 'latency is a number of milliseconds'],
  [{ alwaysAsk: 'false' }, "alwaysAsk is true or false, not 'false'"],
])('it does not start with %j', async (options, message) => {
  await expect(startEmulator(options)).rejects.toThrow(message);
});

test('it listens on the host it is given, and rejects a port in use', async () => {
  const { emulator } = await startWithClient({ host: 'localhost' });
  expect(emulator.url).toMatch(/^http:\/\/localhost:\d+$/);
  expect((await fetch(emulator.url)).status).toBe(200);
  const port = Number(new URL(emulator.url).port);
  await expect(startEmulator({ port })).rejects.toMatchObject({ code: 'EADDRINUSE' });
});
