import { startApp } from '../support/app.js';

const ID = 'a-random-id-of-22-or-more';
const PAGE = 'http://127.0.0.1:5173';
const POPUP = { mode: 'popup', popup_id: ID, return_to: `${PAGE}/cart` };

describe('the gateway’s side of a popup login', () => {
  const start = async () => {
    const site = await startApp({ allowedOrigins: [PAGE] });
    const user = site.browser();
    const outcome = async () => (await user.fetch(`/auth/popup?id=${ID}`)).json;
    return { site, user, outcome };
  };

  test('an outcome names nobody, and the first one stands', async () => {
    const { user, outcome } = await start();
    expect(await outcome()).toEqual({ done: false });
    await user.visit(`/auth/login?${new URLSearchParams(POPUP)}`);
    expect(await outcome()).toEqual({ done: true });
    await user.open(`/auth/login?${new URLSearchParams({ ...POPUP, scope: 'other' })}`);
    expect(await outcome()).toEqual({ done: true });
  });

  test('the closing page cues only the origin of return_to, and shows a bad scope as text', async () => {
    const { site } = await start();
    const query = new URLSearchParams({ ...POPUP, scope: '<img>' });
    const { text, headers } = await site.browser().open(`/auth/login?${query}`);
    expect(text).toContain(`data-opener-origin="${PAGE}"`);
    expect(text).toContain('&lt;img&gt;');
    expect(headers['cross-origin-opener-policy']).toBe('unsafe-none');
  });

  test('an id that could be guessed is refused', async () => {
    const { site } = await start();
    for (const path of ['/auth/popup', '/auth/popup?id=1', '/auth/login?mode=popup&popup_id=1']) {
      expect((await site.browser().fetch(path)).json).toMatchObject({ error: 'invalid_request' });
    }
  });

  test('another cookie does not hide that the session’s cannot come from another site', async () => {
    const { site } = await start();
    const headers = { origin: PAGE, 'sec-fetch-site': 'cross-site', cookie: 'balancer=1' };
    const response = await fetch(`${site.url}/auth/session`, { headers });
    expect(response.headers.get('access-control-allow-origin')).toBe(PAGE);
    expect((await response.json()).error_description).toContain('another site');
  });
});
