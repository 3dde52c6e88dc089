// The npm package oidc-provider, and a customer who can use its login pages over plain HTTP.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import Provider from 'oidc-provider';
import { CookieJar } from 'tough-cookie';
import { shopRoutes, startApp } from '../support/app.js';
import { send } from '../support/http-browser.js';
import { listen } from '../support/net.js';

export const CLIENT = {
  clientId: 'shop-1.web',
  clientSecret: 'a secret+with:odd%signs/and_more-0123',
};

function newKey() {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  return { ...privateKey.export({ format: 'jwk' }), kid: randomUUID() };
}
const FIRST_KEY = newKey();

const page = (body) =>
  `<!doctype html><title>Provider</title><link rel="icon" href="data:,">${body}`;

/** Records that outlive a restart of the provider, as a database's would. */
function adapterOver(records) {
  return (kind) => {
    const where = (field, value) => [...records].filter(([, record]) => record[field] === value);
    return {
      upsert: async (id, record) => void records.set(`${kind} ${id}`, record),
      find: async (id) => records.get(`${kind} ${id}`),
      findByUid: async (uid) => where('uid', uid).find(([key]) => key.startsWith(kind))?.[1],
      consume: async (id) => void (records.get(`${kind} ${id}`).consumed = Date.now() / 1000),
      destroy: async (id) => void records.delete(`${kind} ${id}`),
      revokeByGrantId: async (id) => where('grantId', id).forEach(([key]) => records.delete(key)),
    };
  };
}

export class RealProvider {
  records = new Map();
  keys = [FIRST_KEY];
  /** The calls to the token and revocation endpoints. */
  calls = [];
  /** Every code and token that it has issued, and the client secret. */
  secrets = [CLIENT.clientSecret];
  /** How each back-channel logout went. */
  notices = [];
  /** What the accounts say of themselves, over the defaults. */
  claims = {};
  isDown = false;

  constructor(configuration, client) {
    Object.assign(this, { configuration, client });
  }

  /** `localhost` is another site than 127.0.0.1, where the gateway is. */
  async listen() {
    const { port } = await listen((req, res) => {
      if (this.isDown) req.socket.destroy();
      else if (req.url.startsWith('/interaction/')) void this.#interact(req, res);
      else void this.handle(req, res);
    });
    this.url = `http://localhost:${port}`;
  }

