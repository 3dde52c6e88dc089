import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, tempFolder } from '../support/net.js';
import { amazonError, queryOf, read, startWithClient } from './client.js';

const CALLBACK = 'http://127.0.0.1:3000/auth/connect/seller/callback';
const LOGIN_URI = 'http://127.0.0.1:3000/auth/connect/seller/login';
const ADS = 'advertising::campaign_management';
const PARTICIPATIONS = '/sellers/v1/marketplaceParticipations';
const DAY = 24 * 60 * 60 * 1000;

async function start(options?) {
  const time = { now: Date.now() };
  const { emulator, client } = await startWithClient({ clock: () => time.now, ...options });
  const { applicationId, clientId, clientSecret } = emulator.sellerApp;
  const own = { client_id: clientId, client_secret: clientSecret };
  const app = {
    consentUrl: (params?) =>
      `${emulator.url}/apps/authorize/consent?${new URLSearchParams({ application_id: applicationId, state: 'xyz', redirect_uri: CALLBACK, ...params })}`,
    confirmUrl(loginUrl, params?) {
      const { amazon_callback_uri, amazon_state } = queryOf(loginUrl);
      return `${amazon_callback_uri}?${new URLSearchParams({ amazon_state, state: 'second', redirect_uri: CALLBACK, ...params })}`;
    },
    exchange: (back, params?) =>
      client.exchange(queryOf(back).spapi_oauth_code, {
        ...own,
        redirect_uri: CALLBACK,
        ...params,
      }),
    refresh: (token, params?) => client.refresh(token, { ...own, ...params }),
    grantless: (scope, params?) =>
      client.token({ grant_type: 'client_credentials', scope, ...own, ...params }),
    connect: async (seller?) =>
      (await app.exchange(await emulator.authorize(app.consentUrl(), { seller }))).body,
    call: (url, token, init?) =>
      read(fetch(url, { headers: { 'x-amz-access-token': token }, ...init })),
  };
  return { emulator, client, app, time };
}

const denied = (details) => ({
  status: 403,
  body: { errors: [{ code: 'Unauthorized', message: expect.any(String), details }] },
});

describe('a seller consents', () => {
  test('directly, and the token works in their region only', async () => {
    const { emulator, app } = await start();
    const back = await emulator.authorize(app.consentUrl(), { seller: 'nordlicht' });
    expect(back.split('?')[0]).toBe(CALLBACK);
    expect(queryOf(back)).toEqual({
      state: 'xyz',
      selling_partner_id: emulator.sellers[2].id,
      spapi_oauth_code: expect.any(String),
    });
    const { access_token } = (await app.exchange(back)).body;
    const { body } = await app.call(emulator.apiUrls.eu + PARTICIPATIONS, access_token);
    expect(body.payload.map((one) => one.marketplace.countryCode)).toEqual(['DE', 'FR', 'GB']);
    expect(await app.call(emulator.apiUrls.na + PARTICIPATIONS, access_token)).toMatchObject(
      denied(''),
    );
    expect(await app.exchange(back)).toMatchObject(amazonError(400, 'invalid_grant'));
  });

  test('through the login URI, which is not told the state', async () => {
    const { emulator, app } = await start();
    const login = await emulator.authorize(app.consentUrl({ version: 'beta' }), {
      seller: 'globex',
      viaLoginUri: true,
    });
    expect(login.split('?')[0]).toBe(LOGIN_URI);
    expect(queryOf(login)).toEqual({
      amazon_callback_uri: `${emulator.url}/apps/authorize/confirm/${emulator.sellerApp.applicationId}`,
      amazon_state: expect.stringMatching(/^[\w-]{199}=$/),
      selling_partner_id: emulator.sellers[1].id,
      version: 'beta',
    });
    const back = await emulator.authorize(app.confirmUrl(login));
    expect(queryOf(back)).toMatchObject({
      state: 'second',
      selling_partner_id: emulator.sellers[1].id,
    });
    expect((await app.exchange(back)).status).toBe(200);
  });

  test('from the Appstore, where amazon_state must come back unchanged and in time', async () => {
    const { emulator, app, time } = await start();
    await expect(emulator.openAppstore()).rejects.toThrow('knows no login URI');
    await expect(emulator.openAppstore({ loginUri: 'https://example.com/' })).rejects.toThrow(
      'not this app',
    );
    const login = await emulator.openAppstore({ seller: 'sakura', loginUri: LOGIN_URI });
    const confirm = app.confirmUrl(login);
    for (const wrong of [confirm.replace('%3D', ''), confirm.replace('solution.0', 'solution.1')]) {
      await expect(emulator.authorize(wrong)).rejects.toThrow('amazon_state');
    }
    expect((await app.exchange(await emulator.authorize(confirm))).status).toBe(200);
    time.now += 10 * 60_000;
    await expect(emulator.authorize(confirm)).rejects.toThrow('amazon_state');
  });

  test('or cancels, and the app hears nothing', async () => {
    const { emulator, app } = await start();
    expect(await emulator.authorize(app.consentUrl(), { cancel: true })).toBe(
      `${emulator.url}/apps/manage`,
    );
  });

  test('and the exchange may leave out redirect_uri, but not change it', async () => {
    const { emulator, app } = await start();
    const exchange = async (redirect_uri) =>
      app.exchange(await emulator.authorize(app.consentUrl()), { redirect_uri });
    expect((await exchange(undefined)).status).toBe(200);
    expect(await exchange(`${CALLBACK}/`)).toMatchObject(amazonError(400, 'invalid_grant'));
  });
});

