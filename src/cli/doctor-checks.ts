import { SETTINGS } from '../config/schema.js';
import type { RouteSettings, SettingKey, Settings } from '../config/settings.js';
import { Site } from '../core/http/site.js';
import { ProviderError } from '../core/providers/provider.js';
import { type ConfiguredProvider, Providers } from '../core/providers/providers.js';
import type { Transport } from '../core/providers/transport.js';
import { call } from '../core/util/call.js';
import { SECOND } from '../core/util/clock.js';
import { ConfigError, reasonOf } from '../core/util/errors.js';
import { UpstreamPool } from '../proxy/upstream.js';

const LONGEST_UPSTREAM_WAIT = 10 * SECOND;

/** One thing that `doctor` found. Its fields are those of `--json`. */
export interface Finding {
  readonly check: 'settings' | 'return_url' | 'store' | 'records' | 'upstream' | 'credentials';
  /** `info` is for what cannot be checked from here. */
  readonly status: 'ok' | 'info' | 'warn' | 'fail';
  readonly message: string;
  /** The fix. Absent where there is nothing to do, or a setting's message says it already. */
  readonly mend?: string;
}

/** Returns the function that makes one check's findings. */
export function findingsOf(
  check: Finding['check'],
): (status: Finding['status'], message: string, fix?: string) => Finding {
  return (status, message, fix) => ({ check, status, message, ...(fix && { mend: fix }) });
}

export const isFailure = ({ status }: Finding): boolean => status === 'fail';

const returnUrl = findingsOf('return_url');
const upstream = findingsOf('upstream');
const credentials = findingsOf('credentials');

/** A `ConfigError`'s problems, each of which names its own fix. Any other error is thrown on. */
export function problemsOf(check: Finding['check'], error: unknown): Finding[] {
  if (!(error instanceof ConfigError)) throw error;
  return error.problems.map((message) => ({ check, status: 'fail', message }));
}

export function checkReturnUrls(settings: Settings): Finding[] {
  const { origin, protocol, port } = new URL(settings.baseUrl);
  const url = new Site(settings).url('/callback');
  const register = settings.providers[0].issuer
    ? "Register exactly this as the client's redirect URI."
    : `Enter exactly this under Allowed Return URLs in the security profile's Web Settings, and ${origin} under Allowed Origins.`;
  const findings = [
    returnUrl('info', `The return URL is ${url}`, `${register} That cannot be checked from here.`),
  ];
  const publicPort = Number(port || 80);
  if (protocol !== 'https:' && publicPort !== settings.port) {
    const message = `Browsers will come back to port ${publicPort}, and serve listens on ${settings.port}.`;
    const fix = `Set PORT=${publicPort} or change LWA_BASE_URL, unless your own app or a proxy has that port.`;
    findings.push(returnUrl('warn', message, fix));
  }
  for (const { id, login } of settings.providers.slice(1)) {
    const fix = 'Register it with that provider, letter for letter.';
    if (login) findings.push(returnUrl('info', `The return URL of ${id} is ${url}/${id}`, fix));
  }
  return findings;
}

export async function checkUpstreams({ routes }: Settings): Promise<Finding[]> {
  const pool = new UpstreamPool();
  const single = routes.flatMap((route) =>
    route.targets ? Object.values(route.targets).map((target) => ({ ...route, target })) : route,
  );
  const findings = await Promise.all(single.map((route) => checkUpstream(route, pool)));
  await pool.close();
  return findings;
}

/** The call carries no identity, so a 401 or 404 is as good a response as any. */
async function checkUpstream(route: RouteSettings, pool: UpstreamPool): Promise<Finding> {
  const url = new URL(route.target);
  const name = `${route.target}, the target of ${route.path || '/'},`;
  const timeout = Math.min(route.timeout, LONGEST_UPSTREAM_WAIT);
  const head = { method: 'HEAD', headers: {}, body: null, timeout, mostBytes: 0 };
  try {
    const { status } = await call(pool.dispatcherFor(url, route.keepAlive), url, head);
    const message = `${name} answers (${status}).`;
    // 501 says only that it does not know HEAD.
    return status < 500 || status === 501
      ? upstream('ok', message)
      : upstream('warn', message, "Look in that service's log.");
  } catch (error) {
    const reason = reasonOf(error).trim();
    const fix = /certificate/i.test(reason)
      ? "Use the host name that its certificate has. For a private authority, name the authority's certificate in NODE_EXTRA_CA_CERTS."
      : "Start that service, or correct the scheme, host and port in LWA_UPSTREAM or the route's target.";
    return upstream('fail', `${name} cannot be reached: ${reason}`, fix);
  }
}

export function checkProviders(settings: Settings, transport: Transport): Promise<Finding[]> {
  const callbackUrl = new Site(settings).url('/callback');
  const { all } = new Providers(settings.providers, { transport, callbackUrl });
  return Promise.all(all.map(checkProvider));
}

function checkProvider({ settings, client }: ConfiguredProvider): Promise<Finding> {
  const { id, isDefault, issuer, endpointUrl, region, privateKey } = settings;
  const server = issuer ?? endpointUrl ?? `Amazon (${region})`;
  const nameOf = (key: SettingKey): string =>
    isDefault ? String(SETTINGS[key].env) : `providers.${id}.${key.replace('oidc.', '')}`;
  const source = issuer ? "the client's registration" : "one security profile's Web Settings";
  return checkCredentials(client, {
    server: isDefault ? server : `${server} (${id})`,
    what: `the client id and ${privateKey ? 'key' : 'secret'}`,
    setting: nameOf(issuer ? 'oidc.issuer' : endpointUrl ? 'endpointUrl' : 'region'),
    ifRefused: privateKey
      ? `Check ${nameOf('clientId')}, and register the public half of ${nameOf('oidc.privateKey')} for that client.`
      : `Copy ${nameOf('clientId')} and ${nameOf('clientSecret')} again, both from ${source}.`,
  });
}

/** Asks a provider's or a connector's server. `setting` is the one that says where that is. */
export async function checkCredentials(
  client: { checkCredentials(): Promise<void> },
  words: { server: string; what: string; setting: string; ifRefused?: string },
): Promise<Finding> {
  const { server, what, setting, ifRefused } = words;
  try {
    await client.checkCredentials();
    return credentials('ok', `${server} takes ${what}.`);
  } catch (error) {
    if (!(error instanceof ProviderError)) throw error;
    const code = error.details.providerError ? ` (${error.details.providerError})` : '';
    if (error.failure === 'invalid_client') {
      return credentials('fail', `${server} refuses ${what}${code}.`, ifRefused ?? error.message);
    }
    const message = `At ${server}, ${what} could not be checked${code}. ${error.message}`;
    const fix = `Check ${setting}, and that this machine can reach ${server}. Behind a proxy, set HTTPS_PROXY.`;
    return credentials('fail', message, fix);
  }
}
