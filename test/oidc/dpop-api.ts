// An API that takes only DPoP-bound tokens, with the checks of RFC 9449 section 4.3.
import { createHash, randomUUID } from 'node:crypto';
import { calculateJwkThumbprint, EmbeddedJWK, jwtVerify } from 'jose';
import { WebSocketServer } from 'ws';
import { listen } from '../support/net.js';

/** The claims of a request's proof, and the thumbprint of the key that signed it. */
export async function readProof({ headers }) {
  const checks = { typ: 'dpop+jwt', algorithms: ['ES256'], maxTokenAge: 60 };
  const { payload, protectedHeader } = await jwtVerify(headers.dpop, EmbeddedJWK, checks);
  return { ...payload, jkt: await calculateJwkThumbprint(protectedHeader.jwk) };
}

/** `api.keyOf(token)` must give the thumbprint that a token is bound to. */
export async function startDpopApi() {
  const used = new Set();
  const api = { nonce: randomUUID(), keyOf: undefined, outcomes: [] };

  async function faultOf(req) {
    const [scheme, token] = (req.headers.authorization ?? '').split(' ');
    const proof = await readProof(req).catch(() => undefined);
    if (scheme !== 'DPoP' || !proof || proof.jkt !== api.keyOf(token)) return 'invalid_token';
    const isForThisCall =
      proof.htm === req.method &&
      proof.htu === url + req.url.split('?')[0] &&
      proof.ath === createHash('sha256').update(token).digest('base64url');
    if (!isForThisCall || used.has(proof.jti)) return 'invalid_dpop_proof';
    used.add(proof.jti);
    const nonce = typeof api.nonce === 'function' ? api.nonce() : api.nonce;
    return proof.nonce === nonce ? undefined : 'use_dpop_nonce';
  }

  async function judge(req) {
    const error = await faultOf(req);
    api.outcomes.push(error ?? 'accepted');
    const nonce = { 'dpop-nonce': typeof api.nonce === 'function' ? api.nonce() : api.nonce };
    return {
      error,
      headers: { ...nonce, ...(error && { 'www-authenticate': `DPoP error="${error}"` }) },
    };
  }

  const { server, url } = await listen(async (req, res) => {
    const body = Buffer.concat(await req.toArray().catch(() => []));
    const { error, headers } = await judge(req);
    if (req.url === '/moved' && !error) return res.writeHead(302, { location: '/elsewhere' }).end();
    res.writeHead(error ? 401 : 200, { ...headers, 'content-type': 'application/json' });
    res.end(JSON.stringify({ error, bytes: body.length, start: body.toString('utf8', 0, 40) }));
  });
  const sockets = new WebSocketServer({ noServer: true });
  server.on('upgrade', async (req, socket, head) => {
    socket.on('error', () => undefined);
    const { error, headers } = await judge(req);
    if (!error) return sockets.handleUpgrade(req, socket, head, (peer) => peer.send('hello'));
    const lines = Object.entries(headers).map((pair) => `${pair.join(': ')}\r\n`);
    socket.end(`HTTP/1.1 401 Unauthorized\r\n${lines.join('')}content-length: 0\r\n\r\n`);
  });
  return Object.assign(api, { url });
}