describe('seller apps', () => {
  test('any app will do until one is registered, and its first secret is its own', async () => {
    const { emulator, app, client } = await start();
    const mine = { client_id: 'mine', client_secret: 'first' };
    const back = await emulator.authorize(
      app.consentUrl({ application_id: 'amzn1.sp.solution.x' }),
    );
    const { refresh_token } = (await app.exchange(back, mine)).body;
    expect((await app.refresh(refresh_token, mine)).status).toBe(200);
    expect(await app.refresh(refresh_token, { ...mine, client_secret: 'second' })).toMatchObject(
      amazonError(401, 'invalid_client'),
    );
    expect(await app.refresh((await client.login()).refresh_token, mine)).toMatchObject(
      amazonError(400, 'invalid_grant'),
    );
  });

  test.each([
    [{ version: 'live' }, 'MD1000'],
    [{ redirect_uri: `${CALLBACK}/` }, 'MD5101'],
    [{ redirect_uri: `${CALLBACK}#top` }, 'MD5110'],
    [{ application_id: 'amzn1.sp.solution.other' }, 'is no application id'],
  ])('a registered draft refuses %j', async (params, message) => {
    const { emulator, app } = await start({
      sellerApps: [{ draft: true, redirectUris: [CALLBACK] }],
    });
    await expect(
      emulator.authorize(app.consentUrl({ version: 'beta', ...params })),
    ).rejects.toThrow(message);
  });

  test('a registered app goes through its login URI, and its tokens are its own', async () => {
    const { emulator, app, client } = await start();
    emulator.addSellerApp({ draft: true, redirectUris: [CALLBACK], loginUri: `${LOGIN_URI}2` });
    const login = await emulator.authorize(app.consentUrl({ version: 'beta' }));
    expect(login.split('?')[0]).toBe(`${LOGIN_URI}2`);
    await expect(emulator.authorize(app.confirmUrl(login))).rejects.toThrow('MD1000');
    const back = await emulator.authorize(app.confirmUrl(login, { version: 'beta' }));
    expect(await app.exchange(back, { client_id: 'new' })).toMatchObject(
      amazonError(401, 'invalid_client'),
    );
    const { refresh_token } = (await app.exchange(back)).body;
    expect(await client.refresh(refresh_token)).toMatchObject(amazonError(400, 'invalid_grant'));
    expect(
      await client.token({
        grant_type: 'client_credentials',
        scope: 'sellingpartnerapi::notifications',
      }),
    ).toMatchObject(amazonError(400, 'invalid_scope'));
    emulator.setClientSecret('rotated', emulator.sellerApp.clientId);
    expect(await app.refresh(refresh_token)).toMatchObject(amazonError(401, 'invalid_client'));
  });

  test.each([
    [{ sellers: [] }, 'list of sellers is empty'],
    [{ sellers: [{ countries: ['US', 'DE'] }] }, 'one region'],
    [{ sellers: [{ key: 'a' }, { key: 'a' }] }, 'repeated'],
    [{ customers: [{ advertisesIn: ['XX'] }] }, 'no marketplace "XX"'],
    [{ sellerApps: [{ applicationId: 'app' }] }, 'not an application id'],
    [{ sellerApps: [{ loginUri: 'http://example.com/' }] }, 'cannot be a login URI'],
  ])('%j is refused at the start', async (options, message) => {
    await expect(start(options)).rejects.toThrow(message);
  });
});

