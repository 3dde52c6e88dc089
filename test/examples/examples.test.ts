import { allowIn, popupOf } from '../browser/support.js';
import { signInAtEmulator, useChromium } from '../support/chromium.js';
import { listen } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { click, runScript, shows, startScript } from './support.js';

const STACK_TRACE = /node_modules|node:internal|file:\/\//;

test.each(['plain', 'shop', 'react'])(
  'example:%s names a bad port, with no stack trace',
  async (name) => {
    const { port } = await listen();
    for (const [PORT, message] of [
      [String(port), 'Choose another with PORT'],
      ['http', 'PORT takes a number'],
    ]) {
      const program = runScript(`example:${name}`, { PORT });
      expect(await program.exited).toBe(1);
      expect(program.stderr).toContain(message);
      expect(program.stderr).not.toMatch(STACK_TRACE);
    }
  },
);

test.each([
  ['plain', '/page.js', { headers: { range: 'bytes=999999-' } }, 416],
  ['shop', '/%E0', { method: 'POST' }, 400],
  [
    'shop',
    '/login',
    { method: 'POST', body: new URLSearchParams({ name: 'x'.repeat(110_000) }) },
    413,
  ],
])('example:%s sends no stack trace for a bad request to %s', async (name, path, init, status) => {
  const { url } = await startScript(`example:${name}`);
  const response = await fetch(url + path, { headers: { origin: url }, ...init });
  expect(response.status).toBe(status);
  expect(await response.text()).not.toMatch(STACK_TRACE);
});

describeWith(['chromium'], 'the examples', () => {
  const newPage = useChromium();

  async function open(script) {
    const { url } = await startScript(script);
    const page = await newPage();
    await page.goto(url);
    return page;
  }

  test('the plain page signs in, remembers after a reload, and signs out', async () => {
    const page = await open('example:plain');
    await shows(page, 'You are signed out.');
    await allowIn(await popupOf(page, () => click(page, 'Login with Amazon')));
    await shows(page, 'Hello, Alice Example.');
    await page.reload();
    await shows(page, 'Hello, Alice Example.');
    await click(page, 'Sign out');
    await page.reload();
    await shows(page, 'You are signed out.');
  });

  test('the React app signs in, calls its API and signs out', async () => {
    const page = await open('example:react');
    await click(page, 'Login with Amazon');
    await signInAtEmulator(page);
    await shows(page, 'Hello, Alice Example.');
    await click(page, 'Show my orders');
    await shows(page, 'A teapot');
    await click(page, 'Sign out');
    await shows(page, 'You are signed out.');
  });
});
