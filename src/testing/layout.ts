// What every page of the emulator has in common.
import { hash } from 'node:crypto';
import { EarlyReply, PROBLEM_HEADER, type Reply } from './replies.js';

/** Markup that is safe to send. */
export interface Html {
  readonly markup: string;
}

type Content = string | Html | readonly Html[];

function render(value: Content): string {
  if (typeof value === 'string') return value.replace(/[&<>"']/g, (c) => `&#${c.charCodeAt(0)};`);
  return 'markup' in value ? value.markup : value.map(render).join('');
}

/** A template in which every string is escaped. */
export function html(parts: TemplateStringsArray, ...values: Content[]): Html {
  return { markup: String.raw({ raw: parts }, ...values.map(render)) };
}

export function list(items: readonly Html[]): Html {
  return html`<ul>
    ${items.map((item) => html`<li>${item}</li>`)}
  </ul>`;
}

/** A button that posts an account's key in the field `kind`. */
export function accountButton(kind: string, key: string, name: string, details: string): Html {
  return html`<button class="customer" name="${kind}" value="${key}">
    ${name} <small>${details}</small>
  </button>`;
}

/** The stylesheet of every page: violet and plain, to look nothing like Amazon. */
const STYLE = `
:root {
  color-scheme: light dark;
  --page: light-dark(#f3f1f9, #14121c); --card: light-dark(#fff, #201d2c);
  --text: light-dark(#1e1a2e, #eeebf7); --quiet: light-dark(#5b566e, #aca6c0);
  --accent: light-dark(#5636b8, #bba7ff); --line: light-dark(#d5d0e4, #433e58);
}
* { box-sizing: border-box; }
body {
  margin: 0; background: var(--page); color: var(--text);
  font: 1rem/1.5 system-ui, sans-serif; overflow-wrap: anywhere;
}
header {
  padding: .6rem 1rem; background: var(--accent); color: var(--card);
  font-size: .9rem; text-align: center;
}
main {
  width: min(30rem, 100% - 1.5rem); margin: clamp(.75rem, 5vh, 3rem) auto; padding: 1.5rem;
  background: var(--card); border: 1px solid var(--line); border-radius: .75rem;
}
h1 { margin: 0 0 .5rem; font-size: 1.4rem; line-height: 1.25; }
h2 { margin: 1.5rem 0 .25rem; font-size: 1.05rem; }
p { margin: .5rem 0; }
ul { display: grid; gap: .5rem; margin: 1rem 0; padding: 0; list-style: none; }
small { display: block; color: var(--quiet); font-size: .875rem; font-weight: 400; }
code { font: .85rem/1.5 ui-monospace, monospace; }
a { color: var(--accent); }
button {
  min-height: 2.75rem; padding: .5rem 1.1rem; border: 1px solid var(--line); border-radius: .5rem;
  background: none; color: inherit; font: inherit; font-weight: 600; cursor: pointer;
}
button:hover { border-color: var(--accent); }
:focus-visible { outline: 3px solid var(--accent); outline-offset: 2px; }
input { flex: none; width: 1.25rem; height: 1.25rem; margin: 0; accent-color: var(--accent); }
label { cursor: pointer; }
.field { display: block; margin-top: .75rem; color: var(--quiet); font-size: .875rem; }
.field input {
  width: 100%; height: 2.5rem; padding: 0 .6rem; border: 1px solid var(--quiet); border-radius: .5rem;
  background: none; color: var(--text); font: .85rem ui-monospace, monospace;
}
.primary { border-color: var(--accent); background: var(--accent); color: var(--card); }
.customer { width: 100%; text-align: start; }
.row { display: flex; align-items: center; justify-content: space-between; gap: .75rem; }
form .row:not(label), form.row { flex-wrap: wrap; }
.scope { padding: .6rem .9rem; border-radius: .5rem; background: var(--page); }
.actions { display: flex; flex-wrap: wrap; gap: .5rem; }
.actions button { flex: 1; white-space: nowrap; }
footer { margin-top: 1.25rem; padding-top: 1rem; border-top: 1px solid var(--line); }
`;

const STYLE_ELEMENT: Html = { markup: `<style>${STYLE}</style>` };

// No form-action: browsers apply it to the redirect back to the app. No COOP header either, which
// would cut a popup off from its opener.
const POLICY = [
  "default-src 'none'",
  `style-src 'sha256-${hash('sha256', STYLE, 'base64')}'`,
  'img-src data:',
  "base-uri 'none'",
  "frame-ancestors 'none'",
].join('; ');

const HEADERS = { 'Content-Type': 'text/html; charset=utf-8', 'Content-Security-Policy': POLICY };

/** A template like `html` for a whole page, under the notice that this is not Amazon. */
export function page(title: string): (...content: Parameters<typeof html>) => Reply {
  return (...content) => {
    const { markup } = html`<!doctype html>
      <html lang="en">
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${title} · Local test service</title>
        <link rel="icon" href="data:," />
        ${STYLE_ELEMENT}
        <header>
          <strong>Local test service.</strong> This is not Amazon, and no account here is real.
        </header>
        <main>
          <h1>${title}</h1>
          ${html(...content)}
        </main>
      </html>`;
    return { status: 200, headers: HEADERS, body: markup };
  };
}

export function problemPage(status: number, title: string, message: string, more = {}): EarlyReply {
  const { body } = page(title)`<p>${message}</p>`;
  // The message may quote the request, and clients refuse very long headers.
  const summary = encodeURIComponent(Buffer.from(message).subarray(0, 1000).toString());
  return new EarlyReply({
    status,
    headers: { ...HEADERS, [PROBLEM_HEADER]: summary, ...more },
    body,
  });
}
