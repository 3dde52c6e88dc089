import { DAY, MINUTE, startApp } from '../support/app.js';

const FIREFOX = 'Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:140.0) Gecko/20100101 Firefox/140.0';
const statusesOf = (...browsers) =>
  Promise.all(browsers.map(async (one) => (await one.fetch('/orders')).status));

async function setUp() {
  const reasons = [];
  const app = await startApp({ onLogout: ({ reason }) => reasons.push(reason) });
  const laptop = app.browser({ headers: { 'user-agent': FIREFOX } });
  await laptop.signIn();
  app.clock.advance(MINUTE);
  const [phone, bob] = [await app.signedIn(), await app.signedIn({ customer: 'bob' })];
  const idOf = async (browser) => (await browser.fetch('/orders')).json.sessionId;
  return { ...app, laptop, phone, bob, idOf, reasons, userId: app.emulator.customers[0].id };
}

describe('/auth/sessions', () => {
  test('lists the user’s own sessions, by ids that are not the cookie', async () => {
    const { laptop, phone, idOf } = await setUp();
    const { sessions } = (await laptop.fetch('/auth/sessions')).json;
    const times = {
      createdAt: expect.stringMatching(/Z$/),
      lastSeenAt: expect.stringMatching(/Z$/),
    };
    expect(sessions).toEqual([
      { id: await idOf(phone), current: false, userAgent: '', ...times },
      { id: await idOf(laptop), current: true, userAgent: FIREFOX, ...times },
    ]);
    expect(laptop.cookie).not.toContain(sessions[1].id);
  });

  test('ends one', async () => {
    const { laptop, phone, idOf, reasons } = await setUp();
    expect(
      (await laptop.fetch(`/auth/sessions/${await idOf(phone)}`, { method: 'DELETE' })).status,
    ).toBe(200);
    expect([await statusesOf(laptop, phone), reasons]).toEqual([[200, 401], ['revoked']]);
  });

  test('will not end another user’s', async () => {
    const { laptop, bob, idOf } = await setUp();
    for (const id of [await idOf(bob), 'nonsense']) {
      expect((await laptop.fetch(`/auth/sessions/${id}`, { method: 'DELETE' })).status).toBe(404);
      await laptop.open('/auth/account', { form: { revoke: id } });
    }
    expect(await statusesOf(laptop, bob)).toEqual([200, 200]);
  });

  test('ends all, this one included', async () => {
    const { laptop, phone, bob } = await setUp();
    expect((await laptop.fetch('/auth/sessions', { method: 'DELETE' })).json).toEqual({
      revoked: 2,
    });
    expect(await statusesOf(laptop, phone, bob)).toEqual([401, 401, 200]);
  });

  test('is a 401 when signed out', async () => {
    const customer = (await startApp()).browser();
    for (const method of ['GET', 'DELETE'])
      expect((await customer.fetch('/auth/sessions', { method })).status).toBe(401);
  });
});

describe('the account page', () => {
  test('names each device, and its buttons end one or all', async () => {
    const { laptop, phone, signedIn, idOf, baseUrl } = await setUp();
    const page = await phone.open('/auth/account');
    expect(page.text).toContain('Firefox on Windows');
    expect(page.text).toContain(`name="revoke" value="${await idOf(laptop)}"`);
    expect(
      (await phone.open('/auth/account', { form: { revoke: await idOf(laptop) } })).location,
    ).toBe(`${baseUrl}/auth/account`);
    expect(await statusesOf(laptop, phone)).toEqual([401, 200]);
    const tablet = await signedIn();
    expect((await phone.open('/auth/account', { form: { revoke: 'all' } })).location).toBe(
      `${baseUrl}/auth/signed-out`,
    );
    expect(await statusesOf(phone, tablet)).toEqual([401, 401]);
  });
});

describe('auth.sessions', () => {
  test('lists, revokes one, and revokes all', async () => {
    const { auth, laptop, phone, bob, idOf, userId, reasons } = await setUp();
    const [phoneId, laptopId] = [await idOf(phone), await idOf(laptop)];
    expect((await auth.sessions.list(userId)).map(({ id }) => id)).toEqual([phoneId, laptopId]);
    expect([
      await auth.sessions.revoke(phoneId),
      await auth.sessions.revoke(phoneId),
      await auth.sessions.revoke('x'),
    ]).toEqual([true, false, false]);
    expect(await auth.sessions.revokeAll(userId)).toBe(1);
    expect([await statusesOf(laptop, phone, bob), reasons]).toEqual([
      [401, 401, 200],
      ['revoked', 'revoked'],
    ]);
  });

  test('leaves expired sessions out', async () => {
    const { auth, clock, userId } = await setUp();
    clock.advance(8 * DAY);
    expect(await auth.sessions.list(userId)).toEqual([]);
  });

  test('refuses a user id that is not one, where "none" would hide the mistake', async () => {
    const { auth } = await startApp();
    await expect(auth.sessions.revokeAll(undefined)).rejects.toThrow('req.auth.user.id');
  });
});

test('a user keeps at most 100 sessions, and the least recently used goes first', async () => {
  const { signedIn, auth, clock, emulator } = await startApp();
  const oldest = await signedIn();
  const second = await signedIn();
  clock.advance(10 * MINUTE);
  await oldest.session();
  for (let count = 2; count < 101; count++) await signedIn();
  expect(await auth.sessions.list(emulator.customers[0].id)).toHaveLength(100);
  expect(await statusesOf(oldest, second)).toEqual([200, 401]);
});
