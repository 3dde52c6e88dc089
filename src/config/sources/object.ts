import { type Entries, type Entry, type Fields, isBlank, MEMBER_ID, UNSET } from '../fields.js';
import type { Issues } from '../issues.js';
import { isMap } from '../parsers/parser.js';
import { nearMiss, showKey } from '../spelling.js';

/** `createGateway` takes these out before the settings are read. */
const CODE_ONLY = ['onLogin', 'onLogout', 'onEvent', 'logger', 'clock'];

/** Where an object of settings came from. */
interface ObjectSource {
  /** How a message names a key of it. The empty key is the whole object. */
  readonly nameOf: (key: string) => string;
  readonly folder: string;
  /** What other sources gave. The object's keys replace these, or remove them with `UNSET`. */
  readonly overrides?: Entries;
}

/** The entries in options or a parsed file, one for each leaf. Every unknown key is a problem. */
export function objectEntries(
  given: unknown,
  topFields: Fields,
  { nameOf, folder, overrides }: ObjectSource,
  issues: Issues,
): Map<string, Entry> {
  const entries = new Map<string, Entry>(overrides);
  const ownKeys = new Set<string>();
  const refuse = (key: string, reason: string): void => issues.refuse(nameOf(key), reason);

  /** Removes the entries at and below `key`, and gives them. */
  function take(key: string): [string, Entry][] {
    const taken = [...entries].filter(([each]) => `${each}.`.startsWith(`${key}.`));
    for (const [each] of taken) entries.delete(each);
    return taken;
  }

  /** `fields` are those of the member whose keys start with `base`, which is empty at the top. */
  function readGroup(fields: Fields, base: string, prefix: string, group: unknown): void {
    if (group === undefined || group === null) return;
    if (!isMap(group)) {
      const examples = keysUnder(prefix, fields).slice(0, 3).join(', ');
      return refuse((base + prefix).slice(0, -1), `must be a map, with keys such as ${examples}.`);
    }
    for (const [name, value] of Object.entries(group)) {
      if (value === undefined) continue;
      const [local, key] = [prefix + name, base + prefix + name];
      const field = Object.hasOwn(fields, local) ? fields[local] : undefined;
      if (field ? field.envOnly : keysUnder(`${local}.`, fields).length === 0) {
        refuse(base + prefix + showKey(name), explainUnknown(local, fields));
        continue;
      }
      if (ownKeys.has(key)) refuse(key, 'is set twice. Keep one.');
      // `LWA_UPSTREAM` is short for a route, and has no option of its own.
      if (value === UNSET && key === 'routes') take('upstream');
      if (value === UNSET) take(key);
      else if (!field) readGroup(fields, base, `${local}.`, value);
      else if (field.each) readMembers(field.each, key, value);
      else if (isBlank(value, field)) continue;
      else entries.set(key, { name: nameOf(key), value: () => value, folder });
      if (field) ownKeys.add(key);
    }
  }

  function readMembers(fields: Fields, map: string, members: unknown): void {
    if (members === null) return;
    if (!isMap(members)) return refuse(map, 'must be a map by id, not a list.');
    for (const [id, member] of Object.entries(members)) {
      if (member === undefined) continue;
      const key = `${map}.${id}`;
      if (!MEMBER_ID.test(id)) {
        refuse(`${map}.${showKey(id)}`, 'needs an id of lower-case letters, digits and dashes.');
      } else if (member === UNSET) take(key);
      else {
        // Members come in this object's order, whichever source gave a part of them before.
        for (const [each, entry] of take(key)) entries.set(each, entry);
        // This entry keeps a member that is empty, so that what it lacks is reported.
        entries.set(key, { name: nameOf(key), value: () => member, folder });
        readGroup(fields, `${key}.`, '', member);
      }
    }
  }

  readGroup(topFields, '', '', given);
  return entries;
}

function keysUnder(prefix: string, fields: Fields): string[] {
  return Object.keys(fields)
    .filter((key) => key.startsWith(prefix))
    .map((key) => key.slice(prefix.length));
}

function explainUnknown(key: string, fields: Fields): string {
  if (CODE_ONLY.includes(key)) return 'can only be given to createGateway, in code.';
  const keys = Object.keys(fields);
  const groups = keys.map((known) => known.replace(/\..*/, ''));
  const meant =
    keys.find((known) => fields[known]?.env === key) ??
    nearMiss(key.replace(/^lwa[_.-]?/i, ''), [...keys, ...groups, ...CODE_ONLY]) ??
    // Wrong indentation moves a key into or out of its group.
    keys.find((known) => known.split('.').at(-1) === key.split('.').at(-1));
  if (meant === undefined) return 'is not a setting. Remove it.';
  const { env, envOnly } = fields[meant] ?? {};
  if (env && envOnly) return `is not a setting here. Set the variable ${env}.`;
  return `is not a setting. Did you mean ${meant}?`;
}
