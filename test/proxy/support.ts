import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import express from 'express';
import express4 from 'express4';
import { WebSocket, WebSocketServer } from 'ws';
import { fastifyApp, honoApp } from '../frameworks/apps.js';
import {
  reachable,
  SESSION_SECRET,
  startApp,
  startServe,
  testEmulator,
  testLogger,
} from '../support/app.js';
import { onCleanup } from '../support/cleanup.js';
import { listen, tempFolder } from '../support/net.js';

export const MODES = ['Express 5', 'Express 4', 'serve'];
export const EXPRESSES = { 'Express 5': express, 'Express 4': express4 };
const FRAMEWORKS = { Fastify: fastifyApp, Hono: honoApp };
export const ALLOWED_ORIGIN = 'https://spa.example';
export const FOREIGN = { origin: 'https://other.example', 'sec-fetch-site': 'cross-site' };

async function echo(req, res) {
  const body = Buffer.concat(await req.toArray().catch(() => [])).toString();
  const { method, url, headers } = req;
  res.setHeader('content-type', 'application/json');
  res.end(JSON.stringify({ method, url, headers, body }));
}

/**
 * An upstream that describes each request in JSON and echoes WebSocket messages. `calls` has the
 * requests. `answer(handler)` replaces the description until the test ends.
 */
export async function startUpstream() {
  let handler = echo;
  const calls = [];
  const { server, ...address } = await listen((req, res) => {
    calls.push(req);
    handler(req, res);
  });
  const sockets = new WebSocketServer({ noServer: true });
  server.on('upgrade', (req, socket, head) => {
    calls.push(req);
    if (req.url.endsWith('/silent')) return socket.resume().on('end', () => socket.destroy());
    if (req.url.endsWith('/refused'))
      return socket.end('HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n');
    sockets.handleUpgrade(req, socket, head, (peer) => {
      peer.on('error', () => {}).on('message', (data, binary) => peer.send(data, { binary }));
      req.peer = peer;
    });
  });
  const answer = (next) => {
    handler = next;
    onCleanup(() => (handler = echo));
  };
  return { ...address, server, calls, answer };
}

/**
 * A gateway with these routes: through `auth.proxy()` in an Express app, as a setting in Fastify or
 * Hono, or from a file given to `serve`.
 */
export async function startGateway(mode, routes, options = {}, env = {}) {
  if (mode === 'serve') {
    const file = join(tempFolder(), 'gateway.json');
    writeFileSync(file, JSON.stringify({ routes, ...options }));
    return startServe(env, { args: ['--config', file] });
  }
  if (mode in FRAMEWORKS) {
    const { server, url } = await listen();
    const emulator = await testEmulator();
    const auth = await FRAMEWORKS[mode](server, {
      ...emulator.options,
      baseUrl: url,
      sessionSecret: SESSION_SECRET,
      store: 'memory:',
      logger: testLogger(),
      routes,
      ...options,
    });
    onCleanup(() => auth.close());
    return { ...reachable(url, url, emulator), server, auth };
  }
  return startApp(options, {
    express: EXPRESSES[mode],
    routes(app, auth) {
      app.use(auth);
      for (const { path, ...route } of routes) app.use(path, auth.proxy(route));
    },
  });
}

/** Resolves at the answer's headers. `next()` gives the next piece of its body. */
export async function openStream(url, headers) {
  const request = http.get(url, { headers, agent: false }).on('error', () => {});
  onCleanup(() => request.destroy());
  const [response] = await once(request, 'response');
  const pieces = response.on('error', () => {})[Symbol.asyncIterator]();
  const next = async () => (await pieces.next()).value?.toString();
  return { request, response, next };
}

/** Resolves to the handshake's status and headers, and the socket if that is 101. */
export function openWebSocket(url, headers, { protocols = [], ...options } = {}) {
  const socket = new WebSocket(url.replace(/^http/, 'ws'), protocols, { headers, ...options });
  onCleanup(() => socket.terminate());
  return new Promise((resolve, reject) => {
    socket.on('error', reject).on('open', () => resolve({ status: 101, socket }));
    socket.on('unexpected-response', (_, { statusCode: status }) => resolve({ status }));
  });
}

export async function roundTrip(socket, message) {
  socket.send(message);
  return (await once(socket, 'message'))[0].toString();
}

/** A connection on which these lines, and an empty one, have been sent as they are. */
export function sendLines(url, lines, body = '') {
  const socket = connect(new URL(url).port, '127.0.0.1').on('error', () => {});
  onCleanup(() => socket.destroy());
  socket.write(`${lines.join('\r\n')}\r\n\r\n${body}`, 'latin1');
  return socket;
}

/** All that arrives until the other side closes. */
export async function readAll(socket) {
  return Buffer.concat(await socket.toArray()).toString('latin1');
}
