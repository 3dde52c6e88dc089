import { spawn } from 'node:child_process';
import { createHash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { CHROMIUM_FLAGS } from './chromium.js';
import { onCleanup } from './cleanup.js';
import { eventually, freePort, tempFolder } from './net.js';
import { findProgram } from './programs.js';

const PATIENCE = 20_000;

/** The programs that each browser needs, its driver's command, and its own capabilities. */
export const BROWSERS = {
  Chromium: {
    programs: ['chromium', 'chromedriver'],
    driver: (port) => ['chromedriver', `--port=${port}`],
    capabilities: (cert) => ({
      'goog:chromeOptions': {
        binary: findProgram('chromium'),
        // Chromium caches nothing behind a certificate error, so it is told to trust the one key.
        args: [
          '--headless',
          '--no-sandbox',
          '--disable-dev-shm-usage',
          ...CHROMIUM_FLAGS,
          trustFlag(cert),
        ],
        excludeSwitches: ['disable-popup-blocking'],
      },
    }),
  },
  Firefox: {
    programs: ['firefox-esr', 'geckodriver'],
    driver: (port) => ['geckodriver', `--port=${port}`, '--websocket-port=0'],
    capabilities: () => ({
      acceptInsecureCerts: true,
      'moz:firefoxOptions': { binary: findProgram('firefox-esr'), args: ['-headless'] },
    }),
  },
  WebKit: {
    programs: ['WebKitWebDriver', 'Xvfb'],
    driver: (port) => ['WebKitWebDriver', `--port=${port}`, '--host=127.0.0.1'],
    // WebKit would speak TLS to an `sslProxy`, so it takes the proxy from its environment instead.
    environment: async (proxy) => ({
      ...(await startDisplay()),
      http_proxy: `http://${proxy}`,
      https_proxy: `http://${proxy}`,
      no_proxy: '127.0.0.1',
    }),
    capabilities: () => ({ acceptInsecureCerts: true, proxy: undefined }),
  },
};

function trustFlag(cert) {
  const { publicKey } = new X509Certificate(readFileSync(cert));
  const key = publicKey.export({ type: 'spki', format: 'der' });
  return `--ignore-certificate-errors-spki-list=${createHash('sha256').update(key).digest('base64')}`;
}

/** Starts a program in a process group of its own, so that its children end with it. */
function startProgram([name, ...args], options) {
  const child = spawn(findProgram(name), args, { stdio: 'ignore', detached: true, ...options });
  const exited = once(child, 'exit');
  onCleanup(async () => {
    if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, 'SIGTERM');
    await exited;
  });
  return child;
}

async function startDisplay() {
  const xvfb = startProgram(['Xvfb', '-displayfd', '1', '-nolisten', 'tcp'], {
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  const [number] = await once(xvfb.stdout, 'data');
  return { DISPLAY: `:${String(number).trim()}`, WEBKIT_DISABLE_COMPOSITING_MODE: '1' };
}

async function send(method, url, body?, timeout = 2 * PATIENCE) {
  const response = await fetch(url, {
    method,
    headers: { 'content-type': 'application/json' },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(timeout),
  }).catch((error) => {
    throw new Error(`${method} ${url}: ${error.message}`);
  });
  const { value } = await response.json();
  if (!response.ok) throw new Error(`${method} ${url}: ${value.error}: ${value.message}`);
  return value;
}

/**
 * Starts one of `BROWSERS` with a fresh profile. It sends everything but loopback traffic to
 * `proxy`, a `host:port`, and accepts the certificate in the file `cert`.
 */
export async function startBrowser(name, { proxy, cert }) {
  const { driver, capabilities, environment } = BROWSERS[name];
  const [port, home] = [await freePort(), tempFolder()];
  const env = { PATH: process.env.PATH, HOME: home, TMPDIR: home };
  startProgram(driver(port), { env: { ...env, ...(await environment?.(proxy)) } });
  const url = `http://127.0.0.1:${port}`;
  await eventually(() => send('GET', `${url}/status`), PATIENCE);
  const alwaysMatch = {
    // A page restored from the back/forward cache fires no load event, so tests wait for content.
    pageLoadStrategy: 'none',
    proxy: { proxyType: 'manual', httpProxy: proxy, sslProxy: proxy, noProxy: ['127.0.0.1'] },
    ...capabilities(cert),
  };
  const { sessionId } = await send('POST', `${url}/session`, { capabilities: { alwaysMatch } });
  onCleanup(() => send('DELETE', `${url}/session/${sessionId}`));
  return new Browser(`${url}/session/${sessionId}`);
}

/** The few commands of W3C WebDriver that the tests use. Each acts on the current window. */
class Browser {
  #session;

  constructor(session) {
    this.#session = session;
  }

  #post(path, body = {}, timeout?) {
    return send('POST', this.#session + path, body, timeout);
  }

  #execute(script, args, timeout?) {
    return this.#post(
      '/execute/sync',
      { script: `return (${script})(...arguments)`, args },
      timeout,
    );
  }

  /** Runs a function in the page, and awaits its result. */
  run(script, ...args) {
    return this.#execute(script, args);
  }

  /** Types a URL into the address bar, and waits for a new page. */
  async open(url) {
    const mark = Math.random();
    await this.run((value) => void (window.left = value), mark);
    await this.#post('/url', { url });
    await this.until((value) => window.left !== value && document.readyState === 'complete', mark);
  }

  back() {
    return this.#post('/back');
  }

  /** Waits until a function returns something truthy in the page. */
  until(script, ...args) {
    return eventually(async () => {
      // WebKit may never respond to a script whose page goes away, so a slow try is given up.
      const result = await this.#execute(script, args, PATIENCE / 5);
      if (result) return result;
      throw new Error('It was never true.');
    }, PATIENCE).catch(async ({ message }) => {
      throw new Error(`${message} Waited for ${script} of ${args}, on ${await this.describe()}`);
    });
  }

  describe() {
    return this.run(() => `${location.href}: ${document.body?.innerText}`);
  }

  /** Waits for a text to be shown, and returns all the text of the page. */
  sees(text) {
    return this.until(
      (part) => document.body?.innerText.includes(part) && document.body.innerText,
      text,
    );
  }

  /** Clicks a button or a link with the pointer, which is what lets a page open a popup. */
  async click(label) {
    const element = await this.until(
      (text) =>
        document.readyState === 'complete' &&
        [...document.querySelectorAll('a, button')].find((each) =>
          each.innerText.trim().startsWith(text),
        ),
      label,
    );
    await this.#post(`/element/${Object.values(element)[0]}/click`);
  }

  windows() {
    return send('GET', `${this.#session}/window/handles`);
  }

  currentWindow() {
    return send('GET', `${this.#session}/window`);
  }

  switchTo(handle) {
    return this.#post('/window', { handle });
  }

  async newTab() {
    await this.switchTo((await this.#post('/window/new', { type: 'tab' })).handle);
  }

  closeWindow() {
    return send('DELETE', `${this.#session}/window`);
  }
}
