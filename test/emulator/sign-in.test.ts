import express from 'express';
import { createGateway } from 'lwa-gateway';
import { signIn } from 'lwa-gateway/testing';
import { chromium } from 'playwright-core';
import { launchOptions } from '../support/chromium.js';
import { onCleanup } from '../support/cleanup.js';
import { listen } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { startWithClient } from './client.js';

async function startGateway(options?) {
  const app = express();
  const { url } = await listen(app);
  const { emulator } = await startWithClient();
  const auth = createGateway({
    ...emulator.options,
    baseUrl: url,
    sessionSecret: 'a secret for tests 32 characters or more',
    store: 'memory:',
    logLevel: 'silent',
    ...options,
  });
  onCleanup(() => auth.close());
  app.use(auth).get('/me', auth.require(), (req, res) => res.json(req.auth.user));
  const userFor = async ({ cookieHeader }) =>
    (await fetch(`${url}/me`, { headers: { cookie: cookieHeader } })).json();
  return { url, userFor };
}

test('signIn gives a session for the chosen customer and scope', async () => {
  const { url, userFor } = await startGateway();
  const [first, bob] = await Promise.all([
    signIn({ baseUrl: url }),
    signIn({ baseUrl: `${url}/`, customer: 'bob', scope: ['profile', 'postal_code'] }),
  ]);
  expect(await userFor(first)).toEqual({
    id: expect.any(String),
    name: 'Alice Example',
    email: 'alice@example.com',
  });
  expect(await userFor(bob)).toMatchObject({ name: 'Bob Tester', postalCode: 'EC1A 1BB' });
});

test('signIn follows another base path', async () => {
  const { url, userFor } = await startGateway({ basePath: '/id' });
  expect((await userFor(await signIn({ baseUrl: url, basePath: '/id' }))).name).toBe(
    'Alice Example',
  );
});

test("signIn passes on the gateway's refusals", async () => {
  const { url } = await startGateway({ allow: { users: ['alice@example.com'] } });
  await expect(signIn({ baseUrl: url, customer: 'bob' })).rejects.toThrow(/403.*access_denied/);
  await expect(signIn({ baseUrl: url, scope: 'alexa::other' })).rejects.toThrow(
    /login answered 400/,
  );
});

describeWith(['chromium'], "signIn's cookies in a browser", () => {
  test('Playwright takes them, also the __Host- cookie of an https gateway', async () => {
    const browser = await chromium.launch(launchOptions());
    onCleanup(() => browser.close());
    for (const options of [{}, { baseUrl: 'https://localhost' }]) {
      const { url } = await startGateway(options);
      const { cookies } = await signIn({ baseUrl: url, customer: 'zoe' });
      if (options.baseUrl)
        expect(cookies).toMatchObject([{ name: '__Host-Http-lwa', secure: true }]);
      const page = await browser.newPage();
      await page.context().addCookies(cookies);
      expect((await (await page.goto(`${url}/me`)).json()).email).toBe('zoe@example.net');
    }
  });
});