  /** Starts, or starts again with the same records, with a client for the gateway at `baseUrl`. */
  start(baseUrl = this.baseUrl, pathSuffix = '') {
    this.baseUrl = baseUrl;
    const logoutUri = `${baseUrl}/auth/backchannel-logout${pathSuffix}`;
    const { features, ...configuration } = this.configuration ?? {};
    const provider = new Provider(this.url, {
      adapter: adapterOver(this.records),
      jwks: { keys: this.keys },
      cookies: { keys: ['a key for the tests'] },
      clients: [
        {
          client_id: CLIENT.clientId,
          client_secret: CLIENT.clientSecret,
          grant_types: ['authorization_code', 'refresh_token'],
          redirect_uris: [`${baseUrl}/auth/callback${pathSuffix}`],
          post_logout_redirect_uris: [`${baseUrl}/`],
          backchannel_logout_uri: logoutUri,
          backchannel_logout_session_required: true,
          ...this.client,
        },
      ],
      claims: { profile: ['name'], email: ['email', 'email_verified'], address: ['address'] },
      findAccount: (_ctx, sub) => ({
        accountId: sub,
        claims: () => ({
          ...{ sub, name: `Customer ${sub}`, email: `${sub}@example.com`, email_verified: true },
          ...this.claims,
        }),
      }),
      features: {
        devInteractions: { enabled: false },
        revocation: { enabled: true, allowedPolicy: () => true },
        backchannelLogout: { enabled: true },
        rpInitiatedLogout: {
          logoutSource(ctx, form) {
            const button = '<button form="op.logoutForm" name="logout" value="yes">Yes</button>';
            ctx.body = page(form + button);
          },
          postLogoutSuccessSource: (ctx) => void (ctx.body = page('<h1>Goodbye</h1>')),
        },
        ...features,
      },
      renderError: (ctx, error) => void (ctx.body = JSON.stringify(error)),
      pkce: { required: () => true },
      issueRefreshToken: () => true,
      rotateRefreshToken: true,
      ttl: Object.fromEntries(
        ['AccessToken', 'IdToken', 'RefreshToken', 'Grant', 'Interaction', 'Session'].map(
          (kind) => [kind, 3600],
        ),
      ),
      // By default it calls no loopback address. This one may call the test's gateway, and no other.
      fetch(url, { method, headers, body }) {
        expect(url).toBe(logoutUri);
        return fetch(url, { method, headers, body });
      },
      ...configuration,
    });
    provider.use((ctx, next) => next().then(() => this.#record(ctx)));
    provider.on('backchannel.success', () => this.notices.push('accepted'));
    provider.on('backchannel.error', (_ctx, error) => this.notices.push(error.message));
    provider.on('authorization.success', (_ctx, { code }) => this.secrets.push(code));
    this.provider = provider;
    this.handle = provider.callback();
  }

  /** Signs with a new key from now on, and withdraws the old one. */
  rotateKey() {
    this.keys = [newKey()];
    this.start();
  }

  callsOf(kind) {
    return this.calls.filter((call) => call.kind === kind);
  }

  #record({ oidc, status, body, headers }) {
    if (oidc?.route !== 'token' && oidc?.route !== 'revocation') return;
    const method = headers.authorization ? 'client_secret_basic' : 'client_secret_post';
    const kind = oidc.params.grant_type ?? oidc.route;
    this.calls.push({ kind, method, status, sent: { ...oidc.params }, answer: body });
    this.secrets.push(...[body?.access_token, body?.refresh_token, body?.id_token].filter(Boolean));
  }

  /** One form serves for the login and for the consent. */
  async #interact(req, res) {
    const { provider } = this;
    const { params } = await provider.interactionDetails(req, res);
    if (req.method === 'GET') {
      const form = `<form method="post"><label>User <input name="user"></label>
        <button>Continue</button><button name="cancel" value="1">Cancel</button></form>`;
      return res.writeHead(200, { 'content-type': 'text/html' }).end(page(form));
    }
    const fields = new URLSearchParams(Buffer.concat(await req.toArray()).toString());
    if (fields.has('cancel'))
      return provider.interactionFinished(req, res, { error: 'access_denied' });
    const accountId = fields.get('user');
    const grant = new provider.Grant({ accountId, clientId: params.client_id });
    grant.addOIDCScope(params.scope);
    const consent = { grantId: await grant.save() };
    return provider.interactionFinished(req, res, { login: { accountId }, consent });
  }

  /** One browser's dealings with the provider, in the shape that `HttpBrowser` wants. */
  visitor() {
    const jar = new CookieJar();
    const step = async (url, form?) => {
      const response = await send(url, {
        ...(form && { method: 'POST', body: new URLSearchParams(form).toString() }),
        headers: {
          cookie: jar.getCookieStringSync(url),
          ...(form && { 'content-type': 'application/x-www-form-urlencoded' }),
        },
      });
      for (const cookie of response.headers['set-cookie'] ?? []) jar.setCookieSync(cookie, url);
      return response;
    };
    return {
      url: this.url,
      authorize: async (address, { customer = 'alice', cancel } = {}) => {
        while (address.startsWith(this.url)) {
          const form = { user: customer, ...(cancel && { cancel }) };
          const response = await step(address, address.includes('/interaction/') && form);
          if (!response.location) throw new Error(`The provider answered: ${response.text}`);
          address = new URL(response.location, address).href;
        }
        return address;
      },
      signOut: async (address = `${this.url}/session/end`) => {
        const { text } = await step(address);
        const [, action, xsrf] = text.match(/action="(.*?)".*?name="xsrf" value="(.*?)"/s);
        return step(action, { xsrf, logout: 'yes' });
      },
    };
  }
}

/** A gateway whose provider is oidc-provider. `configuration` and `client` go to the provider. */
export async function startWithRealProvider(
  { oidc, ...options } = {},
  { configuration, client, routes = shopRoutes } = {},
) {
  const provider = new RealProvider(configuration, client);
  await provider.listen();
  const app = await startApp(
    { ...CLIENT, oidc: { issuer: provider.url, ...oidc }, ...options },
    { emulator: provider, routes },
  );
  provider.start(app.baseUrl);
  const browser = () => app.browser({ emulator: provider.visitor() });
  const signedIn = async (choices?, query?) => {
    const customer = browser();
    await customer.signIn(choices, query);
    return customer;
  };
  return { ...app, provider, browser, signedIn };
}
