// One route, /me, in the framework that the argument names. With a gateway's settings in the
// environment it is guarded as the manual shows; without, it responds with a constant.
import { createServer } from 'node:http';

const isGuarded = 'LWA_CLIENT_ID' in process.env;
const [port, host] = [Number(process.env.PORT), '127.0.0.1'];
const nobody = { id: 'customer', name: 'Bench Customer', email: 'customer@example.com' };

async function serveFetch(fetch) {
  (await import('@hono/node-server')).serve({ fetch, port, hostname: host });
}

const apps = {
  async Express() {
    const app = (await import('express')).default();
    if (isGuarded) {
      const auth = (await import('lwa-gateway')).createGateway();
      app.use(auth).get('/me', auth.require(), (req, res) => res.json(req.auth.user));
    } else app.get('/me', (req, res) => res.json(nobody));
    app.listen(port, host);
  },
  async 'node:http'() {
    function send(res, user) {
      res.setHeader('content-type', 'application/json').end(JSON.stringify(user));
    }
    if (!isGuarded) return createServer((req, res) => send(res, nobody)).listen(port, host);
    const auth = (await import('lwa-gateway')).createGateway();
    const guard = auth.require();
    createServer((req, res) =>
      auth(req, res, () => guard(req, res, () => send(res, req.auth.user))),
    ).listen(port, host);
  },
  async Fastify() {
    const app = (await import('fastify')).default();
    if (isGuarded) {
      const auth = (await import('lwa-gateway/fastify')).createFastifyGateway();
      await app.register(auth);
      app.get('/me', { onRequest: auth.require() }, async (request) => request.auth.user);
    } else app.get('/me', async () => nobody);
    await app.listen({ port, host });
  },
  async Hono() {
    const app = new (await import('hono')).Hono();
    if (isGuarded) {
      const auth = (await import('lwa-gateway/hono')).createHonoGateway();
      app.use(auth).get('/me', auth.require(), (c) => c.json(c.var.auth.user));
    } else app.get('/me', (c) => c.json(nobody));
    await serveFetch(app.fetch);
  },
  async 'Request and Response'() {
    if (!isGuarded) return serveFetch(async () => Response.json(nobody));
    const auth = (await import('lwa-gateway/web')).createWebGateway();
    await serveFetch(async (request) => {
      const result = (await auth.handle(request)) ?? (await auth.require(request));
      return result instanceof Response ? result : Response.json(result.user);
    });
  },
};

await apps[process.argv[2]]();
