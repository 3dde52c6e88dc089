import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Eta } from 'eta';
import { ConfigError, type GatewayError, reasonOf } from '../common/errors.js';
import { packageFile } from '../common/package-files.js';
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
  /** Why the last form did nothing. */
  notice: string | undefined;
}

/** Each template's own variables. They are public: users' templates depend on them. */
export interface Pages {
  'sign-in': { loginUrl: string };
  account: { user: User; scope: readonly string[]; devices: readonly Device[] } & SessionForm;
  'sign-out': { user: User | undefined; returnTo: string | undefined } & SessionForm;
  'signed-out': { providerLogoutUrl: string | undefined };
  error: { code: string; message: string; action: Link | undefined; requestId: string };
  popup: { popupId: string | undefined; openerOrigin: string; message: string };
}

const NAMES = ['layout', 'sign-in', 'account', 'sign-out', 'signed-out', 'error', 'popup'] as const;

/**
 * In a login's popup this tells the opener and closes. It is no file, so that no template lacks it.
 * The query keeps out a cached script of release 1, which would close any window.
 */
const POPUP_FAILURE =
  '<script src="<%= it.authUrl %>/popup.js?failure" data-error="<%= it.error.code %>" ' +
  'data-error-description="<%= it.error.message %>" data-origins="<%= it.origins %>"></script>';

/** The pages that say whether, or as whom, the browser is signed in. */
const ABOUT_THE_SESSION = new Set<keyof Pages>(['sign-in', 'account', 'sign-out', 'signed-out']);
/** Those pages end with this script. It too is in no file, so users' own templates get it. */
const RELOAD_ON_RESTORE = '<script src="<%= it.path %>"></script>';

/** The page templates and their stylesheet. A file in `viewsDir` replaces the packaged one. */
export class Views {
  readonly stylesheet: string;
  readonly #eta = new Eta();
  readonly #shared: object;
  readonly #origins: string;
  readonly #reloadScript: string;

  constructor(viewsDir: string | undefined, site: Site, provider: string) {
    const read = (file: string): string => {
      const own = viewsDir && join(viewsDir, file);
      return readFileSync(own && existsSync(own) ? own : packageFile('views', file), 'utf8');
    };
    for (const name of NAMES) {
      try {
        this.#eta.loadTemplate(`@${name}`, read(`${name}.eta`));
      } catch (error) {
        const reason = reasonOf(error).split('\n', 1).join('');
        throw new ConfigError([
          `LWA_VIEWS_DIR: ${name}.eta cannot be used (${reason}). Mend or remove it.`,
        ]);
      }
    }
    this.#eta.loadTemplate('@popup-failure', POPUP_FAILURE);
    this.#origins = [...site.origins].join(' ');
    this.stylesheet = read('style.css');
    this.#shared = { provider, homeUrl: site.home, authUrl: site.url('') };
    this.#reloadScript = this.#eta.renderString(RELOAD_ON_RESTORE, {
      path: new URL(site.url('/page.js')).pathname,
    });
  }

  render<Name extends keyof Pages>(
    name: Name,
    title: string,
    variables: Pages[Name],
    endsPopupWith?: GatewayError,
  ): string {
    const shared = { ...this.#shared, title };
    const body = this.#eta.render(`@${name}`, { ...shared, ...variables });
    const script = endsPopupWith
      ? this.#eta.render('@popup-failure', {
          ...shared,
          error: endsPopupWith,
          origins: this.#origins,
        })
      : '';
    const reload = ABOUT_THE_SESSION.has(name) ? this.#reloadScript : '';
    return this.#eta.render('@layout', { ...shared, body: body + script + reload });
  }
}
