import type { Nested, Values } from './fields.js';
import type { PROVIDER, PROXY, ROUTE, SETTINGS } from './schema.js';

type Declared = Nested<Values<typeof SETTINGS>>;

/** The settings once checked, with every default filled in. Durations are in milliseconds. */
export interface Settings extends Omit<
  Declared,
  'clientSecret' | 'oidc' | 'providers' | 'routes' | 'upstream'
> {
  /** Absent only if there is a private key in its place. */
  readonly clientSecret: string | undefined;
  /** The further providers, if there are any. `providersOf` gives them with the default one. */
  readonly providers: readonly ProviderSettings[] | undefined;
  /** Present if there is an issuer. */
  readonly oidc: OidcSettings | undefined;
  /** `LWA_UPSTREAM` is among them. */
  readonly routes: readonly RouteSettings[];
}

/** One provider: the default one, or one of `providers`. */
export interface ProviderSettings extends Omit<Nested<Values<typeof PROVIDER>>, 'scope'> {
  readonly id: string;
  readonly isDefault: boolean;
  readonly scope: readonly string[];
  readonly sandbox: boolean;
  readonly endpointBrowserUrl: string | undefined;
}

export type OidcSettings = Declared['oidc'] & { readonly issuer: string };
export type Region = Settings['region'];
export type LogLevel = Settings['logLevel'];

/** How one proxied route forwards. Its `audience` is as given, or else the target. */
export type ProxySettings = Values<typeof PROXY> & { readonly audience: string };

export type RouteSettings = Values<typeof ROUTE> & ProxySettings;
