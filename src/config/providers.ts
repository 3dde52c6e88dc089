// Reads the default provider and the members of `providers` into one list.
import { areAllLoopback } from '../core/util/network.js';
import { type Entry, nest, readMembers, type Section, sectionOf, type Values } from './fields.js';
import { isGoogle, isPlainRemote } from './parsers/network.js';
import { OPENID, PROVIDER, SETTINGS } from './schema.js';
import type { ProviderSettings, Root, SettingKey, Settings } from './settings.js';

type Provider = Section<Values<typeof PROVIDER>>;

/** Each provider as it was written, by id. The default one is first. */
export type Providers = ReadonlyMap<string, Provider>;

export function readProviders(root: Root): Providers {
  const first = defaultProviderOf(root);
  const providers = new Map([[first.has('issuer') ? 'oidc' : 'amazon', first]]);
  checkProvider(first, root);
  checkDefaultProvider(root);
  for (const [id, provider] of readMembers(root, 'providers', PROVIDER)) {
    if (providers.has(id)) {
      root.issues.refuse(`providers.${id}`, 'has the id of the default provider. Give it another.');
    } else providers.set(id, provider);
    checkProvider(provider, root);
    checkFurtherProvider(provider);
  }
  return providers;
}

/** The default provider's settings, which lie at the top and under `oidc`, by a provider's keys. */
function defaultProviderOf({ values, entries, nameOf, issues }: Root): Provider {
  const keyOf = (key: string): SettingKey =>
    (`oidc.${key}` in SETTINGS ? `oidc.${key}` : key) as SettingKey;
  const keys = Object.keys(PROVIDER);
  const own = Object.fromEntries(keys.map((key) => [key, values[keyOf(key)]]));
  const given = new Map([...entries].map(([key, entry]) => [key.replace(/^oidc\./, ''), entry]));
  return sectionOf({ ...own, login: true }, given, (key) => nameOf(keyOf(key)), issues);
}

/** What a login asks for when it names no scope. It is empty if the setting has a problem. */
export function scopeOf({ values, has }: Provider): readonly string[] {
  if (has('scope')) return values.scope ?? [];
  return has('issuer') ? ['openid', 'profile', 'email'] : ['profile'];
}

/** The providers' settings, once none has a problem. */
export function providerSettingsOf(providers: Providers, root: Root): Settings['providers'] {
  return [...providers].map(([id, provider], index) => {
    const values = nest(provider.values as Values<typeof PROVIDER>);
    const isDefault = index === 0;
    const top = isDefault ? root.values : {};
    const { sandbox = false, endpointBrowserUrl = values.endpointUrl } = top;
    const clientSecretFile = secretFileOf(provider.entries.get('clientSecret'));
    const scope = scopeOf(provider);
    return { ...values, id, isDefault, scope, sandbox, endpointBrowserUrl, clientSecretFile };
  }) as [ProviderSettings];
}

export function secretFileOf(entry?: Entry): ProviderSettings['clientSecretFile'] {
  return entry?.secretFile ? { path: entry.secretFile, setting: entry.name } : undefined;
}

/** Refuses `key` if it was given without `other`. */
function needs<Key>({ has, refuse, nameOf }: Section<unknown, Key>, key: Key, other: Key): void {
  if (has(key) && !has(other)) refuse(key, `needs ${nameOf(other)}. Set that too.`);
}

function forAmazonOnly(issuer: string): string {
  return `is for Amazon, and ${issuer} replaces Amazon. Remove one.`;
}

function checkProvider(provider: Provider, root: Root): void {
  const { values, has, nameOf, refuse, warn } = provider;
  for (const key of Object.keys(OPENID) as (keyof typeof OPENID)[]) needs(provider, key, 'issuer');
  needs(provider, 'roles.map', 'roles.claim');
  if (has('issuer') && has('endpointUrl')) refuse('endpointUrl', forAmazonOnly(nameOf('issuer')));
  if (!/^\d+$/.test(values.authorizationParams?.max_age ?? '0')) {
    refuse('authorizationParams', 'must give max_age in whole seconds, such as 300.');
  }
  if (values.authorizationParams?.max_age && isGoogle(values.issuer)) {
    refuse('authorizationParams', 'has max_age, which Google cannot prove. Remove it.');
  }
  if (values.endpointUrl !== undefined && !isLocal(root)) {
    const { origin } = new URL(values.endpointUrl);
    warn('endpointUrl', `sends logins to ${origin}, NOT TO AMAZON. Remove it in production.`);
  }
}

function checkFurtherProvider({ values, has, nameOf, refuse, mustHave }: Provider): void {
  if (has('issuer') && has('region')) refuse('region', forAmazonOnly(nameOf('issuer')));
  if (!has('privateKey')) mustHave('clientSecret', "Copy it from the client's registration.");
  if (!has('issuer') && !has('endpointUrl') && values.clientId?.startsWith('amzn1.') === false) {
    const cause =
      "is not set, so this provider is Amazon, but its client id is not one of Amazon's";
    refuse('issuer', `${cause}. Set the issuer.`);
  }
  if (values.endpointUrl !== undefined && isPlainRemote(values.endpointUrl)) {
    refuse('endpointUrl', 'must use https, unless it is on loopback.');
  }
}

function checkDefaultProvider(root: Root): void {
  const { values, has, nameOf, refuse } = root;
  needs(root, 'oidc.label', 'oidc.issuer');
  needs(root, 'endpointBrowserUrl', 'endpointUrl');
  if (!has('oidc.issuer')) checkAmazonCredentials(root);
  else if (values.sandbox) refuse('sandbox', forAmazonOnly(nameOf('oidc.issuer')));
  for (const key of ['endpointUrl', 'endpointBrowserUrl'] as const) {
    checkEndpointUrl(values[key], nameOf(key), root);
  }
}

/** Whether only this machine's browsers use the gateway, where an emulator is to be expected. */
export function isLocal({ values: { baseUrl } }: Root): boolean {
  return areAllLoopback(baseUrl ?? []);
}

/** A gateway on loopback may reach an emulator in a container over plain http. */
export function checkEndpointUrl(url: string | undefined, name: string, root: Root): void {
  if (url && isPlainRemote(url) && !isLocal(root)) {
    root.issues.refuse(name, 'must use https, unless it or the base URL is on loopback.');
  }
}

function checkAmazonCredentials({ values, nameOf, refuse }: Root): void {
  const { clientId = '', clientSecret = '' } = values;
  const idIsSecret = /^(amzn1\.oa2-cs\.|[\da-f]{64}$)/.test(clientId);
  const secretIsId = /^amzn1\.application[.-]/.test(clientSecret);
  const copyId = 'Copy the client id, which starts amzn1.application-oa2-client.';
  if (idIsSecret && secretIsId) {
    return refuse('clientId', `and ${nameOf('clientSecret')} are swapped. Swap them back.`);
  }
  if (idIsSecret) refuse('clientId', `is a client secret. ${copyId}`);
  if (clientId.startsWith('amzn1.application.')) {
    refuse('clientId', `is the application id (the security profile id). ${copyId}`);
  }
  if (secretIsId) refuse('clientSecret', 'is an id. Copy the client secret from Web Settings.');
}
