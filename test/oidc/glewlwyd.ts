// Debian's glewlwyd, an OpenID provider in C that shares no code or author with openid-client.
import { execFileSync } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { chownSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { HttpBrowser, send } from '../support/http-browser.js';
import { freePort, tempFolder } from '../support/net.js';
import { NOBODY, supervise } from '../support/servers.js';

const SCHEMA = '/usr/share/dbconfig-common/data/glewlwyd/install/sqlite3';
/** The schema creates this account in the test's own database. */
const ADMIN = { username: 'admin', password: 'password' };
const ALICE = { username: 'alice', password: 'a password for the tests' };

const configuration = (folder, port) => `
  port=${port}
  bind_address="127.0.0.1"
  external_url="http://127.0.0.1:${port}"
  login_url="login.html"
  api_prefix="api"
  log_mode="console"
  log_level="INFO"
  cookie_secure=0
  session_key="glewlwyd"
  admin_scope="g_admin"
  profile_scope="g_profile"
  user_module_path="/usr/lib/glewlwyd/user"
  client_module_path="/usr/lib/glewlwyd/client"
  user_auth_scheme_module_path="/usr/lib/glewlwyd/scheme"
  plugin_module_path="/usr/lib/glewlwyd/plugin"
  hash_algorithm="SHA512"
  database={ type="sqlite3"; path="${folder}/glewlwyd.db"; };
`;

async function startServer() {
  const [folder, port] = [tempFolder(), await freePort()];
  const [database, file] = ['glewlwyd.db', 'glewlwyd.conf'].map((name) => join(folder, name));
  const input = `PRAGMA synchronous = OFF;\n${readFileSync(SCHEMA, 'utf8')}`;
  execFileSync('sqlite3', [database], { input });
  writeFileSync(file, configuration(folder, port));
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;
  if (user) [folder, database, file].forEach((path) => chownSync(path, NOBODY, NOBODY));
  const url = `http://127.0.0.1:${port}`;
  await supervise('glewlwyd', [`--config-file=${file}`], {
    ...user,
    ready: () => send(`${url}/config`),
  });
  return url;
}

/** Calls the API that its own pages call, as one signed-in account. */
async function signInAt(url, account) {
  const browser = new HttpBrowser({ baseUrl: url });
  const call = async (path, json, method = 'POST') => {
    const { status, text } = await browser.request(`/api${path}`, { json, method });
    if (status !== 200) throw new Error(`glewlwyd refused ${path} with ${status}: ${text}`);
  };
  await call('/auth/', account);
  return { browser, call };
}

/** A provider with one user, Alice. `parameters` add to those of its OpenID plugin. */
export async function startGlewlwyd(parameters = {}) {
  const url = await startServer();
  const issuer = `${url}/api/oidc`;
  const admin = await signInAt(url, ADMIN);
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const key = { ...privateKey.export({ format: 'jwk' }), kid: 'one', alg: 'RS256' };
  await admin.call('/mod/plugin/', {
    module: 'oidc',
    name: 'oidc',
    parameters: {
      iss: issuer,
      'jwks-private': JSON.stringify({ keys: [key] }),
      'default-kid': 'one',
      'jwks-show': true,
      'access-token-duration': 3600,
      'refresh-token-duration': 86_400,
      'code-duration': 600,
      'refresh-token-one-use': 'always',
      'auth-type-code-enabled': true,
      'auth-type-refresh-enabled': true,
      'allowed-scope': ['openid'],
      'subject-type': 'public',
      'name-claim': 'mandatory',
      'email-claim': 'mandatory',
      'pkce-allowed': true,
      'pkce-required': true,
      'introspection-revocation-allowed': true,
      'introspection-revocation-allow-target-client': true,
      ...parameters,
    },
  });
  const profile = { name: 'Alice Example', email: 'alice@example.com' };
  await admin.call('/user/', { ...ALICE, ...profile, scope: ['openid', 'g_profile'] });
  return {
    url,
    issuer,
    register: (client) =>
      admin.call('/client/', {
        confidential: true,
        authorization_type: ['code', 'refresh_token'],
        ...client,
      }),
    /** Does what its login page does: signs Alice in, consents, and continues. */
    async authorize(address) {
      const { browser, call } = await signInAt(url, ALICE);
      const page = new URL((await browser.open(address)).location).searchParams;
      await call(`/auth/grant/${page.get('client_id')}`, { scope: page.get('scope') }, 'PUT');
      return (await browser.open(`${page.get('callback_url')}&g_continue`)).location;
    },
  };
}
