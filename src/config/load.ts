import { readApps } from './apps.js';
import { connectorSettingsOf, readConnectors } from './connectors.js';
import { checkService, checkTogether } from './cross-checks.js';
import { type Entries, type Fields, nest, readSection, type Values } from './fields.js';
import { Issues } from './issues.js';
import { providerSettingsOf, readProviders } from './providers.js';
import { readRoute, readRoutes, routeSettingsOf } from './routes.js';
import { PROXY, SETTINGS } from './schema.js';
import { type ProxySettings, REPLACED, type Settings } from './settings.js';
import { type EnvFile, readNodeEnvFiles } from './sources/dotenv.js';
import { type Environment, environmentEntries } from './sources/environment.js';
import { objectEntries } from './sources/object.js';
import { DEV_STORE, locateStore } from './store-folder.js';
import { checkUnknownVariables } from './unknown-variables.js';

/** Where settings come from. For each setting, the first of these that gives it wins. */
export interface Sources {
  /** The bin's flags. Only with these, even empty, are `PORT` and `HOST` read, and the workers checked. */
  readonly flags?: { readonly port?: string | undefined; readonly host?: string | undefined };
  readonly options?: unknown;
  readonly env?: Environment | undefined;
  readonly readFiles?: (issues: Issues) => Entries;
  /** The files that the default store may be beside. The first that has a folder counts. */
  readonly settingsFiles?: readonly (string | undefined)[];
}

export interface LoadedSettings {
  settings: Settings;
  /** What works but is probably not meant. Each is a whole sentence with no secret in it. */
  warnings: string[];
}

/** Reads and checks every setting. Throws a `ConfigError` that lists every problem. */
export function loadSettings(sources: Sources): LoadedSettings {
  const issues = new Issues();
  const envFiles = sources.env === process.env ? readNodeEnvFiles(process.execArgv, issues) : [];
  const entries = gatherEntries(sources, envFiles, issues);
  const root = readSection(SETTINGS, entries, nameOfUnset, issues);
  const routes = readRoutes(root);
  const providers = readProviders(root);
  const connectors = readConnectors(root, providers);
  const apps = readApps(root);
  const draft = { ...root, routes, providers, connectors };
  checkTogether(draft);
  if (sources.flags) checkService(draft);
  checkUnknownVariables(root);
  issues.throwIfAny();

  const values = root.values as Values<typeof SETTINGS>;
  const store = entries.get('store');
  const files = store
    ? [store.file]
    : [...(sources.settingsFiles ?? []), ...envFiles.map(({ path }) => path)];
  const kept = nest(values);
  for (const key of REPLACED) Reflect.deleteProperty(kept, key);
  const all = providerSettingsOf(providers, root);
  const settings = {
    ...kept,
    baseUrl: values.baseUrl[0],
    baseUrls: values.baseUrl,
    providers: all,
    connectors: connectors.size > 0 ? connectorSettingsOf(connectors, all) : undefined,
    apps: apps.length > 0 ? apps : undefined,
    routes: routes.map(routeSettingsOf),
    store: locateStore(values.store, values.baseUrl, files),
    hasNamedStore: values.store.relativePath === undefined,
    hasDefaultStore: store === undefined || values.store.location.endsWith(DEV_STORE),
  };
  return { settings, warnings: issues.warnings };
}

/** Checks the options of `auth.proxy()`. Throws a `ConfigError`; warnings go to `warn`. */
export function parseProxyOptions(
  options: unknown,
  warn?: (warning: string) => void,
): ProxySettings {
  const issues = new Issues();
  const nameOf = (key: string): string => `${key || 'The argument'} of auth.proxy()`;
  const proxy = readRoute(options, PROXY, nameOf, issues);
  issues.throwIfAny();
  for (const warning of issues.warnings) warn?.(warning);
  return routeSettingsOf(proxy);
}

function gatherEntries(sources: Sources, envFiles: EnvFile[], issues: Issues): Entries {
  const { flags, options, env = {}, readFiles } = sources;
  const folder = process.cwd();
  const inFiles = readFiles?.(issues) ?? [];
  const inEnvironment = new Map(environmentEntries(env, issues));
  const store = inEnvironment.get('store');
  const file = envFiles.findLast((each) => each.env.LWA_STORE === env.LWA_STORE)?.path;
  if (store) inEnvironment.set('store', { ...store, file });
  const overrides = new Map([...inFiles, ...inEnvironment]);
  const source = { nameOf: nameOfOption, folder, overrides };
  const entries = objectEntries(options, SETTINGS, source, issues);
  const defaultStore = entries.get('defaultStore');
  entries.delete('defaultStore');
  if (defaultStore && !entries.has('store')) entries.set('store', defaultStore);
  for (const key of ['port', 'host'] as const) {
    const value = flags?.[key];
    if (value !== undefined) entries.set(key, { name: `--${key}`, value: () => value, folder });
    // As middleware these belong to the host app, whose PORT may be the name of a pipe.
    if (!flags) entries.delete(key);
  }
  return entries;
}

function nameOfOption(key: string): string {
  const variable = (SETTINGS as Fields)[key]?.env;
  return variable ? `${key} (${variable})` : key || 'The options';
}

function nameOfUnset(key: string): string {
  const { env, envOnly } = (SETTINGS as Fields)[key] ?? {};
  if (env === undefined) return key;
  return envOnly ? env : `${env} (${key})`;
}
