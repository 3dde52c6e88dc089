import { must } from '../issues.js';
import { isRoleName, requiredRolesOf, ROLES_FORM } from '../roles.js';
import { filled, LIST, list, parser, query } from './parser.js';

/**
 * Whether an entry is an e-mail address or a domain. Such an entry never matches a user's id, which
 * at some providers is an unverified e-mail address. Auth0's ids, such as `samlp|corp|ann@example.com`, are ids.
 */
export function isEmailEntry(entry: string): boolean {
  return entry.includes('@') && !/[|:]/.test(entry);
}

/** Taken letter for letter, `!ann@example.com` beside `@example.com` would let Ann in. */
function looksLikePattern(entry: string): boolean {
  if (entry.startsWith('!')) return true;
  return isEmailEntry(entry) && (/^[\^~%/-]/.test(entry) || /@.*[^\p{L}\p{M}\p{N}.-]/u.test(entry));
}

/** An empty list is refused: it is most often a template's unset variable, not an open door. */
export const allowedUsers = filled(
  list((user) => {
    const isEmail = /^[^\s@,]*@[^\s@,'.][^\s@,']*$/.test(user);
    must(
      !/[*;"<>[\]]|^[#']/.test(user) && (isEmail || !user.includes('@')),
      'must be a user id, an e-mail address or an @domain, with no wildcard or quotes. Put commas between entries.',
    );
    must(
      !looksLikePattern(user),
      'reads as a negation or a pattern, and the list has neither. To keep somebody out, ban them or refuse them in the login hook.',
    );
    return user;
  }),
  'List who may sign in, or remove the setting to let everyone in.',
);

/** An empty list is refused for the same reason. */
export const requiredRoles = parser(LIST, (given): readonly string[] => {
  const roles = requiredRolesOf(given);
  must(roles, `may not be empty, and must be ${ROLES_FORM}.`);
  return roles;
});

function checkRole(_value: string, role: string, earlier = role): void {
  const form = 'whose name has no comma and no space at either end';
  must(isRoleName(role), `must give each value one role, ${form}.`);
  must(earlier === role, 'gives one value two roles. Keep one.');
}

const rolePairs = query('1a2b=admin&3c4d=staff', checkRole, (text) => {
  must(!/=[^&]*=/.test(text), 'has a pair with two = signs. Within a name, write = as %3D.');
  return text;
});

/** A map from a claim's values to roles. */
export const roleMap = parser(rolePairs.schema, (given, folder) => {
  const map = rolePairs.read(given, folder);
  const fix = 'Name the values that count, or remove it to let all count.';
  must(Object.keys(map).length > 0, `is empty. ${fix}`);
  return map;
});
