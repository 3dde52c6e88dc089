import { loginLink, type LoginRequest } from '../core/http/login-link.js';
import type { PlainRequest } from '../core/http/request.js';
import { type Site, withQuery } from '../core/http/site.js';
import type { ConfiguredProvider, ProviderMark } from '../core/providers/providers.js';
import { type Message, message } from '../core/util/messages.js';
import type { Page } from './responses.js';

/** Marks a login that the user has begun on the sign-in page, so that it is not shown again. */
export const CONFIRMED = 'confirmed';

/** The page that offers a login: with one button, or with one for each of several providers. */
export function signInPage(
  site: Site,
  providers: readonly ConfiguredProvider[],
  login: Partial<LoginRequest>,
  notice?: Message,
): Page {
  if (providers.length !== 1) return choosingPage(site, providers, login, notice);
  const variables = { loginUrl: loginLink(site, login), notice };
  return { name: 'sign-in', title: message('signIn.title'), variables };
}

export function choosingPage(
  site: Site,
  providers: readonly ConfiguredProvider[],
  login: Partial<LoginRequest>,
  notice?: Message,
): Page {
  const urlOf = (provider: string): string =>
    withQuery(loginLink(site, { ...login, provider }), { [CONFIRMED]: '1' });
  return providerChoices(providers, urlOf, notice);
}

export function providerChoices(
  providers: readonly ConfiguredProvider[],
  urlOf: (provider: string) => string,
  notice?: Message,
): Page {
  const choices = providers.map(({ id, name }) => ({ id, label: name, url: urlOf(id) }));
  return { name: 'choose', title: message('signIn.title'), variables: { choices, notice } };
}

/** Once the session has gone, only this URL says at which provider the user may still be signed in. */
export function signedOutUrl(
  site: Site,
  { uiLocales }: PlainRequest,
  { provider }: ProviderMark = {},
): string {
  return withQuery(site.url('/signed-out'), { provider, ui_locales: uiLocales });
}
