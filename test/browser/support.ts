import { request } from 'node:http';
import { resolve } from 'node:path';
import { buildSync } from 'esbuild';
import express from 'express';
import helmet from 'helmet';
import { signIn } from 'lwa-gateway/testing';
import { startApp, testEmulator } from '../support/app.js';
import { signInAtEmulator } from '../support/chromium.js';
import { eventually, listen } from '../support/net.js';

export const ALICE = { Name: 'Alice Example', PrimaryEmail: 'alice@example.com' };
/** How long a real provider takes, for the tests about races. */
export const SLOW = 400;
/** Chromium as users have it: popups need a click, and Back may restore a page. */
export const WITH_POPUP_BLOCKER = {
  ignoreDefaultArgs: ['--disable-popup-blocking', '--disable-back-forward-cache'],
};
export const ORIGINS = ['the gateway’s origin', 'an allowed origin'];

/** `?run=` is a script that runs as the page loads, and so with no click behind it. */
function pagesOf(authUrl, { hasHelmet, files }) {
  const pages = express.Router();
  const html = (body) => `<!doctype html><link rel="icon" href="data:,">
    <button id="button">Go</button>${body}`;
  const script = (text) => (req, res) => res.type('js').send(text);
  const run = ({ query }) =>
    query.run ? `<script src="/run.js?run=${encodeURIComponent(query.run)}"></script>` : '';
  for (const [path, text] of Object.entries(files)) {
    pages.get(path, (req, res) => {
      const body = typeof text === 'function' ? text(authUrl()) : text;
      res.type(path.endsWith('.js') ? 'js' : 'html').send(body);
    });
  }
  pages.use('/modules', express.static(resolve('dist/esm/browser')));
  pages.get('/run.js', (req, res) => script(req.query.run)(req, res));
  pages.get('/client.js', (req, res) =>
    script(`import { createAuthClient } from '/modules/client.js';
      window.auth = createAuthClient({ url: '${authUrl()}/' });
      window.heard = [];
      window.states = [];
      auth.watch(({ status, session, error }) =>
        states.push([status, session?.user.name, error?.code].filter(Boolean).join(' ')));
      auth.subscribe(({ user }) => heard.push(user?.name ?? 'nobody'), ({ code }) => heard.push(code));`)(
      req,
      res,
    ),
  );
  pages.get('/client', (req, res) =>
    res.send(html('<script type="module" src="/client.js"></script>')),
  );
  pages.get(['/', '/next'], (req, res) =>
    res.send(html(`<script src="${authUrl()}/login1.js"></script>${run(req)}`)),
  );
  if (!hasHelmet) return [pages];
  // Default helmet, except that a page on another origin has to let the gateway through its CSP.
  return [
    (req, res, next) => {
      const { origin, host } = new URL(authUrl());
      const sources = ["'self'", origin];
      const directives = { scriptSrc: sources, connectSrc: sources };
      const options = req.headers.host === host ? {} : { contentSecurityPolicy: { directives } };
      helmet(options)(req, res, next);
    },
    pages,
  ];
}

/** The emulator as a provider that sets an opener policy on the pages that `where` matches. */
async function withOpenerPolicy(emulator, where) {
  const { port } = await listen((req, res) => {
    const { method, headers } = req;
    const onward = request(emulator.url + req.url, { method, headers }, (answer) => {
      const policy = where.test(req.url) && { 'cross-origin-opener-policy': 'same-origin' };
      answer.pipe(res.writeHead(answer.statusCode, { ...answer.headers, ...policy }));
    });
    req.pipe(onward.on('error', () => res.destroy()));
  });
  return `http://localhost:${port}`;
}

/**
 * A gateway on 127.0.0.1, an emulator on another site, and pages both on the gateway's origin and
 * on an allowed one. `pageUrl` is the one that `from` names. `before` runs ahead of the gateway.
 */
export async function startSite({
  from = ORIGINS[0],
  options = {},
  hasHelmet = false,
  providerPolicyOn,
  before = (req, res, next) => next(),
  files = {},
  latency = 50,
} = {}) {
  const emulator = await testEmulator({ host: 'localhost', latency });
  const pages = pagesOf(() => `${site.baseUrl}/auth`, { hasHelmet, files });
  const other = await listen(express().use(pages));
  // Only a base URL of the test's own needs the port before the gateway is made.
  const door = typeof options === 'function' && (await listen((req, res) => site.app(req, res)));
  const site = await startApp(
    {
      allowedOrigins: [other.url],
      endpointBrowserUrl: providerPolicyOn && (await withOpenerPolicy(emulator, providerPolicyOn)),
      ...(door ? options(other, door.port) : options),
    },
    { emulator, routes: (app, auth) => app.use(before, pages, auth) },
  );
  return { ...site, other, pageUrl: from === ORIGINS[0] ? site.baseUrl : other.url };
}

