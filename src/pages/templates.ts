import type { Eta } from 'eta';
import { existsSync, readFileSync } from 'node:fs';
import { join, relative, resolve } from 'node:path';
import { builtInFile } from '../core/util/built-in-files.js';
import { ConfigError, reasonOf } from '../core/util/errors.js';
import { loadEta } from '../core/util/on-demand.cjs';

/** For a page that says whether, or as whom, the browser is signed in. */
const SCRIPT =
  '<script src="<%= it.pageScript %>"<% if (it.continues) { %> data-next="<%= it.loginUrl %>" ' +
  'data-continues="<%= it.continues %>"<% } %>></script>';
/** The page is also loaded again if its session has ended. No load of it may start a login. */
const WATCHED = `<meta name="lwa-session" content="<%= it.sessionId %>">${SCRIPT}`;
/** A connect's pages are sent with `no-referrer`, under which a form would post `Origin: null`. */
const ORIGIN_FOR_FORMS = '<meta name="referrer" content="strict-origin">';
/** In a login's popup this tells the opener and closes. */
const POPUP_FAILURE =
  '<% if (it.failure) { %><script src="<%= it.authUrl %>/popup.js" ' +
  'data-error="<%= it.failure.code %>" data-error-description="<%= it.failure.message %>" ' +
  'data-translated="<%= it.translated %>" data-origins="<%= it.origins %>"></script><% } %>';

/** Each template, with what follows it. That is in no file, so that users' own get it too. */
const ADDITIONS = {
  layout: '',
  'sign-in': SCRIPT,
  choose: SCRIPT,
  account: WATCHED,
  'sign-out': WATCHED,
  'signed-out': SCRIPT,
  'connect-confirm': ORIGIN_FOR_FORMS + SCRIPT,
  'connect-link': ORIGIN_FOR_FORMS,
  'connect-owner': ORIGIN_FOR_FORMS,
  connected: SCRIPT,
  disconnect: WATCHED,
  rename: WATCHED,
  'device-code': '',
  'app-confirm': '',
  'app-done': '',
  error: '',
  popup: '',
};
export type TemplateName = keyof typeof ADDITIONS;

/** The Eta templates: the user's own where the views folder has one, and else the built-in one. */
export class Templates {
  /** Whether the user has replaced any. */
  readonly hasOwn: boolean;
  readonly #folder: string | undefined;
  #eta: Eta | undefined;

  constructor(folder: string | undefined) {
    this.#folder = folder;
    this.hasOwn = Object.keys(ADDITIONS).some((name) => this.#ownPathOf(`${name}.eta`));
    // The built-in templates wait for the first page, but a user's broken one must stop start-up.
    if (this.hasOwn) this.#eta = this.#compile();
  }

  /** What it throws names the template's file. */
  render(name: TemplateName, variables: object, forAdditions: object = {}): string {
    const eta = (this.#eta ??= this.#compile());
    try {
      return eta.render(`@${name}`, variables) + eta.render(`@after-${name}`, forAdditions);
    } catch (error) {
      throw new Error(`${name}.eta cannot be rendered (${firstLineOf(error)})`, { cause: error });
    }
  }

  read(file: string): string {
    const own = this.#ownPathOf(file);
    return own ? readFileSync(own, 'utf8') : builtInFile(file);
  }

  #ownPathOf(file: string): string | undefined {
    const path = this.#folder && join(this.#folder, file);
    return path && existsSync(path) ? path : undefined;
  }

  #compile(): Eta {
    // Eta finds a partial from this folder, and refuses a path that leaves it.
    const views = this.#folder ?? resolve('/views');
    const eta = new (loadEta().Eta)({ views, cache: true });
    eta.readFile = (path) => this.#readPartial(relative(views, path));
    for (const [name, addition] of Object.entries(ADDITIONS)) {
      eta.loadTemplate(`@after-${name}`, POPUP_FAILURE + addition);
      try {
        eta.loadTemplate(`@${name}`, this.read(`${name}.eta`));
      } catch (error) {
        throw new ConfigError([
          `LWA_VIEWS_DIR: ${name}.eta cannot be used (${firstLineOf(error)}). Fix or remove it.`,
        ]);
      }
    }
    return eta;
  }

  #readPartial(file: string): string {
    try {
      const text = this.read(file);
      // Compiled here as well, because Eta's own error would not say which file is at fault.
      this.#eta?.compile(text);
      return text;
    } catch (error) {
      const fault = this.#ownPathOf(file)
        ? firstLineOf(error)
        : 'the views folder has no such file';
      throw new Error(`it includes ${file}: ${fault}`, { cause: error });
    }
  }
}

function firstLineOf(error: unknown): string {
  return reasonOf(error).split('\n', 1).join('');
}
