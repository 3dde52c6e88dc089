import { parseProxyOptions } from '../../config/load.js';
import { type Settings, settingsBySite } from '../../config/settings.js';
import type { ProxiedRoute } from '../../proxy/proxied-route.js';
import type { UpstreamCall } from '../../proxy/upstream.js';
import { type Auth, authOf } from '../http/auth.js';
import { type AuthResult, type Rule, ruleOf } from '../http/guard.js';
import type { PlainRequest, Reply } from '../http/request.js';
import { LOGIN_OPTIONS, type LoginOptions, startLoginByApp } from '../login/begin.js';
import { signOut, signOutAndReply } from '../login/logout.js';
import type { Shared } from '../session/context.js';
import { SECOND, within } from '../util/clock.js';
import { assemble, type AssemblyOptions } from './assemble.js';
import type { Feature } from './feature.js';
import { type FeatureContext, type FeatureEntry, Features } from './features.js';
import { sitePicker } from './hosts.js';

/** An app may pass on a visitor's query as options, which must not fill the memory or the log. */
const MOST_OPTION_WARNINGS = 20;

/** What a request that is the gateway's own comes to: a reply to send, or a call to relay. */
export type Result = Reply | UpstreamCall;

/** The site at one base URL, with its own cookie, return URL and sessions. */
export interface SiteCore extends FeatureContext {
  /**
   * The routes under the base path, then proxied routes, then static files. It returns undefined at
   * once if the request can be none of them, so the app's own requests wait for nothing. Never rejects.
   */
  handle(request: PlainRequest): Promise<Result | undefined> | undefined;
  authOf(result: AuthResult): Auth | undefined;
  /** The rule that `auth.require` was given. Pages may ask for its scopes from now on. */
  rule(options: unknown): Rule;
  /** The reply that keeps a request from a protected route, if it may not pass. */
  replyIfDenied(request: PlainRequest, result: AuthResult, rule: Rule): Reply | undefined;
  /** Never rejects. */
  login(request: PlainRequest, options?: LoginOptions): Promise<Reply>;
  /** Resolves to the cookies to set. It rejects if the origin is refused or the store is down. */
  signOut(request: PlainRequest): Promise<string[]>;
  /** A logout with the whole reply. Never rejects. */
  logout(request: PlainRequest, returnTo: unknown): Promise<Reply>;
  /** Pending until the configured features are in. */
  loaded(): Promise<void> | undefined;
}

/** What only a request's own site may do. */
type OfOneSite = 'site' | 'cookie' | 'guard' | 'responses' | 'authRoutes' | 'streams' | 'authOf';

/** A gateway that knows no framework. The adapters, the server and the command line translate to it. */
export interface Core extends Omit<SiteCore, OfOneSite> {
  readonly sites: readonly SiteCore[];
  /** The site that a request's host picks. Each method that takes a request goes there. */
  at(request: PlainRequest): SiteCore;
  /** The route that `auth.proxy` was given, at each site. */
  proxy(options: unknown): (site: SiteCore) => ProxiedRoute;
  /** Streams never finish by themselves. */
  closeStreams(): void;
  ready(): Promise<void>;
  close(): Promise<void>;
}

/** It waits for nothing. A setting that cannot work throws a `ConfigError`. */
export function createCore(
  settings: Settings,
  options: AssemblyOptions,
  entries: Readonly<Record<string, FeatureEntry>>,
): Core {
  const parts = new Map<string, unknown>();
  const shared: Shared = <Part>(name: string, make: () => Part) => {
    if (!parts.has(name)) parts.set(name, make());
    return parts.get(name) as Part;
  };
  const first = createSite(settings, options, entries, shared);
  const others = settingsBySite(settings)
    .slice(1)
    .map((each) => createSite(each, options, entries, shared, first.features));
  const sites = [first, ...others] as const;
  const at = sitePicker(sites);
  const atEach = (step: (site: SiteCore) => unknown): Promise<unknown> =>
    Promise.all(sites.map(step));
  const closeStreams = (): void => sites.forEach(({ streams }) => streams.closeAll());
  let closing: Promise<void> | undefined;

  /** Whatever may still write to the store ends before it does. */
  async function release(): Promise<void> {
    const { rateLimit, namespace, transport, pool, store } = first;
    rateLimit.close();
    await atEach(({ leftBehind }) => leftBehind.close());
    await atEach(({ tokens, features }) =>
      Promise.all([tokens.close(), features.shutDown('drain')]),
    );
    await atEach(({ sessionEnder }) => sessionEnder.close());
    await atEach(({ features }) => features.shutDown('close'));
    await namespace.close();
    await Promise.all([transport.close(), pool.close(), store.close()]);
  }

  return {
    ...first,
    ...{ sites, at, closeStreams },
    handle: (request) => at(request).handle(request),
    replyIfDenied: (request, result, rule) => at(request).replyIfDenied(request, result, rule),
    login: (request, given) => at(request).login(request, given),
    signOut: (request) => at(request).signOut(request),
    logout: (request, returnTo) => at(request).logout(request, returnTo),
    proxy(given) {
      const warn = (warning: string): void => first.logger.warn({ event: 'settings' }, warning);
      const route = parseProxyOptions(given, warn);
      const own = first.proxiedRoute(route);
      const bySite = new Map(others.map((site) => [site, site.proxiedRoute(route)]));
      return (site) => bySite.get(site) ?? own;
    },
    async ready() {
      await atEach((site) => site.loaded());
      await first.namespace.ready();
      await within(SECOND, first.leftBehind.startAll());
    },
    close() {
      closeStreams();
      return (closing ??= release());
    },
  };
}

