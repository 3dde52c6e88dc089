import type * as Fastify from 'fastify';
import type { Server, ServerResponse } from 'node:http';
import type { Core } from '../core/gateway/core.js';
import type { Reply } from '../core/http/request.js';
import { ConfigError } from '../core/util/errors.js';
import { takeSocket } from '../proxy/upgrades.js';
import type { NodeGateway } from './control.js';
import { coreFromOptions, type CoreOptions, type RegisteredData } from './create.js';
import type { Auth, RequireOptions } from './exports.js';
import { attach, boundReply, type NodeMessage, RequestAuth, sendResult } from './node.js';

declare module 'fastify' {
  interface FastifyRequest {
    /** Who is signed in. Undefined when nobody is; always set behind `auth.require()`. */
    auth: Auth | undefined;
  }
}

// Of any server, so that an app with `https` or `http2` compiles too.
type FastifyRequest = Fastify.FastifyRequest<Fastify.RouteGenericInterface, Fastify.RawServerBase>;
type FastifyReply = Fastify.FastifyReply<Fastify.RouteGenericInterface, Fastify.RawServerBase>;
type Plugin = Fastify.FastifyPluginCallback<Fastify.FastifyPluginOptions, Fastify.RawServerBase>;

/** Each option overrides its `LWA_` variable. `Data` is what `onLogin` returns. */
export type FastifyGatewayOptions<Data = RegisteredData> = CoreOptions<
  Fastify.FastifyRequest,
  Data
>;

type Hook = (request: FastifyRequest, reply: FastifyReply) => Promise<unknown>;

/** A plugin that serves the gateway's routes, and sets `request.auth` on other requests. */
export interface FastifyGateway<Data = RegisteredData>
  extends Plugin, NodeGateway<FastifyRequest, FastifyReply, Data, unknown> {
  /** An `onRequest` or `preHandler` hook that lets only signed-in requests pass. */
  require(options?: RequireOptions): Hook;
}

/**
 * Makes the gateway, as a Fastify plugin. It closes with the app. Options override the `LWA_`
 * variables of the environment. Bad settings throw a `ConfigError` at once.
 */
export function createFastifyGateway<Data = RegisteredData>(
  options: FastifyGatewayOptions<NoInfer<Data>> = {},
): FastifyGateway<Data> {
  const core = coreFromOptions(options);
  const requests = new RequestAuth<FastifyRequest, FastifyReply, unknown>(core, {
    rawRequest: ({ raw }) => raw as NodeMessage,
    rawResponse: rawOf,
    send,
    addCookie: (reply, cookie) => reply.header('set-cookie', cookie),
  });

  /** It runs before Fastify reads the body, and for paths that have no route as well. */
  async function onRequest(request: FastifyRequest, reply: FastifyReply): Promise<unknown> {
    const [plain, req, res] = [requests.plainOf(request), request.raw as NodeMessage, rawOf(reply)];
    const result = await core.handle(plain);
    if (result && 'upstream' in result) {
      // Fastify sends no header of its own after this, so those that plugins have set are moved over.
      for (const [name, value] of Object.entries(reply.hijack().getHeaders())) {
        if (value !== undefined) res.setHeader(name, value);
      }
      return sendResult(req, res, result);
    }
    if (result) return takeSocket(req) ? send(reply, result) : reply.hijack();
    return await requests.passOn(request, reply, plain);
  }

  const lwaGateway: Plugin = (app, { prefix = '' }, done) => {
    const problem = misplacement(app, String(prefix), core);
    if (problem) return done(new ConfigError([problem]));
    if (!app.hasRequestDecorator('auth')) app.decorateRequest('auth', undefined);
    app.addHook('onRequest', onRequest);
    if (core.settings.routes.length > 0) attach(core, app.server as Server);
    // Streams never finish by themselves, and Fastify waits for them before `onClose`.
    app.addHook('preClose', (next) => {
      core.closeStreams();
      next();
    });
    app.addHook('onClose', () => core.close());
    done();
  };

  return Object.assign(lwaGateway, {
    // What fastify-plugin sets: the hook then covers the scope that registers it.
    [Symbol.for('skip-override')]: true,
    [Symbol.for('fastify.display-name')]: 'lwa-gateway',
    [Symbol.for('plugin-meta')]: { name: 'lwa-gateway', fastify: '>=5' },
    ...requests.methods(),
    require(options?: unknown): Hook {
      const rule = core.rule(options);
      return async (request, reply) => {
        const found = requests.known.get(request) ?? (await requests.identify(request));
        const denied = requests.check(request, rawOf(reply), found, rule);
        return denied && send(reply, denied);
      };
    },
  }) satisfies FastifyGateway as FastifyGateway<Data>;
}

/** Registered in these ways, the gateway would start, and its login would be a 404. */
function misplacement(app: object, prefix: string, { sites }: Core): string | undefined {
  // Fastify makes a plugin's scope with `Object.create`.
  if ('addHook' in Object(Object.getPrototypeOf(app))) {
    return "Fastify shows a plugin's scope only the requests for its own routes. Register the gateway on the root instance, or wrap the plugin that registers it in fastify-plugin.";
  }
  const own = sites.map(({ site }) => site.prefix);
  if (['', ...own].includes(prefix.replace(/\/$/, ''))) return undefined;
  return `Fastify's prefix option does not move the gateway. End LWA_BASE_URL in ${prefix}, or set LWA_BASE_PATH.`;
}

function rawOf(reply: FastifyReply): ServerResponse {
  return reply.raw as ServerResponse;
}

/** Through Fastify, so that its `onSend` hooks and its log see the response. */
function send(reply: FastifyReply, { status, headers, cookies = [], body }: Reply): FastifyReply {
  reply.code(status).headers(headers);
  for (const cookie of cookies) reply.header('set-cookie', cookie);
  boundReply(rawOf(reply), body);
  return reply.send(body === '' ? undefined : body);
}
