import { AccessDeniedError } from 'lwa-gateway';
import { signInAtEmulator, useChromium } from '../support/chromium.js';
import { eventually, sleep } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import {
  ALICE,
  ORIGINS,
  SLOW,
  WITH_POPUP_BLOCKER,
  addSession,
  allowIn,
  answerOf,
  authorize,
  clickToAuthorize,
  clickToRun,
  isSignedIn,
  popupOf,
  pressIn,
  queryOf,
  resultOf,
  startSite,
  visit,
  windowsOpenedBy,
} from './support.js';

const SIGNED_IN = { status: 'complete', token_type: 'bearer', scope: 'profile' };
const CUTS = [
  ['the provider’s opener policy', { providerPolicyOn: /./ }],
  ['the app’s helmet()', { hasHelmet: true }],
];

describeWith(['chromium'], 'the popup', () => {
  const newPage = useChromium();
  const newPageWithBlocker = useChromium(WITH_POPUP_BLOCKER);

  async function opened(siteOptions, open = newPage) {
    const site = await startSite(siteOptions);
    const page = await visit(await open(), site.pageUrl);
    return { site, page, popup: await popupOf(page, () => clickToAuthorize(page)) };
  }

  describe.each(ORIGINS)('from %s', (from) => {
    test('it has Amazon’s name, signs the customer in and closes', async () => {
      const { site, page, popup } = await opened({ from }, newPageWithBlocker);
      const named = page.evaluate(() => open('', 'amazonloginpopup').location.href);
      await expect(named).rejects.toThrow('cross-origin');
      await allowIn(popup);
      expect(await resultOf(page)).toMatchObject(SIGNED_IN);
      expect(await answerOf(page, 'retrieveProfile')).toMatchObject({ profile: ALICE });
      expect(page.url()).toBe(`${site.pageUrl}/`);
    });

    test('blocked, with a callback, it gives an error that says so', async () => {
      const site = await startSite({ from });
      const page = await newPageWithBlocker();
      const run = `amazon.Login.authorize({ scope: 'profile' }, (r) => console.log(JSON.stringify(r)))`;
      const logged = page.waitForEvent('console', (line) => line.type() === 'log');
      await page.goto(`${site.pageUrl}/?run=${encodeURIComponent(run)}`);
      expect(JSON.parse((await logged).text())).toMatchObject({
        error: 'invalid_request',
        error_description: expect.stringContaining('blocked'),
      });
    });

    test('blocked, with a URL, it moves this window', async () => {
      const site = await startSite({ from });
      const page = await newPageWithBlocker();
      const windows = windowsOpenedBy(page);
      const run = `amazon.Login.authorize({ scope: 'profile', state: 'mine' }, '/next')`;
      const atProvider = page.waitForURL(/\/ap\/oa/);
      await page.goto(`${site.pageUrl}/?run=${encodeURIComponent(run)}`, { waitUntil: 'commit' });
      await atProvider;
      await signInAtEmulator(page);
      await page.waitForURL(`${site.pageUrl}/next?*`);
      expect(queryOf(page)).toMatchObject({ token_type: 'bearer', state: 'mine' });
      expect(windows).toEqual([]);
    });

    test('closed by the customer, it gives access_denied', async () => {
      const { page, popup } = await opened({ from });
      await sleep(1000);
      await popup.close();
      expect(await resultOf(page)).toMatchObject({
        error: 'access_denied',
        error_description: expect.stringContaining('closed'),
      });
    });

    test('denied, it gives access_denied and closes', async () => {
      const { site, page, popup } = await opened({ from });
      await pressIn(popup, 'Cancel');
      expect(await resultOf(page)).toMatchObject({
        error: 'access_denied',
        error_description: expect.stringContaining('cancelled'),
        error_uri: expect.stringMatching(/^https:/),
      });
      expect(await isSignedIn(page, site)).toBe(false);
    });

    test.each([
      ['allowed', {}, allowIn, SIGNED_IN],
      ['denied', {}, (popup) => pressIn(popup, 'Cancel'), { error: 'access_denied' }],
      ['cut off and allowed', { hasHelmet: true }, allowIn, SIGNED_IN],
    ])('double-clicked and %s, one window answers both calls', async (_, cut, decide, expected) => {
      const site = await startSite({ from, latency: SLOW, ...cut });
      const page = await visit(await newPage(), site.pageUrl);
      const windows = windowsOpenedBy(page);
      // Playwright's own double click loses its second half to the new window.
      const doubleClick = () =>
        clickToRun(page, () => {
          if (results.length === 0)
            setTimeout(() => document.getElementById('button').click(), 300);
          return new Promise((done) => amazon.Login.authorize({ scope: 'profile' }, done));
        });
      const popup = await popupOf(page, doubleClick);
      await page.waitForFunction(() => results.length === 2);
      await decide(popup);
      expect([await resultOf(page, 0), await resultOf(page, 1)]).toMatchObject([
        expected,
        expected,
      ]);
      expect(windows).toHaveLength(1);
    });

    describe.each(CUTS)('cut off by %s', (_, cut) => {
      test('it is not taken for closed, and still signs in', async () => {
        const { page, popup } = await opened({ from, latency: SLOW, ...cut });
        expect(await popup.evaluate(() => window.opener)).toBeNull();
        await sleep(1200);
        await allowIn(popup);
        expect(await resultOf(page)).toMatchObject(SIGNED_IN);
      });

      test('it still reports a denial', async () => {
        const { page, popup } = await opened({ from, ...cut });
        await pressIn(popup, 'Cancel');
        expect((await resultOf(page)).error_description).toContain('cancelled');
      });

      test('and then closed, it lets the next authorize take over', async () => {
        const { page, popup } = await opened({ from, ...cut });
        await popup.close();
        await sleep(1100);
        await allowIn(await popupOf(page, () => clickToAuthorize(page)));
        expect(await resultOf(page, 0)).toMatchObject({ error: 'access_denied' });
        expect(await resultOf(page, 1)).toMatchObject(SIGNED_IN);
      });
    });
  });

  test('cut off only at the consent screen, while it has the focus, it is not taken for closed', async () => {
    const { page, popup } = await opened({ providerPolicyOn: /^\/ap\/continue/ });
    // Playwright gives every page the focus at once.
    await page.evaluate(() => void (document.hasFocus = () => false));
    await sleep(500);
    await popup.getByRole('button', { name: /alice/i }).click();
    await popup.getByRole('button', { name: 'Allow' }).waitFor();
    expect(await popup.evaluate(() => window.opener)).toBeNull();
    await sleep(1500);
    await page.evaluate(() => delete document.hasFocus);
    await sleep(300);
    await pressIn(popup, 'Allow');
    expect(await resultOf(page)).toMatchObject(SIGNED_IN);
  });

  test('it opens within the click, even while the gateway has yet to say who is signed in', async () => {
    const held = [];
    let isHolding = true;
    const site = await startSite({
      before: (req, res, next) =>
        isHolding && req.path === '/auth/session' ? held.push(next) : next(),
    });
    const page = await newPageWithBlocker();
    await page.goto(site.pageUrl);
    const [popup] = await Promise.all([page.waitForEvent('popup'), clickToAuthorize(page)]);
    isHolding = false;
    held.forEach((next) => next());
    await allowIn(popup);
    expect(await resultOf(page)).toMatchObject(SIGNED_IN);
  });

  test('closed soon after it covered its opener, it gives access_denied', async () => {
    const site = await startSite({ latency: SLOW });
    const page = await visit(await newPage(), site.pageUrl);
    // Playwright keeps every page visible, so this plays a covered page, whose timers wait.
    await page.evaluate(() => {
      const { setTimeout } = window;
      const waiting = [];
      window.cover = (hidden) => {
        Object.defineProperty(document, 'hidden', { value: hidden, configurable: true });
        window.setTimeout = hidden ? (run) => waiting.push(run) : setTimeout;
        document.dispatchEvent(new Event('visibilitychange'));
        for (const run of waiting.splice(0)) run();
      };
    });
    const popup = await popupOf(page, () =>
      clickToRun(page, () => {
        const result = new Promise((done) => amazon.Login.authorize({ scope: 'profile' }, done));
        cover(true);
        return result;
      }),
    );
    await popup.close();
    await page.evaluate(() => cover(false));
    expect(await resultOf(page)).toMatchObject({ error: 'access_denied' });
  });

  test('a logout closes it, and an authorize on the next line opens another', async () => {
    const { page, popup } = await opened({ latency: SLOW }, newPageWithBlocker);
    const next = await popupOf(page, () =>
      clickToRun(page, () => {
        amazon.Login.logout();
        return new Promise((done) => amazon.Login.authorize({ scope: 'profile' }, done));
      }),
    );
    expect(await resultOf(page, 0)).toMatchObject({
      error: 'access_denied',
      error_description: expect.stringContaining('sign-out'),
    });
    await eventually(() => expect(popup.isClosed()).toBe(true));
    await allowIn(next);
    expect(await resultOf(page, 1)).toMatchObject(SIGNED_IN);
  });

  test('blocked, it still answers from a session that the page had not heard of', async () => {
    const site = await startSite();
    const page = await visit(await newPageWithBlocker(), site.pageUrl);
    await addSession(page, site);
    await clickToRun(page, () => {
      // A click may open one window, and this spends it.
      open('/run.js?run=0', '', 'noopener');
      return new Promise((done) => amazon.Login.authorize({ scope: 'profile' }, done));
    });
    expect(await resultOf(page)).toMatchObject(SIGNED_IN);
  });

  test('a different request is queued behind the open one, and runs after it', async () => {
    const site = await startSite();
    const page = await visit(await newPage(), site.pageUrl);
    const popup = await popupOf(page, () =>
      clickToRun(page, () => {
        window.first = amazon.Login.authorize({ scope: 'profile' });
        window.second = amazon.Login.authorize({ scope: 'profile', interactive: 'never' });
        return new Promise((resolve) => second.onComplete(resolve));
      }),
    );
    expect(await page.evaluate(() => [first.status, second.status])).toEqual([
      'in progress',
      'queued',
    ]);
    await allowIn(popup);
    expect(await resultOf(page)).toMatchObject(SIGNED_IN);
  });

  test('a logout cancels a queued request too, which opens no window', async () => {
    const site = await startSite();
    const page = await visit(await newPage(), site.pageUrl);
    const outcome = await page.evaluate(async () => {
      let windows = 0;
      window.open = () => (windows++, { closed: false, close() {}, focus() {}, location: {} });
      const requests = ['profile', 'postal_code'].map(
        (scope) =>
          new Promise((done) => amazon.Login.authorize({ scope, interactive: 'always' }, done)),
      );
      amazon.Login.logout();
      const responses = await Promise.all(requests);
      await new Promise((done) => amazon.Login.retrieveToken(done));
      return [...responses.map(({ error }) => error), windows];
    });
    expect(outcome).toEqual(['access_denied', 'access_denied', 1]);
  });

  test('a message decides nothing, and one from another origin is not even a cue', async () => {
    const site = await startSite();
    const page = await visit(await newPage(), site.pageUrl);
    const began = page.context().waitForEvent('request', (sent) => sent.url().includes('popup_id'));
    const popup = await popupOf(page, () => clickToAuthorize(page));
    const popupId = new URL((await began).url()).searchParams.get('popup_id');
    const questions = [];
    await page.waitForFunction(() =>
      performance.getEntries().some(({ name }) => name.includes('/popup?')),
    );
    page.on('request', (sent) => sent.url().includes('/popup?') && questions.push(sent));
    const message = { popupId, done: true, access_token: 'made up' };

    await popup.evaluate((data) => opener.postMessage(data, '*'), message);
    await page.evaluate(() =>
      [null, 'text', { popupId: 'other' }].forEach((data) => postMessage(data)),
    );
    await sleep(300);
    expect(questions).toHaveLength(0);
    await page.evaluate((data) => postMessage(data), message);
    await eventually(() => expect(questions).toHaveLength(1));
    await pressIn(popup, 'Cancel');
    expect(await resultOf(page)).toMatchObject({ error: 'access_denied' });
  });

  test('a refusal by onLogin reaches the page with its message and address', async () => {
    const onLogin = () => {
      throw new AccessDeniedError('Join <b>first</b>.', { redirectTo: '/join' });
    };
    const { site, page, popup } = await opened({ options: { onLogin } });
    await allowIn(popup);
    expect(await resultOf(page)).toMatchObject({
      error: 'access_denied',
      error_description: 'Join <b>first</b>.',
      error_uri: `${site.baseUrl}/join`,
    });
  });

  test('a fault in the app is a server_error, and one at the provider temporarily_unavailable', async () => {
    const onLogin = () => Promise.reject(new Error('The database is down'));
    const { site, page, popup } = await opened({ options: { onLogin } });
    await allowIn(popup);
    expect(await resultOf(page)).toMatchObject({ error: 'server_error' });
    site.emulator.fail('token');
    expect(await authorize(page)).toMatchObject({ error: 'temporarily_unavailable' });
  });
});