function createSite(
  settings: Settings,
  options: AssemblyOptions,
  entries: Readonly<Record<string, FeatureEntry>>,
  shared: Shared,
  firstFeatures?: Features,
): SiteCore {
  const features: Features = new Features(
    Object.values(entries),
    ({ isConfigured }) => isConfigured?.(settings, options),
    () => context,
    firstFeatures,
  );
  const context = { ...assemble(settings, options, features, shared), features };
  const { authRoutes, proxiedRoutes, guard, responses, leftBehind, logger, observer } = context;
  const warn = (warning: string): void => logger.warn({ event: 'settings' }, warning);
  const warnedOf = new Set<string>();
  let fallback: Feature['fallback'];
  let plainRule: Rule | undefined;

  /** Set until the configured features are in. If one fails to load, every request fails. */
  let loading = features.isAnyConfigured ? loadFeatures() : undefined;
  loading?.catch(() => undefined);

  async function loadFeatures(): Promise<void> {
    for (const feature of await features.configured()) {
      authRoutes.add(feature.routes ?? {});
      authRoutes.add(feature.rootRoutes ?? {}, ['']);
      fallback ??= feature.fallback;
    }
    loading = undefined;
  }

  function handle(request: PlainRequest): Promise<Result | undefined> | undefined {
    const fail = (error: unknown): Reply => responses.error(request, error);
    if (loading) return loading.then(() => handle(request), fail);
    leftBehind.noteRequest();
    try {
      return (
        authRoutes.handle(request) ??
        proxiedRoutes.handle(request) ??
        fallback?.(request).catch(fail)
      );
    } catch (error) {
      return Promise.resolve(fail(error));
    }
  }

  function rule(given: unknown): Rule {
    // The adapters of `Request` and `Response` ask with each request.
    if (given === undefined) return (plainRule ??= rule({}));
    const resolved = context.requirements.resolve(ruleOf(given), 'auth.require');
    context.allowedScopes.addForRoute(resolved);
    return resolved;
  }

  return {
    ...context,
    handle,
    rule,
    authOf: ({ session }) => session && authOf(context, session),
    replyIfDenied(request, result, required) {
      const preflight = responses.preflight(request);
      if (preflight) return preflight;
      request.userId = result.session?.record.user.id;
      const error = guard.errorFor(result, required);
      return error && guard.refuse(request, error, required);
    },
    login(request, given = {}) {
      for (const name of Object.keys(Object(given) as object)) {
        if ((LOGIN_OPTIONS as string[]).includes(name) || warnedOf.has(name)) continue;
        if (warnedOf.size === MOST_OPTION_WARNINGS) break;
        warnedOf.add(name);
        const shown = JSON.stringify(name.slice(0, 40));
        warn(`auth.login ignores the option ${shown}. It takes ${LOGIN_OPTIONS.join(', ')}.`);
      }
      return observer.observe(request, {}, () => startLoginByApp(context, request, given));
    },
    signOut: (request) => signOut(context, request),
    logout: (request, returnTo) =>
      observer.observe(request, { isRare: true }, () =>
        signOutAndReply(context, request, returnTo).catch((error: unknown) =>
          responses.error(request, error),
        ),
      ),
    loaded: () => loading,
  };
}
