import { readdirSync } from 'node:fs';
import type { Settings } from '../config/settings.js';
import type { Site } from '../core/http/site.js';
import type { User } from '../core/providers/provider.js';
import type { GatewayError } from '../core/util/errors.js';
import type { Message } from '../core/util/messages.js';
import { accentRules } from './accent.js';
import { type Asset, assetsOf, logoRouteOf } from './assets.js';
import { Languages, type Translator, wordingFor } from './languages.js';
import { readCatalogues } from './message-files.js';
import { type TemplateName, Templates } from './templates.js';

export interface Link {
  readonly label: Message;
  readonly url: string;
}

export interface Device {
  readonly id: string;
  readonly current: boolean;
  readonly name: Message | string;
  /** A few characters that tell two devices of one name apart. */
  readonly code: string;
  readonly createdAt: string;
  readonly lastSeenAt: string;
}

/** A page whose forms act on a session. */
export interface SessionForm {
  /** Sent back as the field `session`, so that the form never acts on a later one. */
  sessionId: string;
  /** Set for a further provider, and sent back to `/logout` as the field `provider`. */
  providerId: string | undefined;
  /** Why the last form did nothing. */
  notice: Message | undefined;
}

/**
 * Each template's own variables. They are public: users' templates depend on them. A template gets
 * each `Message` as text in the page's language.
 */
export interface Pages {
  'sign-in': {
    loginUrl: string;
    notice?: Message | undefined;
    continues?: 'always' | 'unless-redirected' | undefined;
  };
  choose: {
    choices: readonly { readonly id: string; readonly label: string; readonly url: string }[];
    notice: Message | undefined;
  };
  account: {
    user: User;
    userName: string | undefined;
    scope: readonly string[];
    devices: readonly Device[];
    /** As the connections feature shows them. */
    connections: readonly object[];
    /** How many more there are than the page lists. */
    moreConnections: number;
    /** The page with more of the teams' connections. */
    nextUrl?: string | undefined;
    /** What the last form did. */
    outcome: Message | undefined;
  } & SessionForm;
  'sign-out': {
    user: User | undefined;
    userName: string | undefined;
    returnTo: string | undefined;
  } & SessionForm;
  'signed-out': { providerLogoutUrl: string | undefined };
  error: {
    code: string;
    message: Message | string;
    messageId: string | undefined;
    action: Link | undefined;
    otherActions?: readonly Link[];
    hint?: Message | undefined;
    requestId: string;
  };
  popup: { popupId: string | undefined; openerOrigin: string; message: Message | string };
}

export interface View {
  readonly name: TemplateName;
  readonly title: Message;
  readonly variables: object;
  /** What the page calls the provider, if that is not the default one. */
  readonly provider?: string | undefined;
  readonly endsPopupWith?: GatewayError | undefined;
}

/** One of these pages, with the variables that its name calls for. A feature names its own pages. */
export type ViewOf<Of = Pages> = View &
  { [Name in keyof Of]: { readonly name: Name; readonly variables: Of[Name] } }[keyof Of];

/** Draws pages. A file in `viewsDir` replaces the packaged one, and a bad one throws a `ConfigError`. */
export class Views {
  readonly languages: Languages;
  readonly stylesheet: string;
  readonly assets: ReadonlyMap<string, Asset>;
  readonly #templates: Templates;
  readonly #shared: object;
  readonly #forAdditions: object;

  constructor(settings: Settings, site: Site, provider: string) {
    const { viewsDir, locales, siteName, logo, accentColor } = settings;
    this.#templates = new Templates(viewsDir);
    const catalogues = viewsDir ? readCatalogues(viewsDir, readdirSync(viewsDir)) : new Map();
    this.languages = new Languages(locales, catalogues, this.#templates.hasOwn);
    this.stylesheet =
      this.#templates.read('style.css') + (accentColor ? accentRules(accentColor) : '');
    this.assets = assetsOf(settings);
    const logoRoute = logoRouteOf(logo);
    const logoUrl = logoRoute ? site.url(logoRoute) : logo;
    const authUrl = site.url('');
    this.#shared = { provider, siteName, logoUrl, homeUrl: site.home, authUrl };
    const pageScript = new URL(site.url('/page.js')).pathname;
    this.#forAdditions = { authUrl, pageScript, origins: [...site.origins].join(' ') };
  }

  /** `uiLocales` is passed on by the page's links and forms, so that the next page keeps its language. */
  render(view: View, translator: Translator, uiLocales?: string): string {
    const { name, title, variables, provider, endsPopupWith: failure } = view;
    const shared = {
      ...this.#shared,
      ...(provider && { provider }),
      title: translator.resolve(title),
      locale: translator.locale,
      dir: translator.dir,
      t: translator.text,
      markup: translator.markup,
      scopeName: translator.scopeName,
      localeQuery: uiLocales ? `?ui_locales=${encodeURIComponent(uiLocales)}` : '',
    };
    const translated = failure && translator.resolve(wordingFor(failure));
    const body = this.#templates.render(
      name,
      { ...shared, ...(translator.resolve(variables) as object) },
      { ...variables, ...this.#forAdditions, failure, translated },
    );
    return this.#templates.render('layout', { ...shared, body });
  }
}
