import { isEmailEntry } from '../config/forms/users.js';
import type { Identity } from '../providers/provider.js';

/** The test for `allow.users`. An address or a domain counts only if the provider vouches for it. */
export function allowList(users: readonly string[] | undefined): (identity: Identity) => boolean {
  if (!users) return () => true;
  const ids = new Set(users.filter((entry) => !isEmailEntry(entry)));
  const addresses = new Set(users.map(foldAscii));
  return ({ user, emailVerified }) => {
    if (ids.has(user.id)) return true;
    const email = foldAscii(user.email ?? '');
    const at = email.lastIndexOf('@');
    return emailVerified && at > 0 && (addresses.has(email) || addresses.has(email.slice(at)));
  };
}

/** `toLowerCase` alone would turn the Kelvin sign into a `k`. */
function foldAscii(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}
