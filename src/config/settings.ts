import type { Nested, Values } from './fields.js';
import type { PROXY, ROUTE, SETTINGS } from './schema.js';

type Declared = Nested<Values<typeof SETTINGS>>;

/** The settings once checked, with every default filled in. Durations are in milliseconds. */
export interface Settings extends Omit<Declared, 'oidc' | 'routes' | 'upstream'> {
  /** Present if there is an issuer. */
  readonly oidc: OidcSettings | undefined;
  /** `LWA_UPSTREAM` is among them. */
  readonly routes: readonly RouteSettings[];
}

export type OidcSettings = Declared['oidc'] & { readonly issuer: string };
export type Region = Settings['region'];
export type LogLevel = Settings['logLevel'];

/** How one proxied route forwards. Its `audience` is as given, or else the target. */
export type ProxySettings = Values<typeof PROXY> & { readonly audience: string };

export type RouteSettings = Values<typeof ROUTE> & ProxySettings;
