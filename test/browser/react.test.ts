import { createAuthClient } from 'lwa-gateway/client';
import { AuthProvider, useAuth } from 'lwa-gateway/react';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { createElement } from 'react';
import { renderToString } from 'react-dom/server';
import { goBack, useChromium } from '../support/chromium.js';
import { codeBlocks } from '../support/docs.js';
import { eventually } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { addSession, allowIn, bundle, consoleOf, popupOf, startSite } from './support.js';

const Status = () => useAuth().status;

describe('on a server', () => {
  test('the provider renders as loading, and useAuth without it says what is missing', () => {
    expect(renderToString(createElement(AuthProvider, {}, createElement(Status)))).toBe('loading');
    expect(() => renderToString(createElement(Status))).toThrow('<AuthProvider>');
  });

  test('a client can be made, and a call says what to use instead', async () => {
    await expect(createAuthClient().getSession()).rejects.toThrow('req.auth');
  });

  test.each([
    ['module', 'await import', 'esm'],
    ['commonjs', 'require', 'cjs'],
  ])('the built entries load as %s, and React’s is marked for the client', (type, load, folder) => {
    const source = `const names = [];
      for (const entry of ['client', 'react', 'amazon-login']) names.push(Object.keys(${load}('lwa-gateway/' + entry)).sort());
      console.log(JSON.stringify(names));`;
    const output = execFileSync(process.execPath, [`--input-type=${type}`, '-e', source]);
    expect(JSON.parse(output)).toEqual([
      ['AuthError', 'createAuthClient'],
      ['AuthProvider', 'useAuth'],
      [],
    ]);
    expect(readFileSync(`dist/${folder}/browser/react.js`, 'utf8')).toMatch(
      /^("use strict";\n)?"use client";/,
    );
  });
});

describeWith(['chromium'], 'React in a browser', () => {
  const newPage = useChromium();
  const pageWith = (markup) => `<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,">
    <div id="root">${markup}</div><script src="/app.js"></script>`;

  test('the manual’s app hydrates under StrictMode, asks once, and follows a login, an outage and a logout', async () => {
    const source = `${codeBlocks('docs/browser.md', 'tsx')[0]}
      import { StrictMode } from 'react';
      import { hydrateRoot } from 'react-dom/client';
      window.root = hydrateRoot(document.getElementById('root'), <StrictMode><App /></StrictMode>);`;
    let isDown = false;
    let questions = 0;
    const site = await startSite({
      files: { '/app': pageWith('<p>One moment…</p>'), '/app.js': bundle(source) },
      before(req, res, next) {
        if (req.path === '/auth/session') questions += 1;
        return isDown ? res.sendStatus(503) : next();
      },
    });
    const page = await newPage();
    const lines = consoleOf(page);
    const button = (name) => page.getByRole('button', { name });
    const focus = () => page.evaluate(() => dispatchEvent(new Event('focus')));
    await page.goto(`${site.pageUrl}/app`);
    await button('Sign in').waitFor();
    expect(questions).toBe(1);
    expect(lines.filter((line) => !line.includes('DevTools'))).toEqual([]);

    await allowIn(await popupOf(page, () => button('Sign in').click()));
    await button('Sign out Alice Example').waitFor();
    isDown = true;
    await focus();
    await page.getByText('Trying again').waitFor();
    isDown = false;
    await button('Sign out Alice Example').click();
    await button('Sign in').waitFor();

    await page.evaluate(() => root.unmount());
    const before = questions;
    await focus();
    await page.evaluate(() => fetch('/app'));
    expect(questions).toBe(before);
  });

  test('a page restored by Back shows no user, and its state follows a logout', async () => {
    const source = `import { AuthProvider, useAuth } from 'lwa-gateway/react';
      import { createRoot } from 'react-dom/client';
      function Show() {
        const { state, status, user, logout } = useAuth();
        return <button onClick={logout}>{[state.status, status, user?.name].join()}</button>;
      }
      createRoot(document.getElementById('root')).render(<AuthProvider><Show /></AuthProvider>);
      addEventListener('pageshow', (event) => {
        if (event.persisted) window.restoredWith = document.body.innerText;
      });`;
    const held = [];
    const site = await startSite({
      files: { '/app': pageWith(''), '/app.js': bundle(source), '/away': '<p>Away' },
      before: (req, res, next) => (req.path === '/auth/logout' ? held.push(next) : next()),
    });
    const page = await newPage();
    const shows = (text) =>
      eventually(async () => expect(await page.evaluate('document.body.innerText')).toBe(text));
    await addSession(page, site);
    await page.goto(`${site.pageUrl}/app`);
    await shows('signed-in,authenticated,Alice Example');
    await page.goto(`${site.pageUrl}/away`);
    await goBack(page);
    await shows('signed-in,authenticated,Alice Example');
    expect(await page.evaluate('window.restoredWith')).toBe('checking,loading,');

    await page.evaluate(() => document.querySelector('button').click());
    await shows('signing-out,authenticated,Alice Example');
    await eventually(() => expect(held).toHaveLength(1));
    held[0]();
    await shows('signed-out,unauthenticated,');
  });

  test('the provider takes an app’s own client', async () => {
    const source = `import { AuthProvider, useAuth } from 'lwa-gateway/react';
      import { createRoot } from 'react-dom/client';
      const session = { authenticated: true, user: { name: 'Dana' }, scope: [] };
      const client = { watch: (listener) => (listener({ status: 'signed-in', session }), () => {}) };
      const Name = () => <p>{useAuth().user?.name}</p>;
      createRoot(document.getElementById('root')).render(<AuthProvider client={client}><Name /></AuthProvider>);`;
    const site = await startSite({ files: { '/app': pageWith(''), '/app.js': bundle(source) } });
    const page = await newPage();
    await page.goto(`${site.pageUrl}/app`);
    await page.getByText('Dana').waitFor();
  });
});
