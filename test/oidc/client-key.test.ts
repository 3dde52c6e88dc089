import { generateKeyPairSync } from 'node:crypto';
import { decodeJwt, jwtVerify } from 'jose';
import { only, problemsOf } from '../settings/support.js';
import { startWithScriptedProvider } from './scripted-provider.js';

const RSA = generateKeyPairSync('rsa', { modulusLength: 2048 });
const curve = (namedCurve) => generateKeyPairSync('ec', { namedCurve });
const pem = (type, more?) => (keys) => keys.privateKey.export({ format: 'pem', type, ...more });
const jwk = (more?) => (keys) =>
  JSON.stringify({ ...keys.privateKey.export({ format: 'jwk' }), ...more });
const oneLine = (keys) => pem('pkcs8')(keys).replaceAll('\n', '\\n');

function startWithKey(privateKey, { metadata, ...script } = {}, oidc?) {
  const methods = { token_endpoint_auth_methods_supported: ['private_key_jwt'] };
  return startWithScriptedProvider(
    { metadata: { ...methods, ...metadata }, ...script },
    { clientSecret: undefined, oidc: { privateKey, ...oidc } },
  );
}

describe('private_key_jwt', () => {
  test.each([
    [{ alg: 'RS256' }, RSA, pem('pkcs1'), undefined],
    [{ alg: 'PS256' }, RSA, oneLine, ['ES256', 'PS256']],
    [{ alg: 'PS512', kid: 'k1' }, RSA, jwk({ alg: 'PS512', kid: 'k1' }), undefined],
    [{ alg: 'ES256' }, curve('P-256'), pem('sec1'), undefined],
    [{ alg: 'ES512' }, curve('P-521'), jwk(), undefined],
    [{ alg: 'EdDSA' }, generateKeyPairSync('ed25519'), pem('pkcs8'), undefined],
  ])(
    'the key signs an assertion for the issuer, headed %j',
    async (header, keys, write, offered) => {
      const metadata = { token_endpoint_auth_signing_alg_values_supported: offered };
      const app = await startWithKey(write(keys), { metadata });
      await app.signedIn();
      const [{ params, headers }] = app.provider.requestsTo('/token');
      const checks = { issuer: 'shop', subject: 'shop', audience: app.provider.url };
      const { protectedHeader } = await jwtVerify(params.client_assertion, keys.publicKey, checks);
      expect(protectedHeader).toEqual(header);
      expect([params.client_secret, headers.authorization]).toEqual([undefined, undefined]);
    },
  );

  test('a provider that refuses the issuer as audience gets the URL that is called, and no other', async () => {
    const audienceOf = (params) => new URL(decodeJwt(params.client_assertion).aud).pathname;
    const picky = (req, res, next) =>
      audienceOf(req.body) === req.path
        ? next()
        : res.status(401).json({ error: 'invalid_client' });
    const app = await startWithKey(jwk()(RSA), {
      overrides: { '/token': picky, '/revoke': picky },
    });
    await app.signedIn();
    await (await app.signedIn()).fetch('/auth/logout', { method: 'POST' });
    await app.auth.close();
    const sentTo = (path) => app.provider.requestsTo(path).map(({ params }) => audienceOf(params));
    expect(sentTo('/token')).toEqual(['/', '/token', '/token']);
    expect(sentTo('/revoke')).toEqual(['/', '/revoke']);
  });

  test('a key that the provider refuses is named in the log, not a secret', async () => {
    const refuse = (_req, res) => res.status(401).json({ error: 'invalid_client' });
    const app = await startWithKey(jwk()(RSA), { overrides: { '/token': refuse } });
    expect((await app.tryLogin()).response.status).toBe(503);
    expect(app.logger.events('login_failed')).toMatchObject([
      { level: 'error', reason: expect.stringContaining('LWA_OIDC_PRIVATE_KEY') },
    ]);
  });

  test.each([
    [/is the public half/, RSA.publicKey.export({ format: 'pem', type: 'spki' })],
    [/is the public half/, JSON.stringify(RSA.publicKey.export({ format: 'jwk' }))],
    [/has a passphrase/, pem('pkcs8', { cipher: 'aes-128-cbc', passphrase: 'open' })(RSA)],
    [/is a key set/, `{"keys":[${jwk()(RSA)}]}`],
    [/has 1024 bits/, jwk()(generateKeyPairSync('rsa', { modulusLength: 1024 }))],
    [/must be an RSA/, pem('pkcs8')(generateKeyPairSync('x25519'))],
    [/has an alg/, jwk({ alg: 'HS256' })(RSA)],
    [/is no private key/, jwk()(RSA).slice(0, -9)],
    [/is no private key/, './client-key.pem'],
  ])('start-up says that a key %s, and does not quote it', (reason, key) => {
    const env = { LWA_OIDC_ISSUER: 'https://id.example.com', LWA_OIDC_PRIVATE_KEY: key };
    const problems = problemsOf({ env });
    expect(problems).toEqual(only(reason));
    expect(problems[0]).toMatch(/^LWA_OIDC_PRIVATE_KEY/);
    expect(problems[0]).not.toMatch(/[\w+/-]{30}/);
  });
});

test.each([
  ['LWA_OIDC_PAR', { par: true }, {}],
  ['LWA_OIDC_PAR', { par: true }, { pushed_authorization_request_endpoint: 'ftp://127.0.0.1/par' }],
  ['LWA_OIDC_DPOP', { dpop: true }, { dpop_signing_alg_values_supported: ['PS256'] }],
  ['LWA_OIDC_PRIVATE_KEY', {}, { token_endpoint_auth_methods_supported: ['client_secret_post'] }],
])('no login begins if the provider cannot do what %s asks', async (name, oidc, metadata) => {
  const app = await startWithKey(jwk()(RSA), { metadata }, oidc);
  expect((await app.browser().open('/auth/login')).status).toBe(503);
  expect(app.logger.events('login_failed')[0].reason).toContain(`Check ${name}.`);
});

test('PAR is used with a secret too, only when asked for, and its outage is a 503', async () => {
  for (const par of [false, true]) {
    const pushed = (_req, res) => res.status(201).json({ request_uri: 'urn:one', expires_in: 60 });
    const app = await startWithScriptedProvider(
      { overrides: { '/par': pushed } },
      { oidc: { par } },
    );
    app.provider.metadata = { pushed_authorization_request_endpoint: `${app.provider.url}/par` };
    const { location } = await app.browser().open('/auth/login');
    expect([/request_uri=/.test(location), /state=/.test(location)]).toEqual([par, !par]);
    const sent = { client_secret: expect.any(String), code_challenge_method: 'S256' };
    expect(app.provider.requestsTo('/par')).toMatchObject(par ? [{ params: sent }] : []);
    app.provider.overrides['/par'] = (_req, res) => res.sendStatus(500);
    expect((await app.browser().open('/auth/login')).status).toBe(par ? 503 : 302);
  }
});
