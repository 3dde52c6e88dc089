import { resolve } from 'node:path';
import express from 'express';
import { useChromium } from '../support/chromium.js';
import { eventually } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { startWithRealProvider } from './real-provider.js';

async function signInAtProvider(page) {
  await page.getByLabel('User').fill('alice');
  await page.getByRole('button', { name: 'Continue' }).click();
}

/** A page whose buttons use the browser client, and which shows how each call ended. */
function pageWithClient(app, auth) {
  app.use(auth).use('/modules', express.static(resolve('dist/esm/browser')));
  app.get('/', (_req, res) =>
    res.send(`<!doctype html><link rel="icon" href="data:,">
      <button id="login">Sign in</button><button id="logout">Sign out</button><output></output>
      <script type="module">
        import { createAuthClient } from '/modules/client.js';
        const auth = createAuthClient();
        const show = (text) => (document.querySelector('output').textContent = text);
        window.messages = [];
        addEventListener('message', ({ origin, data }) => messages.push({ origin, data }));
        login.onclick = () =>
          auth.login({ popup: true }).then(({ user }) => show(user.email), ({ code }) => show(code));
        logout.onclick = async () => location.assign((await auth.logout()).logoutUrl);
      </script>`),
  );
}

async function openPopup(page) {
  const opened = page.waitForEvent('popup');
  await page.getByRole('button', { name: 'Sign in' }).click();
  return opened;
}

describeWith(['chromium'], 'Chromium at oidc-provider', () => {
  const newPage = useChromium();

  test('signs in by redirect, and signs out at the gateway and then at the provider', async () => {
    const { baseUrl, provider } = await startWithRealProvider();
    const page = await newPage();
    await page.goto(`${baseUrl}/auth/account`);
    await page.getByRole('link', { name: 'Sign in with localhost' }).click();
    await signInAtProvider(page);
    await page.getByText('alice@example.com').waitFor();
    expect(await page.context().cookies(baseUrl)).toMatchObject([{ name: 'lwa', httpOnly: true }]);

    await page.getByRole('button', { name: 'Sign out' }).click();
    await page.getByRole('link', { name: 'Sign out at localhost' }).click();
    await page.getByRole('button', { name: 'Yes' }).click();
    await page.getByRole('heading', { name: 'Goodbye' }).waitFor();
    expect(provider.callsOf('revocation')).toMatchObject([{ status: 200 }]);

    await page.goto(`${baseUrl}/orders`);
    await page.getByLabel('User').waitFor();
  });

  test('is signed out of the app by signing out at the provider', async () => {
    const { baseUrl, provider } = await startWithRealProvider();
    const page = await newPage();
    await page.goto(`${baseUrl}/orders`);
    await signInAtProvider(page);
    await page.getByText('alice@example.com').waitFor();

    await page.goto(`${provider.url}/session/end`);
    await page.getByRole('button', { name: 'Yes' }).click();
    await page.getByRole('heading', { name: 'Goodbye' }).waitFor();
    expect(await (await page.goto(`${baseUrl}/auth/session`)).json()).toEqual({
      authenticated: false,
    });
  });

  test('signs in by popup without leaving the page, and signs out at both', async () => {
    const { baseUrl, provider } = await startWithRealProvider({}, { routes: pageWithClient });
    const page = await newPage();
    await page.goto(baseUrl);
    const popup = await openPopup(page);
    await signInAtProvider(popup);
    await page.getByText('alice@example.com').waitFor();
    await eventually(() => expect(popup.isClosed()).toBe(true));
    const held = await page.evaluate(() =>
      JSON.stringify([document.cookie, localStorage, sessionStorage, window.messages]),
    );
    expect(provider.secrets.filter((secret) => held.includes(secret))).toEqual([]);

    await page.getByRole('button', { name: 'Sign out' }).click();
    await page.getByRole('button', { name: 'Yes' }).click();
    await page.getByRole('heading', { name: 'Goodbye' }).waitFor();
    expect(await (await page.request.get(`${baseUrl}/auth/session`)).json()).toEqual({
      authenticated: false,
    });
    await page.goto(baseUrl);
    await (await openPopup(page)).getByLabel('User').waitFor();
  });

  test('a popup’s message carries only its id, and a forged one decides nothing', async () => {
    const { baseUrl, provider } = await startWithRealProvider({}, { routes: pageWithClient });
    const page = await newPage();
    await page.goto(baseUrl);
    const begun = page
      .context()
      .waitForEvent('request', (sent) => sent.url().includes('popup_id='));
    const popup = await openPopup(page);
    const popupId = new URL((await begun).url()).searchParams.get('popup_id');
    await popup.getByLabel('User').waitFor();

    const forged = { popupId, done: true, code: 'made-up' };
    await popup.evaluate((data) => window.opener.postMessage(data, '*'), forged);
    await page.waitForFunction(() => window.messages.length === 1);
    const asked = page.waitForResponse(/\/auth\/popup\?/);
    await page.evaluate((data) => window.postMessage(data), forged);
    expect(await (await asked).json()).toEqual({ done: false });

    await popup.getByRole('button', { name: 'Cancel' }).click();
    await page.getByText('access_denied').waitFor();
    await page.waitForFunction(() => window.messages.length === 3);
    expect(await page.evaluate(() => window.messages)).toEqual([
      { origin: provider.url, data: forged },
      { origin: baseUrl, data: forged },
      { origin: baseUrl, data: { popupId } },
    ]);
  });
});
