import { readdirSync } from 'node:fs';
import { reasonOf } from '../common/errors.js';
import { mediaTypeOf } from '../common/media-types.js';
import type { Settings } from '../config/settings.js';
import { Site } from '../http/site.js';
import { samplePages } from '../pages/samples.js';
import { Views } from '../pages/views.js';
import { type Finding, problemsOf } from './doctor-checks.js';

const MOST_IDS_SHOWN = 5;
/** Such as `de.json` or `messages-de.yaml`. */
const LOOKS_LIKE_MESSAGES =
  /^(messages?\b.*|messages_.*|[a-z]{2}([-_][a-z]{2})?)\.(json|ya?ml|txt)$/i;

/** Renders every page in every language. Much of a template runs only when a visitor asks for it. */
export function checkPages(settings: Settings): Finding[] {
  const site = new Site(settings);
  let views: Views;
  try {
    views = new Views(settings, site, 'Amazon');
  } catch (error) {
    return problemsOf('settings', error);
  }
  const { offered } = views.languages;
  const findings = new Map<string, Finding>();
  // A fault in the layout is met on each page in each language, and is told once.
  const note = (status: 'warn' | 'fail', fault: string, mend: string, where = ''): void => {
    const message = `LWA_VIEWS_DIR: ${fault}${where}.`;
    if (!findings.has(fault)) findings.set(fault, { check: 'settings', status, message, mend });
  };
  for (const locale of offered) {
    for (const page of samplePages()) {
      let html: string;
      try {
        html = views.render(page, views.languages.translator(locale));
      } catch (error) {
        const mend = 'Fix that file. Until then, visitors get an error in place of the page.';
        note('fail', reasonOf(error), mend, `, on the ${page.name} page in ${locale}`);
        continue;
      }
      for (const route of mediaRoutesIn(html + views.stylesheet, site)) {
        if (views.assets.has(route)) continue;
        note(
          'warn',
          `a page loads ${route.slice(1)}, which is not served`,
          'Put it in the views folder, or correct its name.',
        );
      }
      const lang = /<html[^>]*\slang=["']?([a-z]+)/i.exec(html)?.[1];
      if (settings.locales && lang && lang !== locale.split('-')[0]) {
        note(
          'warn',
          `layout.eta says lang="${lang}" in every language`,
          'Write lang="<%= it.locale %>".',
        );
      }
    }
    const missing = views.languages.missingIn(locale);
    if (missing.length > 0) {
      const ids = missing.slice(0, MOST_IDS_SHOWN).join(', ');
      note(
        'warn',
        `${locale} lacks ${missing.length} of the messages, such as ${ids}`,
        `Add them to messages.${locale}.json. Until then, they are shown in another language.`,
      );
    }
  }
  for (const file of settings.viewsDir ? readdirSync(settings.viewsDir) : []) {
    if (LOOKS_LIKE_MESSAGES.test(file) && !/^messages\..+\.json$/i.test(file)) {
      note('warn', `${file} is not read`, 'If it holds messages, name it as in messages.de.json.');
    }
  }
  return [...findings.values()];
}

/** The images and fonts under the base path that a page or its stylesheet names. */
function mediaRoutesIn(text: string, site: Site): string[] {
  const base = site.url('');
  return [...text.matchAll(/\b(?:src=|href=|url\()(?:"([^"]*)"|'([^']*)'|([^\s)>]+))/g)]
    .map(([, double, single, bare]) => URL.parse(double ?? single ?? bare ?? '', `${base}/`))
    .map((url) => (url ? url.origin + url.pathname : ''))
    .filter((url) => url.startsWith(`${base}/`) && mediaTypeOf(url))
    .map((url) => url.slice(base.length));
}
