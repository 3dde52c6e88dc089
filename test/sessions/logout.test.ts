import { HOUR, startApp as startAnyApp } from '../support/app.js';

/** Its users signed in an hour ago, so a logout has no reason to leave a signed-out cookie. */
async function startApp(options?) {
  const app = await startAnyApp(options);
  const signedIn = async () => {
    const user = await app.signedIn();
    app.clock.advance(HOUR);
    return user;
  };
  return { ...app, signedIn };
}

test('POST /logout ends the session, clears the cookie and tells onLogout once', async () => {
  const events = [];
  const { signedIn, logger } = await startApp({ onLogout: (event) => events.push(event) });
  const customer = await signedIn();
  const [{ user }, headers] = [await customer.session(), { cookie: customer.cookie }];
  const answers = await Promise.all(
    [1, 2, 3].map(() => customer.fetch('/auth/logout', { method: 'POST' })),
  );
  expect(answers.map(({ status, json }) => [status, json])).toEqual(Array(3).fill([200, {}]));
  expect(customer.cookie).toBe('');
  expect((await customer.fetch('/orders', { headers })).status).toBe(401);
  expect(events).toEqual([{ user, reason: 'logout' }]);
  expect(logger.events('logout')).toMatchObject([{ userId: user.id, reason: 'logout' }]);
});

test.each([
  ['a __Host- cookie', {}],
  ['a cookie shared with subdomains', { cookie: { domain: 'shop.example' } }],
])('%s is cleared with the attributes that it was set with', async (_, options) => {
  const customer = await (
    await startApp({ baseUrl: 'https://www.shop.example', ...options })
  ).signedIn();
  await customer.fetch('/auth/logout', { method: 'POST' });
  expect(customer.cookie).toBe('');
});

test('a form lands on a public page, so the customer stays signed out', async () => {
  const { signedIn, baseUrl } = await startApp();
  const customer = await signedIn();
  const answer = await customer.open('/auth/logout', { form: {} });
  expect([answer.status, answer.location]).toEqual([303, `${baseUrl}/auth/signed-out`]);
  expect((await customer.visit(answer.location)).text).toContain('You are signed out');
  expect(await customer.session()).toEqual({ authenticated: false });
});

test('the signed-out page is not shown to someone who is signed in', async () => {
  const { signedIn, baseUrl } = await startApp();
  expect((await (await signedIn()).open('/auth/signed-out')).location).toBe(
    `${baseUrl}/auth/account`,
  );
});

test('a form goes to its return_to; one that leads elsewhere is refused, after the logout', async () => {
  const { signedIn, baseUrl } = await startApp();
  const good = await (await signedIn()).open('/auth/logout', { form: { return_to: '/bye' } });
  expect(good.location).toBe(`${baseUrl}/bye`);
  const customer = await signedIn();
  const bad = await customer.open('/auth/logout', {
    form: { return_to: 'https://elsewhere.example' },
  });
  expect([bad.status, bad.location, customer.cookie]).toEqual([400, undefined, '']);
});

test('GET /logout only shows a page with the button', async () => {
  const { signedIn, baseUrl } = await startApp();
  const customer = await signedIn();
  const page = await customer.open('/auth/logout?return_to=/bye');
  expect(page.text).toMatch(/<form method="post"[^]*Sign out/);
  expect(page.text).toContain(`name="return_to" value="${baseUrl}/bye"`);
  expect((await customer.session()).authenticated).toBe(true);
});

test('Back to an old callback after a logout signs nobody in, whether or not it was exchanged', async () => {
  const { browser } = await startApp();
  const customer = browser();
  const [lost, kept] = [await browser().beginLogin(), await customer.beginLogin()];
  for (const callback of [kept, lost]) expect((await customer.open(callback)).status).toBe(303);
  await customer.fetch('/auth/logout', { method: 'POST' });
  for (const callback of [kept, lost]) expect((await customer.visit(callback)).status).toBe(400);
  expect(await customer.session()).toEqual({ authenticated: false });
});

test('auth.logout ends the session and leaves the response to the app', async () => {
  const { app, auth, signedIn } = await startApp();
  app.post('/leave', async (req, res) => {
    res.cookie('theirs', '1');
    await auth.logout(req, res);
    res.status(202).json({ auth: req.auth ?? null });
  });
  const customer = await signedIn();
  const headers = { cookie: customer.cookie };
  const foreign = await customer.request('/leave', {
    method: 'POST',
    headers: { origin: 'https://elsewhere.example' },
  });
  expect([foreign.status, (await customer.session()).authenticated]).toEqual([403, true]);
  const answer = await customer.fetch('/leave', { method: 'POST' });
  expect([answer.status, answer.json, customer.cookie]).toEqual([202, { auth: null }, 'theirs=1']);
  expect((await customer.fetch('/orders', { headers })).status).toBe(401);
});

test('an onLogout that breaks is logged, and undoes nothing', async () => {
  const { signedIn, logger } = await startApp({
    onLogout: () => Promise.reject(new Error('mail is down')),
  });
  const customer = await signedIn();
  expect([
    (await customer.fetch('/auth/logout', { method: 'POST' })).status,
    customer.cookie,
  ]).toEqual([200, '']);
  expect(logger.events('hook_failed')).toMatchObject([{ reason: 'mail is down' }]);
});

test('an onLogout that never answers holds up neither the logout nor the cookie’s removal', async () => {
  const { signedIn, logger } = await startApp({ onLogout: () => new Promise(() => {}) });
  const customer = await signedIn();
  const signal = AbortSignal.timeout(12_000);
  const answer = await customer.fetch('/auth/logout', { method: 'POST', signal });
  expect([answer.status, customer.cookie]).toEqual([200, '']);
  expect(logger.events('hook_failed')).toMatchObject([{ level: 'warn' }]);
});
