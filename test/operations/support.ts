import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { request } from 'undici';
import { startServe, testEmulator, tokenCalls } from '../support/app.js';
import { onCleanup } from '../support/cleanup.js';
import { send } from '../support/http-browser.js';
import { eventually, listen, sleep, tempFolder } from '../support/net.js';
import { times } from '../support/times.js';

export const refreshes = (emulator) => tokenCalls(emulator, 'refresh_token').length;

export const events = (gateway, name) => gateway.logLines().filter(({ event }) => event === name);

/** The flags for a settings file with these routes. */
export function routeArgs(routes) {
  const file = join(tempFolder(), 'gateway.json');
  writeFileSync(file, JSON.stringify({ routes }));
  return ['--config', file];
}

/**
 * `serve` on a folder of its own, with `/api` to `handler` and `/me` to the emulator's profile,
 * which takes a live token. `again(env)` starts another on the same store, with the same address.
 */
export async function startGateway(env = {}, handler = (req, res) => res.end('upstream')) {
  const [emulator, upstream] = [await testEmulator(), await listen(handler)];
  const args = routeArgs([
    { path: '/api', target: upstream.url },
    { path: '/me', target: `${emulator.url}/user/profile`, forward: 'token' },
  ]);
  const gateway = await startServe({ LWA_STORE: tempFolder(), ...env }, { emulator, args });
  const again = (more = {}) => {
    const { LWA_STORE, LWA_BASE_URL } = gateway.env;
    return startServe({ ...env, LWA_STORE, LWA_BASE_URL, ...more }, { emulator, args });
  };
  return { ...gateway, upstream, again };
}

/** A browser whose single-use refresh token is due to be spent by its next request. */
export async function signedInAndExpired(gateway) {
  gateway.emulator.rotateRefreshTokens();
  gateway.emulator.setTokenLifetime(2);
  const browser = await gateway.signedIn();
  gateway.emulator.setTokenLifetime(3600);
  await sleep(2000);
  return browser;
}

export function workersOf({ program: { child } }) {
  const listing = `/proc/${child.pid}/task/${child.pid}/children`;
  const ids = existsSync(listing)
    ? readFileSync(listing)
    : spawnSync('pgrep', ['-P', String(child.pid)]).stdout;
  return String(ids).split(/\s+/).filter(Boolean).map(Number);
}

/** Resolves once a gateway that is stopping has closed its port. */
export function refusesConnections({ url }) {
  return eventually(() =>
    expect(send(`${url}/healthz`, { signal: AbortSignal.timeout(1000) })).rejects.toMatchObject({
      code: 'ECONNREFUSED',
    }),
  );
}

/** A bare connection. `closed` resolves to all that came over it. */
export async function connectTo({ url }) {
  const socket = connect(new URL(url).port, '127.0.0.1');
  onCleanup(() => socket.destroy());
  let text = '';
  socket.setEncoding('latin1').on('data', (more) => (text += more));
  await once(socket, 'connect');
  socket.on('error', () => {});
  return {
    socket,
    closed: new Promise((resolve) => socket.once('close', () => resolve(text))),
    received: (pattern) => eventually(() => expect(text).toMatch(pattern)),
  };
}

/** Makes a gateway without a rate limit log more than a pipe and its own buffer hold. */
export async function fillLog(url, lines = 2400) {
  const headers = { 'x-request-id': 'x'.repeat(128) };
  await times(40, async () => {
    for (let sent = 0; sent < lines / 40; sent++) {
      await (await request(`${url}/auth/callback`, { headers })).body.dump();
    }
  });
}

/** The metrics as text, and as numbers by series. */
export async function scrape(gateway) {
  const [{ metricsPort }] = events(gateway, 'listening');
  const response = await send(`http://127.0.0.1:${metricsPort}/metrics`);
  const series = [...response.text.matchAll(/^([^#\n].*) (\S+)$/gm)];
  return {
    ...response,
    values: Object.fromEntries(series.map(([, name, n]) => [name, Number(n)])),
  };
}
