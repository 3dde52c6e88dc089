import { signInAtEmulator, useChromium } from '../support/chromium.js';
import { eventually } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import {
  ORIGINS,
  SLOW,
  addSession,
  allowIn,
  answerOf,
  clickToRun,
  popupOf,
  responseHolder,
  resultOf,
  startSite,
  visit,
} from './support.js';

const THERE = { cookie: expect.stringContaining('amazon_Login_accessToken='), hasToken: true };
const NOT_THERE = { cookie: '', hasToken: false };
const LOOK = `window.look = () => ({ cookie: document.cookie, hasToken: !!amazon.Login.retrieveToken() });
  window.atLoad = look();`;
const WITH_LOOK = `?run=${encodeURIComponent(LOOK)}`;

describeWith(['chromium'], 'the token and its cookies, with setUseCookie(true)', () => {
  const newPage = useChromium();

  async function start(siteOptions) {
    const site = await startSite({ latency: SLOW, ...siteOptions });
    const page = await visit(await newPage(), `${site.pageUrl}/${WITH_LOOK}`);
    await page.evaluate(() => amazon.Login.setUseCookie(true));
    return { site, page };
  }
  const atLoad = (page) =>
    eventually(async () => {
      expect(page.url()).toContain('/next');
      return page.evaluate('atLoad');
    });
  const leave = (page) =>
    clickToRun(
      page,
      (next) => amazon.Login.authorize({ scope: 'profile', popup: false }, next),
      `/next${WITH_LOOK}`,
    );

  test('they are there in a popup’s callback, though a later check is still under way', async () => {
    const held = [];
    let isHolding = false;
    const { page } = await start({
      before: (req, res, next) =>
        isHolding && req.path === '/auth/session' ? held.push(next) : next(),
    });
    const act = () => amazon.Login.authorize({ scope: 'profile' }, () => (window.seen = look()));
    const popup = await popupOf(page, () => clickToRun(page, act));
    isHolding = true;
    await allowIn(popup);
    // Each check gets its response only once a later one has been sent.
    await eventually(async () => {
      await page.evaluate(() => amazon.Login.retrieveToken(() => undefined));
      if (held.length > 1) held.shift()();
      expect(await page.evaluate('window.seen')).toEqual(THERE);
    });
  });

  test('a response that a logout overtook brings neither back', async () => {
    const holder = responseHolder();
    const { site, page } = await start({ before: holder.before });
    await addSession(page, site);
    await answerOf(page, 'retrieveToken');
    await holder.hold('/auth/session', () =>
      clickToRun(page, () => new Promise((done) => amazon.Login.retrieveToken(done))),
    );
    await page.evaluate(() => amazon.Login.logout());
    await answerOf(page, 'retrieveToken');
    holder.release();
    expect(await resultOf(page)).toMatchObject({ success: false });
    expect(await page.evaluate('look()')).toEqual(NOT_THERE);
  });

  test.each(ORIGINS)(
    'from %s with popup: false, they are there as the next page loads, and not at that URL after a logout',
    async (from) => {
      const { page } = await start({ from });
      await leave(page);
      await signInAtEmulator(page);
      expect(await atLoad(page)).toEqual(THERE);
      await page.evaluate(() => amazon.Login.logout());
      await answerOf(page, 'retrieveToken');
      await page.reload();
      expect(await atLoad(page)).toEqual(NOT_THERE);
    },
  );

  test('with popup: false, a cancelled login leaves neither', async () => {
    const { page } = await start({});
    await leave(page);
    await page.getByRole('button', { name: 'Cancel' }).click();
    expect(await atLoad(page)).toEqual(NOT_THERE);
  });
});
