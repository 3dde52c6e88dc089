import type { Core } from '../gateway/core.js';
import { USER_KIND, type UserRecord } from '../sessions/user-records.js';
import type { UserInfo } from '../sessions/users.js';
import { printable } from './terminal.js';

const MOST_NAMED = 5;

/**
 * Shows each user who has a role or a ban. Resolves to the ids of those who have a ban that does
 * not hold, because it is bound to a provider that the settings no longer name.
 */
export async function walkUsers(
  core: Core,
  show: (user: UserInfo) => void = () => undefined,
): Promise<string[]> {
  const seen = new Set<string>();
  const unheld = new Set<string>();
  for await (const page of core.durables.of<UserRecord>({ name: USER_KIND }).pages()) {
    for (const [, { id, banned }] of page) {
      const user = await core.users.get(id);
      if (!seen.has(id) && (user.banned || user.roles.length > 0)) show(user);
      seen.add(id);
      if (banned && !user.banned) unheld.add(id);
    }
  }
  return [...unheld];
}

export function unheldBansText(ids: readonly string[]): string {
  const named = ids.slice(0, MOST_NAMED).join(', ') + (ids.length > MOST_NAMED ? ', ...' : '');
  return `Bans that were made under another provider id, issuer or client id do not hold: ${ids.length} (${printable(named)}).`;
}

export const UNHELD_BANS_FIX =
  'Make them again with these settings, or lift them with the earlier settings and --force.';
