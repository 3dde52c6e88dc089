import { generateKeyPairSync } from 'node:crypto';
import { HOUR, startApp } from '../support/app.js';
import { describeWith } from '../support/programs.js';
import { startGlewlwyd } from './glewlwyd.js';

async function start({ oidc, ...options }, client, parameters?) {
  const provider = await startGlewlwyd(parameters);
  const app = await startApp(
    { clientId: 'shop', scope: 'openid', oidc: { issuer: provider.issuer, ...oidc }, ...options },
    { emulator: provider },
  );
  const redirect_uri = [`${app.baseUrl}/auth/callback`];
  await provider.register({ client_id: 'shop', redirect_uri, ...client });
  return app;
}

async function expectWholeSession(app) {
  const browser = app.browser();
  const page = await browser.visit('/orders');
  expect(app.logger.events('login_failed')).toEqual([]);
  expect(page.json.user).toMatchObject({ name: 'Alice Example', email: 'alice@example.com' });
  const ends = new Set();
  for (let round = 0; round < 3; round++) {
    const { status, json } = await browser.fetch('/token');
    expect([status, (await browser.fetch('/auth/profile')).status]).toEqual([200, 200]);
    ends.add(json.end);
    app.clock.advance(HOUR);
  }
  expect(ends.size).toBe(3);
  await browser.fetch('/auth/logout', { method: 'POST' });
  expect(await browser.session()).toMatchObject({ authenticated: false });
  await app.auth.close();
  expect(app.logger.lines.filter(({ event }) => /_failed$|^dpop/.test(event))).toEqual([]);
}

describeWith(['glewlwyd', 'sqlite3'], 'glewlwyd', () => {
  test('signs a user in with a client secret, refreshes and revokes', async () => {
    const clientSecret = 'glewlwyd-client-secret-0123456789';
    const methods = ['client_secret_basic'];
    await expectWholeSession(
      await start(
        { clientSecret },
        { password: clientSecret, token_endpoint_auth_method: methods },
      ),
    );
  });

  test('does so too when it demands private_key_jwt, PAR and DPoP with nonces', async () => {
    const pair = generateKeyPairSync('rsa', { modulusLength: 2048 });
    const jwkOf = (key) => ({ ...key.export({ format: 'jwk' }), kid: 'shop-key', alg: 'RS256' });
    const app = await start(
      { oidc: { privateKey: JSON.stringify(jwkOf(pair.privateKey)), par: true, dpop: true } },
      {
        token_endpoint_auth_method: ['private_key_jwt'],
        jwks: { keys: [jwkOf(pair.publicKey)] },
        dpop_bound_access_tokens: 'yes',
      },
      {
        'request-parameter-allow': true,
        'request-maximum-exp': 3600,
        'client-jwks-parameter': 'jwks',
        'oauth-par-allowed': true,
        'oauth-par-required': true,
        'oauth-par-request_uri-prefix': 'urn:ietf:params:oauth:request_uri:',
        'oauth-par-duration': 90,
        'oauth-dpop-allowed': true,
        'oauth-dpop-iat-duration': 60,
        'oauth-dpop-dpop_bound_access_tokens-property': 'dpop_bound_access_tokens',
        'oauth-dpop-nonce-mandatory': true,
        'oauth-dpop-nonce-counter': 100,
      },
    );
    await expectWholeSession(app);
  });
});
