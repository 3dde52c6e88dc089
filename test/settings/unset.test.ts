import { UNSET, createGateway } from 'lwa-gateway';
import { SETTINGS } from '../../src/config/schema.js';
import { startApp } from '../support/app.js';
import { onCleanup } from '../support/cleanup.js';
import { only, problemsFrom, problemsOf, settingsOf } from './support.js';

const OPTIONAL = Object.entries(SETTINGS).filter(
  ([, field]) => field.env && !field.required && !field.envOnly,
);

test.each(OPTIONAL)('UNSET for %s gives the default, whatever its variable holds', (key, field) => {
  const env = { [field.env]: '${broken}' };
  expect(problemsOf({ env })).not.toEqual([]);
  expect(settingsOf({ env, options: { [key]: UNSET } })).toEqual(settingsOf());
});

test('UNSET on one key of a group leaves the others, and on the group takes them all', () => {
  const env = { LWA_COOKIE_NAME: 'shop', LWA_COOKIE_DOMAIN: 'example.com' };
  expect(settingsOf({ env, options: { cookie: { domain: UNSET } } }).cookie).toEqual({
    name: 'shop',
    prefix: true,
  });
  expect(settingsOf({ env, options: { cookie: UNSET } }).cookie).toEqual({ prefix: true });
});

test('oidc: UNSET goes back to Amazon and its default scope', () => {
  const env = { LWA_OIDC_ISSUER: 'https://id.example', LWA_OIDC_LOGOUT_PARAMS: 'a=b' };
  expect(settingsOf({ env, options: { oidc: UNSET } })).toEqual(settingsOf());
});

test('routes: UNSET drops LWA_UPSTREAM, and an empty list keeps it', () => {
  const env = { LWA_UPSTREAM: 'http://127.0.0.1:9000' };
  expect(settingsOf({ env, options: { routes: UNSET } }).routes).toEqual([]);
  expect(settingsOf({ env, options: { routes: [] } }).routes).toHaveLength(1);
});

test('UNSET covers the _FILE form, and does not read the file', () => {
  const env = { LWA_VERIFY_KEY_FILE: './no-such-file' };
  expect(settingsOf({ env, options: { verifyKey: UNSET } }).verifyKey).toBeUndefined();
});

test('a required setting that is unset is reported as not set', () => {
  expect(problemsOf({ options: { clientId: UNSET } })).toEqual(
    only(/^LWA_CLIENT_ID .* is not set/),
  );
});

test.each([undefined, null, ''])('an option of %j leaves the variable in force', (value) => {
  const env = { LWA_ALLOWED_SCOPES: 'profile' };
  expect(settingsOf({ env, options: { allowedScopes: value } }).allowedScopes).toEqual(['profile']);
});

test('no missing value drops an allow list', () => {
  const env = { LWA_ALLOW_USERS: '@example.com' };
  for (const allow of [undefined, null, {}, { users: undefined }]) {
    expect(settingsOf({ env, options: { allow } }).allow.users).toEqual(['@example.com']);
  }
  for (const users of [null, '', []]) {
    expect(problemsOf({ env, options: { allow: { users } } })).toEqual(only(/is empty/));
  }
});

function setVariable(name, value) {
  process.env[name] = value;
  onCleanup(() => delete process.env[name]);
}

test('of two gateways in one process, only the one that says so ignores the allow list', async () => {
  setVariable('LWA_ALLOW_USERS', '@elsewhere.example');
  const statusAfterLogin = async (options) => {
    const browser = (await startApp(options)).browser();
    await browser.request(await browser.beginLogin());
    return (await browser.fetch('/orders')).status;
  };
  expect(await statusAfterLogin({})).toBe(401);
  expect(await statusAfterLogin({ allow: UNSET })).toBe(200);
});

test('createGateway takes UNSET for the store', () => {
  setVariable('LWA_STORE', 'mongodb://nowhere');
  const storeProblems = (options) =>
    problemsFrom(() => createGateway(options)).filter((problem) => /store/i.test(problem));
  expect(storeProblems({})).toHaveLength(1);
  expect(storeProblems({ store: UNSET })).toEqual([]);
});
