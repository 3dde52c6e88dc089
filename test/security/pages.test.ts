import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startApp, startServe, testEmulator } from '../support/app.js';
import { tempFolder } from '../support/net.js';

const PAGES = ['/auth/account', '/auth/logout', '/auth/login?return_to=//elsewhere.example'];

test('every page has a strict policy, cannot be framed or cached, and needs no inline code', async () => {
  const { browser, signedIn } = await startApp();
  const [visitor, customer] = [browser(), await signedIn()];
  const pages = await Promise.all([
    ...PAGES.map((path) => customer.open(path)),
    visitor.open('/auth/account'),
    visitor.open('/auth/signed-out'),
  ]);
  for (const { headers, text } of pages) {
    expect(headers).toMatchObject({
      'content-type': 'text/html; charset=utf-8',
      'content-security-policy': expect.stringMatching(
        /^default-src 'none';frame-ancestors 'none';/,
      ),
      'x-frame-options': 'DENY',
      'x-content-type-options': 'nosniff',
      'referrer-policy': 'strict-origin',
      'cache-control': 'no-store',
    });
    expect(headers['content-security-policy']).not.toContain('unsafe');
    expect(text).not.toMatch(/<script(?! src="\/auth\/page\.js"><)|<style| style=| on\w+=/);
  }
});

test('no answer about a session may be cached', async () => {
  const customer = await (await startApp()).signedIn();
  for (const path of ['/auth/session', '/auth/profile', '/auth/sessions', '/auth/verify'])
    await customer.fetch(path);
  expect(customer.received.map(({ headers }) => headers['cache-control'])).toEqual(
    Array(6).fill('no-store'),
  );
});

test('serve sends HSTS on https; as middleware, that is left to the app', async () => {
  const hsts = async (app) =>
    (await app.browser().fetch('/auth/session')).headers['strict-transport-security'];
  expect(await hsts(await startServe({ LWA_BASE_URL: 'https://shop.example' }))).toBe(
    'max-age=31536000',
  );
  expect(await hsts(await startApp({ baseUrl: 'https://shop.example' }))).toBeUndefined();
});

test('a name, an address and a user agent stay text', async () => {
  const markup = '"><img src=x onerror=alert(1)>';
  const emulator = await testEmulator({
    customers: [{ name: markup, email: markup, postalCode: markup }],
  });
  const { browser, signedIn } = await startApp({ scope: 'profile postal_code' }, { emulator });
  await browser({ headers: { 'user-agent': markup } }).signIn();
  const customer = await signedIn();
  for (const path of ['/auth/account', '/auth/logout']) {
    const { text } = await customer.open(path);
    expect(text).toContain('&quot;&gt;&lt;img');
    expect(text).not.toContain('<img');
  }
});

describe('viewsDir', () => {
  function viewsWith(files) {
    const folder = tempFolder();
    for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
    return folder;
  }

  test('replaces the files that it has, and no others', async () => {
    const viewsDir = viewsWith({
      'sign-in.eta': '<a href="<%= it.loginUrl %>">Enter with <%= it.provider %></a>',
      'style.css': 'body{}',
    });
    const visitor = (await startApp({ viewsDir })).browser();
    expect((await visitor.open('/auth/account')).text).toMatch(
      /<!doctype html>[^]*\/auth\/login[^]*Enter with Amazon/,
    );
    expect((await visitor.open('/auth/style.css')).text).toBe('body{}');
    expect((await visitor.open('/auth/signed-out')).text).toContain('You are signed out');
  });

  test('with a template that does not compile stops the start, naming it', async () => {
    await expect(
      startApp({ viewsDir: viewsWith({ 'account.eta': '<% if ( %>' }) }),
    ).rejects.toThrow(/LWA_VIEWS_DIR: account\.eta/);
  });

  test('with an error template that breaks still gives the error, as JSON', async () => {
    const { browser, logger } = await startApp({
      viewsDir: viewsWith({ 'error.eta': '<%= it.no.such %>' }),
    });
    const answer = await browser().open('/auth/callback');
    expect([answer.status, answer.json.error]).toEqual([400, 'invalid_request']);
    expect(logger.events('request_failed')).toHaveLength(1);
  });
});
