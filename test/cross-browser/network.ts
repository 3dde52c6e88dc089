import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { listen } from '../support/net.js';
import { makeCertificates } from '../support/servers.js';

/**
 * A proxy on loopback that gives browsers real https names with no change to the machine. It
 * answers for the hosts in `sites`, a map from a host to its request handler, and connects nowhere.
 */
export async function startNetwork() {
  const sites = new Map();
  const { cert, key } = await makeCertificates('DNS:*.shop.test,DNS:elsewhere.test');
  const tls = createServer({ cert: readFileSync(cert), key: readFileSync(key) }, (req, res) =>
    sites.get(req.headers.host)(req, res),
  );
  const { server, port } = await listen((req, res) => res.writeHead(403).end());
  server.on('connect', (req, socket) => {
    socket.on('error', () => socket.destroy());
    if (!sites.has(req.url.replace(/:443$/, '')))
      return socket.end('HTTP/1.1 403 Forbidden\r\n\r\n');
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    tls.emit('connection', socket);
  });
  return { sites, cert, proxy: `127.0.0.1:${port}` };
}
