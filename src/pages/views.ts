import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Eta } from 'eta';
import { builtInFile } from '../common/built-in-files.js';
import { ConfigError, type GatewayError, reasonOf } from '../common/errors.js';
import { loadEta } from '../common/on-demand.cjs';
import type { User } from '../providers/provider.js';
import type { Site } from '../http/site.js';

export interface Link {
  readonly label: string;
  readonly url: string;
}

interface Device {
  readonly id: string;
  readonly current: boolean;
  readonly name: string;
  readonly createdAt: string;
  readonly lastSeenAt: string;
}

/** A page whose forms act on a session. */
interface SessionForm {
  /** Sent back as the field `session`, so that the form never acts on a later one. */
  sessionId: string;
  /** Set for a further provider, and sent back to `/logout` as the field `provider`. */
  providerId: string | undefined;
  /** Why the last form did nothing. */
  notice: string | undefined;
}

/** Each template's own variables. They are public: users' templates depend on them. */
export interface Pages {
  'sign-in': { loginUrl: string; notice?: string | undefined; continuesByItself?: boolean };
  choose: { choices: readonly (Link & { readonly id: string })[]; notice: string | undefined };
  account: { user: User; scope: readonly string[]; devices: readonly Device[] } & SessionForm;
  'sign-out': { user: User | undefined; returnTo: string | undefined } & SessionForm;
  'signed-out': { providerLogoutUrl: string | undefined };
  error: { code: string; message: string; action: Link | undefined; requestId: string };
  popup: { popupId: string | undefined; openerOrigin: string; message: string };
}

export interface RenderOptions {
  /** What the page calls the provider, if that is not the default one. */
  readonly provider?: string | undefined;
  readonly endsPopupWith?: GatewayError | undefined;
}

const NAMES = [
  'layout',
  'sign-in',
  'choose',
  'account',
  'sign-out',
  'signed-out',
  'error',
  'popup',
] as const;

/**
 * In a login's popup this tells the opener and closes. It is no file, so that no template lacks it.
 * The query keeps out a cached script of release 1, which would close any window.
 */
const POPUP_FAILURE =
  '<script src="<%= it.authUrl %>/popup.js?failure" data-error="<%= it.error.code %>" ' +
  'data-error-description="<%= it.error.message %>" data-origins="<%= it.origins %>"></script>';

/** The pages that say whether, or as whom, the browser is signed in. */
const ABOUT_THE_SESSION = new Set<keyof Pages>([
  'sign-in',
  'choose',
  'account',
  'sign-out',
  'signed-out',
]);
/** Those pages end with this script. It too is in no file, so users' own templates get it. */
const PAGE_SCRIPT =
  '<script src="<%= it.pageScript %>"' +
  '<% if (it.continuesByItself) { %> data-continue-to="<%= it.loginUrl %>"<% } %>></script>';

/** The page templates and their stylesheet. A file in `viewsDir` replaces the packaged one. */
export class Views {
  readonly stylesheet: string;
  readonly #viewsDir: string | undefined;
  readonly #shared: object;
  readonly #origins: string;
  readonly #pageScriptPath: string;
  #eta: Eta | undefined;

  constructor(viewsDir: string | undefined, site: Site, provider: string) {
    this.#viewsDir = viewsDir;
    // The built-in templates wait for the first page, but a user's broken one must stop start-up.
    if (viewsDir) this.#eta = this.#compile();
    this.#origins = [...site.origins].join(' ');
    this.stylesheet = this.#read('style.css');
    this.#shared = { provider, homeUrl: site.home, authUrl: site.url('') };
    this.#pageScriptPath = new URL(site.url('/page.js')).pathname;
  }

  render<Name extends keyof Pages>(
    name: Name,
    title: string,
    variables: Pages[Name],
    { provider, endsPopupWith }: RenderOptions = {},
  ): string {
    const eta = (this.#eta ??= this.#compile());
    const shared = { ...this.#shared, ...(provider && { provider }), title };
    const body = eta.render(`@${name}`, { ...shared, ...variables });
    const script = endsPopupWith
      ? eta.render('@popup-failure', {
          ...shared,
          error: endsPopupWith,
          origins: this.#origins,
        })
      : '';
    const reload = ABOUT_THE_SESSION.has(name)
      ? eta.render('@page-script', { ...variables, pageScript: this.#pageScriptPath })
      : '';
    return eta.render('@layout', { ...shared, body: body + script + reload });
  }

  #compile(): Eta {
    const eta = new (loadEta().Eta)();
    for (const name of NAMES) {
      try {
        eta.loadTemplate(`@${name}`, this.#read(`${name}.eta`));
      } catch (error) {
        const reason = reasonOf(error).split('\n', 1).join('');
        throw new ConfigError([
          `LWA_VIEWS_DIR: ${name}.eta cannot be used (${reason}). Mend or remove it.`,
        ]);
      }
    }
    eta.loadTemplate('@popup-failure', POPUP_FAILURE);
    eta.loadTemplate('@page-script', PAGE_SCRIPT);
    return eta;
  }

  #read(file: string): string {
    const own = this.#viewsDir && join(this.#viewsDir, file);
    return own && existsSync(own) ? readFileSync(own, 'utf8') : builtInFile(file);
  }
}
