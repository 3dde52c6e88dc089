import { buildSync } from 'esbuild';
import { signInAtEmulator, useChromium } from '../support/chromium.js';
import { describeWith } from '../support/programs.js';
import { startWithBoth } from './support.js';

const PAGE = `<!doctype html><title>Shop</title><link rel="icon" href="data:,">
  <script src="/client.js"></script><script src="/auth/login1.js"></script>
  <script>
    const auth = lwa.createAuthClient();
    const show = (text) => (document.querySelector('output').textContent = text);
    const login = (options) => auth.login(options).then(({ provider }) => show('popup: ' + provider));
  </script>
  <button onclick="login({ popup: true })">Popup</button>
  <button onclick="login({ popup: true, provider: 'corp' })">Corp popup</button>
  <button onclick="login({ provider: 'corp' })">Corp redirect</button>
  <button onclick="amazon.Login.authorize({ scope: 'profile' }, (r) => show('script: ' + r.scope))">Script</button>
  <a href="/account">Account</a> <a href="/link">Link Corp</a><output></output>`;

describeWith(['chromium'], 'two providers in Chromium', () => {
  const newPage = useChromium();

  async function start() {
    const { outputFiles } = buildSync({
      entryPoints: ['src/browser/client.ts'],
      bundle: true,
      globalName: 'lwa',
      write: false,
    });
    const accounts = new Map();
    const onLogin = ({ user, context }) => {
      accounts.set(user.id, context ?? accounts.get(user.id) ?? `account ${accounts.size + 1}`);
      return accounts.get(user.id);
    };
    const routes = (app, auth) => {
      app.use(auth);
      app.get('/', (_req, res) => res.send(PAGE));
      app.get('/client.js', (_req, res) => res.type('js').send(outputFiles[0].text));
      app.get('/account', auth.require(), ({ auth: { data, provider } }, res) =>
        res.send(`${data} by ${provider}`),
      );
      app.get('/link', auth.require(), (req, res) =>
        auth.login(req, res, { provider: 'corp', context: req.auth.data, returnTo: '/account' }),
      );
    };
    const site = await startWithBoth({ onLogin }, { routes });
    site.emulator.delay('token', 400);
    const open = async () => {
      const page = await newPage();
      await page.goto(site.baseUrl);
      return page;
    };
    return { ...site, open };
  }

  const click = (page, name) => page.getByText(name, { exact: true }).click();
  const shows = (page, text) => page.getByText(text).waitFor();
  const popupOf = async (page, name) =>
    (await Promise.all([page.waitForEvent('popup'), click(page, name)]))[0];
  async function signInAtCorp(page) {
    await page.getByLabel('User').fill('ann');
    await click(page, 'Continue');
  }

  test('one account is linked to both by redirect, and either opens it', async () => {
    const { open, baseUrl } = await start();
    const page = await open();
    await click(page, 'Account');
    await click(page, 'Sign in with Amazon');
    await signInAtEmulator(page);
    await shows(page, 'account 1 by amazon');
    await page.goto(`${baseUrl}/link`);
    await signInAtCorp(page);
    await shows(page, 'account 1 by corp');

    const other = await open();
    await click(other, 'Corp redirect');
    await signInAtCorp(other);
    await click(other, 'Account');
    await shows(other, 'account 1 by corp');
  });

  test('a popup offers the choice or goes to the provider named, and amazon.Login means Amazon', async () => {
    const page = await (await start()).open();
    const choosing = await popupOf(page, 'Popup');
    await click(choosing, 'Sign in with Corp');
    await signInAtCorp(choosing);
    await shows(page, 'popup: corp');
    expect(await page.evaluate(() => amazon.Login.retrieveToken())).toBeNull();
    const profile = () =>
      page.evaluate(
        () => new Promise((done) => amazon.Login.retrieveProfile('lwa-gateway-session', done)),
      );
    expect(await profile()).toMatchObject({ success: false, error: 'login_required' });

    await signInAtEmulator(await popupOf(page, 'Script'));
    await shows(page, 'script: profile');
    expect((await profile()).profile.Name).toBe('Alice Example');
    // The earlier session's token was revoked when it was replaced, so the provider asks again.
    await signInAtCorp(await popupOf(page, 'Corp popup'));
    await shows(page, 'popup: corp');
  });
});
