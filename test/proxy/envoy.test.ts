// Envoy is in neither Debian nor conda-forge. These tests ask as its documentation of ext_authz says
// that it does, with the path, the headers and the options from config/envoy.yaml.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeJwt } from 'jose';
import { parse } from 'yaml';
import { FETCH, NAVIGATION, send } from '../support/http-browser.js';
import { tempFolder } from '../support/net.js';
import { FOREIGN, MODES, startGateway } from './support.js';

const KEY = '6f1c9be04a7d4e52b3a8c07d91e5f2a46b8d';
const config = parse(readFileSync('config/envoy.yaml', 'utf8').replaceAll('replace-me', KEY));
const { http_filters: filters } =
  config.static_resources.listeners[0].filter_chains[0].filters[0].typed_config;

function only(headers, { patterns }) {
  const isListed = (name) =>
    patterns.some(({ exact, prefix }) => (exact ? name === exact : name.startsWith(prefix)));
  return Object.fromEntries(Object.entries(headers).filter(([name]) => isListed(name)));
}

describe.each(MODES)('Envoy’s questions in %s', (mode) => {
  let gateway, alice, cookie;
  beforeAll(async () => {
    const staticDir = tempFolder();
    writeFileSync(join(staticDir, 'index.html'), 'the app');
    gateway = await startGateway(mode, [], { verifyKey: KEY, staticDir });
    alice = await gateway.signedIn();
    cookie = alice.cookie;
  });

  async function ask(filter, path, headers, method = 'GET') {
    const { allowed_headers, http_service: service } = filters.find(
      ({ name }) => name === filter,
    ).typed_config;
    const added = service.authorization_request.headers_to_add.map((h) => [h.key, h.value]);
    const response = await send(gateway.url + service.path_prefix + path, {
      method,
      headers: { ...only(headers, allowed_headers), ...Object.fromEntries(added) },
    });
    const passed = only(response.headers, service.authorization_response.allowed_upstream_headers);
    return { ...response, passed };
  }

  test.each(['/', '/orders', '/index.html', '/../../index.html', '/sessions/1', '/x?redirect=1'])(
    '/verify%s is judged as /verify, and never gets a static file',
    async (path) => {
      expect((await gateway.browser().open(`/auth/verify${path}`)).status).toBe(401);
      expect((await alice.open(`/auth/verify${path}`)).headers).toHaveProperty('x-auth-user');
    },
  );

  test('a question to a misspelt route gets no fallback page', async () => {
    for (const headers of [{ 'x-forwarded-method': 'GET' }, { 'x-verify-options': 'kind=api' }])
      expect((await gateway.browser().open('/auth/verfy/x', { headers })).status).toBe(404);
  });

  test('a signed-out page load goes to the login and back, and a call gets a 401', async () => {
    const { status, headers } = await ask('lwa_page', '/a%2Fb?c=d', NAVIGATION);
    const returnTo = new URL(headers.location).searchParams.get('return_to');
    expect([status, returnTo]).toEqual([302, `${gateway.baseUrl}/a%2Fb?c=d`]);
    expect((await ask('lwa_page', '/a', FETCH)).status).toBe(401);
    expect((await ask('lwa_api', '/api/a?kind=page&redirect=1', NAVIGATION)).status).toBe(401);
  });

  test('the app gets the identity, whatever the visitor’s query says', async () => {
    const query = '?audience=other&kind=shoes&key=x&roles=';
    const { status, passed } = await ask('lwa_api', `/api/a${query}`, { ...FETCH, cookie });
    expect([status, passed['x-auth-name']]).toEqual([200, 'Alice Example']);
    expect(decodeJwt(passed['x-auth-token']).aud).toBe(gateway.baseUrl);
  });

  test('neither a key in the visitor’s query nor options without the key count', async () => {
    expect(
      (await alice.fetch(`/auth/verify/x?key=${KEY}`)).headers['x-auth-token'],
    ).toBeUndefined();
    const headers = { 'x-verify-key': KEY, 'x-verify-options': 'audience=other' };
    expect((await alice.fetch('/auth/verify/x', { headers })).status).toBe(400);
  });

  test('a link from another site passes, and its form does not', async () => {
    const link = { ...NAVIGATION, 'sec-fetch-site': 'cross-site', cookie };
    expect((await ask('lwa_page', '/a', link)).status).toBe(200);
    expect((await ask('lwa_api', '/api/a', link)).status).toBe(403);
    const headers = { ...link, ...FOREIGN, 'x-forwarded-method': 'GET' };
    expect((await alice.open('/auth/verify/a', { method: 'POST', headers })).status).toBe(403);
  });

  test('a visitor who copies the proxy’s query into their URL lifts no restriction', async () => {
    const headers = { ...FOREIGN, 'x-forwarded-method': 'GET', 'x-forwarded-uri': '/a?kind=api' };
    expect((await alice.open('/auth/verify?kind=api', { headers })).status).toBe(403);
  });
});
