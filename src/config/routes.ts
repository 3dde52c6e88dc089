import { type Values, readFields } from './fields.js';
import type { Findings } from './findings.js';
import { isPlainRemote } from './forms/network.js';
import { PROXY, ROUTE } from './schema.js';
import type { ProxySettings, RouteSettings } from './settings.js';
import { objectEntries } from './sources/object.js';

type NameOf = (key: string) => string;

/** A route, and how a message names it or one of its keys. */
export interface NamedRoute {
  readonly route: RouteSettings;
  readonly nameOf: NameOf;
}

/** The options of `auth.proxy()`, or undefined if they have a problem. */
export function readProxy(
  given: unknown,
  nameOf: NameOf,
  findings: Findings,
): ProxySettings | undefined {
  const earlier = findings.problems.length;
  const entries = objectEntries(given, PROXY, { nameOf, folder: process.cwd() }, findings);
  const values = readFields(PROXY, entries, nameOf, findings);
  checkForwarding(values, nameOf, findings);
  checkRoles(values, nameOf, findings);
  if (findings.problems.length > earlier) return undefined;
  return withAudience(values as Values<typeof PROXY>);
}

/** One entry of `routes`, or undefined if it has a problem. */
export function readRoute(
  given: unknown,
  nameOf: NameOf,
  findings: Findings,
): NamedRoute | undefined {
  const earlier = findings.problems.length;
  const entries = objectEntries(given, ROUTE, { nameOf, folder: process.cwd() }, findings);
  const values = readFields(ROUTE, entries, nameOf, findings);
  checkForwarding(values, nameOf, findings);
  checkRoles(values, nameOf, findings);
  if (findings.problems.length > earlier || values.path === undefined) return undefined;
  const { path, ...proxy } = values as Values<typeof ROUTE>;
  return { route: { path, ...withAudience(proxy) }, nameOf };
}

function withAudience(values: Values<typeof PROXY>): ProxySettings {
  return { ...values, audience: values.audience ?? values.target };
}

function checkForwarding(
  { target, forward, tokenHeader, headers = {} }: Partial<Values<typeof PROXY>>,
  nameOf: NameOf,
  findings: Findings,
): void {
  if (forward === undefined) return;
  if (tokenHeader !== undefined && forward !== 'token') {
    findings.refuse(nameOf('tokenHeader'), 'needs forward: token. Add that, or remove it.');
  }
  const carrier = tokenHeader ?? 'authorization';
  if (forward !== 'none' && Object.hasOwn(headers, carrier)) {
    findings.refuse(
      nameOf('headers'),
      `has ${carrier}, which carries the ${forward} here. Remove it, or use forward: none.`,
    );
  }
  if (forward === 'token' && target !== undefined && isPlainRemote(target)) {
    findings.warn(nameOf('target'), "gets users' access tokens over plain http. Use https.");
  }
}

function checkRoles(
  { roles, optional, headers = {} }: Partial<Values<typeof PROXY>>,
  nameOf: NameOf,
  findings: Findings,
): void {
  if (roles && optional) {
    findings.refuse(nameOf('roles'), 'cannot go with optional, which lets anyone in. Remove one.');
  }
  // Release 1 accepted this header, so it is no error.
  if (Object.keys(headers).some((name) => name.replaceAll('_', '-') === 'x-auth-roles')) {
    findings.warn(
      nameOf('headers'),
      "has X-Auth-Roles, which reads as the user's roles. Rename it.",
    );
  }
}