/** Opens a page and waits until it has the gateway's first answer. */
export async function visit(page, url) {
  const answered = page.waitForEvent('requestfinished', (sent) => sent.url().endsWith('/session'));
  await page.goto(url);
  await answered;
  // The page reads the body a moment after the browser has it.
  await page.evaluate(() => fetch('/run.js?run=0'));
  return page;
}

export async function addSession(page, { baseUrl }, choices = {}) {
  await page.context().addCookies((await signIn({ baseUrl, ...choices })).cookies);
}

/** Clicks a button whose handler calls `action(argument)`, and keeps the result in `results`. */
export async function clickToRun(page, action, argument?) {
  await page.evaluate(`window.results ??= []; document.getElementById('button').onclick = () =>
    void results.push((${action})(${JSON.stringify(argument)})); 0`);
  await page.click('#button');
}

/** What the click with this index gave, once it has settled. An error is its code and message. */
export function resultOf(page, index = -1) {
  return page.evaluate(
    (at) =>
      Promise.resolve(window.results.at(at)).then(
        (value) => JSON.parse(JSON.stringify(value ?? null)),
        ({ code, message }) => ({ code, message }),
      ),
    index,
  );
}

export function clickToAuthorize(page, options = { scope: 'profile' }) {
  const action = (given) => new Promise((resolve) => amazon.Login.authorize(given, resolve));
  return clickToRun(page, action, options);
}

export async function authorize(page, options?) {
  await clickToAuthorize(page, options);
  return resultOf(page);
}

/** The window that `act` opens, once it shows a page of the provider. */
export async function popupOf(page, act) {
  const [popup] = await Promise.all([page.context().waitForEvent('page'), act()]);
  await popup.getByRole('button', { name: 'Cancel' }).waitFor();
  return popup;
}

/** The last click closes the window, which Playwright may report as a failure. */
export async function untilClosed(popup, act) {
  await Promise.all([
    popup.waitForEvent('close'),
    act().catch((error) => expect(error.message).toMatch(/closed/)),
  ]);
}

export const allowIn = (popup, name?) => untilClosed(popup, () => signInAtEmulator(popup, name));
export const pressIn = (popup, name) =>
  untilClosed(popup, () => popup.getByRole('button', { name }).click());

export async function authorizeInPopup(page, options?) {
  await allowIn(await popupOf(page, () => clickToAuthorize(page, options)));
  return resultOf(page);
}

/** Calls a method of `amazon.Login` with a callback last, and gives what that gets. */
export function answerOf(page, method, ...args) {
  return page.evaluate(
    ([name, given]) => new Promise((resolve) => amazon.Login[name](...given, resolve)),
    [method, args],
  );
}

export function windowsOpenedBy(page) {
  const opened = [];
  page.context().on('page', (popup) => opened.push(popup));
  return opened;
}

export function consoleOf(page) {
  const lines = [];
  page.on('console', (message) => lines.push(message.text()));
  page.on('pageerror', (error) => lines.push(error.message));
  return lines;
}

export const queryOf = (page) => Object.fromEntries(new URL(page.url()).searchParams);

export async function isSignedIn(page, { baseUrl }) {
  return (await (await page.request.get(`${baseUrl}/auth/session`)).json()).authenticated;
}

/** A browser script made from `source`, whose imports resolve as they would in a user's app. */
export function bundle(source, options = {}) {
  const stdin = { contents: source, loader: 'tsx', resolveDir: resolve('.') };
  const settings = { stdin, bundle: true, write: false, jsx: 'automatic', ...options };
  return buildSync(settings).outputFiles[0].text;
}

/** Middleware that holds back the gateway's next finished response on a path, until `release`. */
export function responseHolder() {
  let path, send;
  return {
    before(req, res, next) {
      if (req.path === path) {
        path = undefined;
        const end = res.end.bind(res);
        res.end = (...args) => (send = () => end(...args));
      }
      next();
    },
    async hold(given, act) {
      [path, send] = [given, undefined];
      await act();
      await eventually(() => expect(send).toBeDefined());
    },
    release: () => send(),
  };
}
