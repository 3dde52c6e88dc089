// Finds the settings that are each valid but cannot work together.
import { isLoopback } from '../core/util/network.js';
import { loadTldts } from '../core/util/on-demand.cjs';
import type { Connectors } from './connectors.js';
import { MAKE_SECRET } from './parsers/credentials.js';
import { type Providers, scopeOf } from './providers.js';
import type { Route } from './routes.js';
import type { Root, SettingKey } from './settings.js';

const SEEN_BY_OTHERS: SettingKey[] = ['clientId', 'clientSecret', 'verifyKey'];

/** The settings after each was read alone. A value that had a problem is undefined. */
interface Draft extends Root {
  readonly providers: Providers;
  readonly connectors: Connectors;
  readonly routes: readonly Route[];
}

/** Checks what holds for middleware and for the commands alike. */
export function checkTogether(draft: Draft): void {
  const [first, ...further] = draft.providers;
  const scope = first ? scopeOf(first[1]) : [];
  const furtherIds = further.map(([id]) => id);
  if (!draft.has('oidc.issuer')) checkAmazonUsers(draft, scope, furtherIds);
  const sites = draft.values.baseUrl?.map((each) => new URL(each));
  if (sites) checkSites(draft, sites);
  checkSecrets(draft);
  checkScopes(draft, scope, furtherIds);
  checkRoutes(draft);
}

function checkAmazonUsers(root: Root, scope: readonly string[], furtherIds: string[]): void {
  const { values, has, nameOf, refuse, warn } = root;
  const users = (values['allow.users'] ?? []).filter(
    (user) => !furtherIds.some((id) => user.startsWith(`${id}:`)),
  );
  const ids = users.filter((user) => !user.includes('@'));
  // The emulator's users may have any id.
  if (!has('endpointUrl') && ids.some((id) => !id.startsWith('amzn1.account.'))) {
    const fix = 'Write a domain as @domain.';
    refuse('allow.users', `has an entry that is no Amazon user id, so it matches nobody. ${fix}`);
  }
  if (ids.length < users.length && !scope.includes('profile')) {
    const cause = 'has e-mail addresses, which Amazon gives only for the profile scope';
    warn('allow.users', `${cause}. Add it to ${nameOf('scope')}.`);
  }
}

function checkSites({ values, refuse, warn }: Root, sites: URL[]): void {
  const { basePath, allowedOrigins = [], 'cookie.domain': domain } = values;
  if (values['cookie.prefix'] === false && sites.some(({ protocol }) => protocol === 'https:')) {
    warn(
      'cookie.prefix',
      `is false, so ${domain ? '' : 'a sibling subdomain or '}a plain http page can plant a session cookie, and sign a visitor in to somebody else's account. Remove it unless your host passes on only one cookie name.`,
    );
  }
  if (basePath && sites.some(({ pathname }) => pathname.endsWith(`${basePath}/callback`))) {
    refuse('baseUrl', `is the return URL. Leave out ${basePath}/callback.`);
  }
  const hosts = sites.map(({ hostname }) => hostname);
  const repeated = hosts.find((host, index) => hosts.indexOf(host) < index);
  const reason = 'The host name picks the URL and holds the cookie, whatever the port or path';
  if (repeated) refuse('baseUrl', `has ${repeated} twice. ${reason}. Keep one.`);
  const objection = domain && objectionToDomain(domain, hosts);
  if (objection) refuse('cookie.domain', objection);
  for (const origin of allowedOrigins) {
    if (sites.some((own) => isSameSite(new URL(origin), own))) continue;
    warn(
      'allowedOrigins',
      `has ${origin}, which is another site than ${sites.map((own) => own.origin).join(' and ')}. Browsers send no cookie from there, so its pages are always signed out. Serve both from one site, such as app.example.com and auth.example.com.`,
    );
  }
}

function objectionToDomain(domain: string, [first, ...others]: string[]): string | undefined {
  const isCovered = (host = ''): boolean => `.${host}`.endsWith(`.${domain}`);
  const rival = others.find(isCovered);
  if (!isCovered(first)) {
    return rival
      ? `is for the first base URL, and covers ${rival} instead. List that one first.`
      : `does not cover ${first}, so browsers would drop the cookie. Use that host or a parent.`;
  }
  if (domain !== first && domainOf(domain) === null) {
    return 'is a public suffix, so browsers would drop the cookie. Use a domain of your own.';
  }
  if (!rival) return undefined;
  return `covers both ${first} and ${rival}, which each have a cookie of their own. Remove it, or list only one of them.`;
}

/** Browsers keep a cookie within one site: a scheme, and a domain just below a public suffix. */
function isSameSite({ protocol, hostname }: URL, own: URL): boolean {
  if (protocol !== own.protocol) return false;
  return hostname === own.hostname || (domainOf(hostname) ?? hostname) === domainOf(own.hostname);
}

