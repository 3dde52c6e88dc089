import type { ProviderSettings } from '../config/settings.js';
import { AmazonProvider } from './amazon.js';
import type { ProviderParts } from './oauth.js';
import { OidcProvider } from './oidc.js';
import type { Provider } from './provider.js';

/** The provider that the settings choose. Nothing is called until it is needed. */
export function openProvider(settings: ProviderSettings, parts: ProviderParts): Provider {
  return settings.issuer
    ? new OidcProvider(settings, settings.issuer, parts)
    : new AmazonProvider(settings, parts);
}
