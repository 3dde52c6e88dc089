// Requirements from the table in docs/security.md that no feature's own tests show.
import { createGateway } from 'lwa-gateway';
import { startWithScriptedProvider } from '../oidc/scripted-provider.js';
import { HOUR, SESSION_SECRET, startApp } from '../support/app.js';

/** A login that asks for the implicit grant, a refresh, a fresh profile and a logout. */
async function useSession(app) {
  const browser = await app.signedIn({}, { mode: 'next', response_type: 'token' });
  app.clock.advance(HOUR);
  expect((await browser.fetch('/token')).status).toBe(200);
  expect((await browser.fetch('/auth/profile')).status).toBe(200);
  await browser.fetch('/auth/logout', { method: 'POST' });
  await app.auth.close();
}

test('only the code and refresh grants are used, even when a page asks for a token', async () => {
  const app = await startApp();
  await useSession(app);
  const sent = (name) => new Set(app.emulator.requests.flatMap(({ params }) => params[name] ?? []));
  expect([...sent('response_type')]).toEqual(['code']);
  expect([...sent('grant_type')]).toEqual(['authorization_code', 'refresh_token']);
});

test('a session’s tokens reach the provider in headers and bodies, never in an address', async () => {
  const amazon = await startApp();
  await useSession(amazon);
  const profileCalls = amazon.emulator.requests.filter(({ endpoint }) => endpoint === 'profile');
  expect(profileCalls.map(({ params }) => params)).toEqual([{}, {}]);

  const openId = await startWithScriptedProvider();
  await useSession(openId);
  expect(new Set(openId.provider.requests.map(({ url }) => url))).toEqual(
    new Set([
      '/.well-known/openid-configuration',
      '/token',
      '/keys',
      '/userinfo',
      '/revoke',
      '/logout?client_id=shop',
    ]),
  );
});

test('the callback’s answers send only the origin as Referer, and name nothing elsewhere', async () => {
  const app = await startApp();
  const answerTo = async (query, choices?) => {
    const browser = app.browser();
    return browser.open(await browser.beginLogin(query, choices));
  };
  const redirect = await answerTo({});
  const pages = [await answerTo({ mode: 'popup' }), await answerTo({}, { cancel: true })];
  expect(
    [redirect, ...pages].map(({ status, headers }) => [status, headers['referrer-policy']]),
  ).toEqual([303, 200, 403].map((status) => [status, 'strict-origin']));
  for (const { text } of pages) {
    const addresses = [...text.matchAll(/\b(?:src|href|action)="(?!data:)(.*?)"/g)];
    const origins = addresses.map(([, address]) => new URL(address, app.baseUrl).origin);
    expect([...new Set(origins)]).toEqual([app.baseUrl]);
  }
});

test.each([
  { baseUrl: 'http://shop.example' },
  { oidc: { issuer: 'http://id.example' } },
  { endpointUrl: 'http://amazon.example' },
])('plain http is refused away from loopback: %j', (options) => {
  const sound = {
    ...{ clientId: 'shop', clientSecret: 'a-secret-0123456789', sessionSecret: SESSION_SECRET },
    ...{ baseUrl: 'https://shop.example', store: 'memory:' },
  };
  expect(() => createGateway({ ...sound, ...options })).toThrow(/must use https/);
});

test('a token that was issued to another client opens no profile', async () => {
  const { browser, emulator } = await startApp();
  const statusWith = async (options) => {
    const json = { access_token: emulator.issueAccessToken(options) };
    return (await browser().fetch('/auth/profile', { json })).status;
  };
  expect([await statusWith({}), await statusWith({ clientId: 'another-app' })]).toEqual([200, 401]);
});
