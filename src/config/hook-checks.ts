import { isLoopback } from '../common/loopback.js';
import type { Draft } from './cross-checks.js';
import { MAKE_SECRET } from './forms/credentials.js';

/** A hook that is not signed could be called by anyone. */
export function checkHooks({ isGiven, nameOf, findings }: Draft): void {
  for (const key of ['loginHookUrl', 'webhookUrl'] as const) {
    if (isGiven(key) && !isGiven('webhookSecret')) {
      findings.refuse(nameOf(key), `needs ${nameOf('webhookSecret')}, to sign with. Set that too.`);
    }
  }
}

/** The admin API is only offered by `serve`. */
export function checkAdmin({ values, isGiven, nameOf, findings }: Draft): void {
  const { adminPort, adminHost, adminKey } = values;
  if (!isGiven('adminPort')) {
    if (isGiven('adminKey')) {
      findings.warn(nameOf('adminKey'), `does nothing until ${nameOf('adminPort')} is set.`);
    }
    return;
  }
  if (!isGiven('adminKey')) {
    const fix = `Make one with: ${MAKE_SECRET}`;
    findings.refuse(nameOf('adminPort'), `needs ${nameOf('adminKey')}. ${fix}`);
  }
  for (const key of ['port', 'metricsPort'] as const) {
    if (adminPort && adminPort === values[key]) {
      findings.refuse(nameOf('adminPort'), `is the same as ${nameOf(key)}. Pick another.`);
    }
  }
  for (const key of ['sessionSecret', 'clientId', 'clientSecret', 'verifyKey'] as const) {
    if ([values[key]].flat().some((other) => other && adminKey?.includes(other))) {
      const problem = `is the same as ${nameOf(key)}. Give it a value of its own.`;
      findings.refuse(nameOf('adminKey'), problem);
    }
  }
  if (adminHost !== undefined && !isLoopback(adminHost)) {
    findings.warn(
      nameOf('adminHost'),
      'is not loopback, and the admin API is plain http. Keep its port on a private network.',
    );
  }
}