function domainOf(host: string): string | null {
  return loadTldts().getDomain(host, { allowPrivateDomains: true });
}

/** Refuses `key` for each of `others` that has a value in common with it. Either may be a list. */
function mustDiffer(root: Root, key: SettingKey, others: SettingKey[], fix: string): void {
  const own = [root.values[key]].flat().filter(Boolean);
  for (const other of others.filter((each) => each !== key)) {
    const isShared = [root.values[other]].flat().some((value) => own.includes(value));
    if (isShared) root.refuse(key, `is the same as ${root.nameOf(other)}${fix}`);
  }
}

function checkSecrets(root: Root): void {
  const { values, has, nameOf, refuse } = root;
  const fix = ', which others get to see. Give it a value of its own.';
  mustDiffer(root, 'sessionSecret', SEEN_BY_OTHERS, fix);
  if (values.retiredSecrets?.some((secret) => values.sessionSecret?.includes(secret))) {
    const cause = `has a secret that is also in ${nameOf('sessionSecret')}`;
    refuse('retiredSecrets', `${cause}, where it still opens cookies. Remove it there.`);
  }
  // A hook that is not signed could be called by anyone.
  for (const key of ['loginHookUrl', 'webhookUrl'] as const) {
    if (values[key] && !has('webhookSecret')) {
      refuse(key, `needs ${nameOf('webhookSecret')}, to sign with. Set that too.`);
    }
  }
}

function checkScopes(draft: Draft, defaultScope: readonly string[], furtherIds: string[]): void {
  const { values, routes, nameOf, issues } = draft;
  const { allowedScopes } = values;
  if (allowedScopes === undefined) return;
  const check = (name: string, scope: readonly string[] = []): void => {
    const missing = scope.filter((one) => !allowedScopes.includes(one)).join(', ');
    if (missing) {
      issues.refuse(name, `has ${missing}, which ${nameOf('allowedScopes')} lacks. Add it there.`);
    }
  };
  check(nameOf('scope'), defaultScope);
  check(nameOf('optionalScopes'), values.optionalScopes);
  for (const route of routes) {
    const { provider = '', scope } = route.values;
    if (!furtherIds.includes(provider)) check(route.nameOf('scope'), scope);
  }
}

function checkRoutes({ values, routes, connectors, has, nameOf }: Draft): void {
  const basePath = values.basePath?.toLowerCase();
  const namesByPath = new Map<string, string>();
  for (const route of routes) {
    const { connector } = route.values;
    if (connector !== undefined && !connectors.has(connector)) {
      route.refuse('connector', 'names no member of connectors. Add it there.');
    }
    // Express matches paths without regard to case.
    const path = route.values.path?.toLowerCase();
    if (path === undefined) continue;
    const rival = namesByPath.get(path);
    namesByPath.set(path, route.nameOf('path'));
    if (rival) route.refuse('path', `takes ${path || '/'}, and so does ${rival}. Keep one.`);
    if (basePath !== undefined && `${path}/`.startsWith(`${basePath}/`)) {
      route.refuse('path', `is under ${basePath}. Move it, or change ${nameOf('basePath')}.`);
    }
    if (path === '' && has('staticDir')) {
      route.refuse('path', `takes every path, and so does ${nameOf('staticDir')}. Keep one.`);
    }
  }
}

/** Checks what only matters when the gateway is a server of its own. */
export function checkService(root: Root): void {
  const { values, has, nameOf, refuse, warn } = root;
  if ((values.workers ?? 1) > 1 && values.store?.location === 'memory:') {
    const fix = `Give ${nameOf('store')} a folder or URL.`;
    refuse('workers', `is more than 1, and processes cannot share memory:. ${fix}`);
  }
  mustDiffer(root, 'metricsPort', ['port'], '. Pick another.');
  mustDiffer(root, 'adminPort', ['port', 'metricsPort'], '. Pick another.');

  const keys = (['adminKey', 'connectionsKey'] as const).filter(has);
  if (!has('adminPort')) {
    for (const key of keys) warn(key, `does nothing until ${nameOf('adminPort')} is set.`);
    return;
  }
  if (keys.length === 0) {
    refuse('adminPort', `needs ${nameOf('adminKey')}. Make one with: ${MAKE_SECRET}`);
  }
  const secrets: SettingKey[] = ['sessionSecret', ...SEEN_BY_OTHERS, 'adminKey'];
  for (const key of keys) mustDiffer(root, key, secrets, '. Give it a value of its own.');
  if (values.adminHost !== undefined && !isLoopback(values.adminHost)) {
    const fix = 'Keep its port on a private network.';
    warn('adminHost', `is not loopback, and the admin API is plain http. ${fix}`);
  }
}