describe('a consent ends', () => {
  test('when its seller withdraws it, and no other does', async () => {
    const { emulator, app } = await start();
    const [acme, globex] = [await app.connect('acme'), await app.connect('globex')];
    const applicationId = 'amzn1.sp.solution.other';
    const otherApp = emulator.issueRefreshToken({ seller: 'acme', applicationId });
    emulator.withdrawSellerConsent('acme', emulator.sellerApp.applicationId);
    expect(await app.refresh(acme.refresh_token)).toMatchObject(amazonError(400, 'invalid_grant'));
    expect(await app.call(emulator.url + PARTICIPATIONS, acme.access_token)).toMatchObject(
      denied(expect.stringContaining('revoked')),
    );
    for (const token of [globex.refresh_token, otherApp, (await app.connect()).refresh_token]) {
      expect((await app.refresh(token)).status).toBe(200);
    }
  });

  test('and after a restart its token is a dead grant, not a wrong client', async () => {
    const grantsFile = join(tempFolder(), 'grants');
    const mine = { client_id: 'mine', client_secret: 'first' };
    const before = await start({ grantsFile });
    const token = before.emulator.issueRefreshToken({ seller: 'acme' });
    before.emulator.withdrawSellerConsent('acme');
    await before.app.refresh(token, mine);
    await eventually(() => expect(existsSync(grantsFile)).toBe(true));
    const { app } = await start({ grantsFile });
    expect(await app.refresh(token, mine)).toMatchObject(amazonError(400, 'invalid_grant'));
  });

  test('after 365 days for sellers and Ads, however it was used, and never for a login', async () => {
    const { emulator, app, client, time } = await start();
    const seller = (await app.connect()).refresh_token;
    const [ads, login] = [ADS, 'profile'].map((scope) => emulator.issueRefreshToken({ scope }));
    const statuses = async () =>
      (await Promise.all([app.refresh(seller), client.refresh(ads), client.refresh(login)])).map(
        ({ status }) => status,
      );
    time.now += 365 * DAY - 1;
    expect(await statuses()).toEqual([200, 200, 200]);
    time.now += 1;
    expect(await statuses()).toEqual([400, 400, 200]);
  });
});

describe('the APIs', () => {
  test('Ads lists the profiles of one region, for a token with its scope and client', async () => {
    const { emulator } = await start();
    const profiles = (url, scope = ADS, clientId = emulator.options.clientId) =>
      read(
        fetch(`${url}/v2/profiles`, {
          headers: {
            authorization: `Bearer ${emulator.issueAccessToken({ scope })}`,
            'amazon-advertising-api-clientid': clientId,
          },
        }),
      );
    const countries = async (url) => (await profiles(url)).body.map((one) => one.countryCode);
    expect(await Promise.all(Object.values(emulator.apiUrls).map(countries))).toEqual([
      ['US', 'CA'],
      ['DE'],
      ['JP'],
    ]);
    const refused = { status: 401, body: { code: 'UNAUTHORIZED', requestId: expect.any(String) } };
    expect(await profiles(emulator.url, 'profile')).toMatchObject(refused);
    expect(await profiles(emulator.url, ADS, 'another')).toMatchObject(refused);
    expect(await read(fetch(`${emulator.url}/v2/profiles`))).toMatchObject(refused);
  });

  test('an expired token is told apart from a wrong one', async () => {
    const { emulator, app, time } = await start();
    const token = emulator.issueAccessToken({ seller: 'acme' });
    time.now += 3600_000;
    expect(await app.call(emulator.url + PARTICIPATIONS, token)).toMatchObject(
      denied(expect.stringMatching(/access token.*expired/)),
    );
  });

  test('a grantless token opens notifications and no account', async () => {
    const { emulator, app } = await start();
    const { body } = await app.grantless('sellingpartnerapi::notifications');
    expect(body.access_token).toMatch(/^Atc\|/);
    expect(body.refresh_token).toBeUndefined();
    const destinations = `${emulator.url}/notifications/v1/destinations`;
    expect((await app.call(destinations, body.access_token)).status).toBe(200);
    expect((await app.call(destinations, (await app.connect()).access_token)).status).toBe(403);
    expect((await app.call(emulator.url + PARTICIPATIONS, body.access_token)).status).toBe(403);
    expect(await app.grantless('profile')).toMatchObject(amazonError(400, 'invalid_scope'));
  });

  test('a restricted data token is good only for what it names', async () => {
    const { emulator, app } = await start();
    const token = emulator.issueAccessToken({ seller: 'acme' });
    const restrict = (restrictedResources) =>
      app.call(`${emulator.apiUrls.na}/tokens/2021-03-01/restrictedDataToken`, token, {
        method: 'POST',
        body: JSON.stringify({ restrictedResources }),
      });
    const statusWith = async (path) => {
      const { restrictedDataToken } = (await restrict([{ method: 'GET', path }])).body;
      expect(restrictedDataToken).toMatch(/^Atz\.sprdt\|/);
      return (await app.call(emulator.url + PARTICIPATIONS, restrictedDataToken)).status;
    };
    expect(await statusWith(PARTICIPATIONS)).toBe(200);
    expect(await statusWith('/orders/v0/orders')).toBe(403);
    for (const bad of [[], [null], 'all']) expect((await restrict(bad)).status).toBe(400);
  });
});

test('a gate holds one response until it is released, and lets the next request by', async () => {
  const { emulator, client } = await start();
  const token = emulator.issueRefreshToken();
  const gate = emulator.hold('token');
  const order = [];
  const held = client.refresh(token).then(({ status }) => order.push(`held ${status}`));
  await gate.arrived;
  emulator.withdrawConsent('alice');
  order.push(`next ${(await client.refresh(token)).status}`);
  gate.release();
  await held;
  expect(order).toEqual(['next 400', 'held 200']);
});
