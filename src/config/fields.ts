import type { Issues } from './issues.js';
import type { Parser } from './parsers/parser.js';

/**
 * As an option's value, ignores the setting's environment variable, so that the default applies.
 * Unlike `null` or an empty string, it cannot come from a missing value by accident.
 */
export const UNSET: unique symbol = Symbol.for('lwa-gateway.UNSET');

/** One setting. */
export interface Field<Value = unknown> {
  readonly parser: Parser<Value>;
  /** Its environment variable. */
  readonly env?: string | undefined;
  /** It has no option, and no key in the file. */
  readonly envOnly?: true;
  /** Its variable has a `_FILE` form. */
  readonly secret?: true;
  /** An empty value goes to the parser, where any other setting would count as unset. */
  readonly keepsEmpty?: true;
  /** The default, as a user would write it: text, or an empty list or map. */
  readonly default?: string | object;
  /** Makes it required, and tells the user where to get it. */
  readonly required?: string;
  /** The setting that can take the place of this required one. */
  readonly unless?: string;
  /**
   * Makes it a map by id, each of whose members has these fields. Their entries have keys such as
   * `providers.google.clientId`, so that each source can give a part of a member.
   */
  readonly each?: Fields;
  /** A sample for `.env.example`, when there is no default to show. */
  readonly example?: string;
}

export type Fields = Readonly<Record<string, Field>>;

/** A value as one source gave it. */
export interface Entry {
  /** How a message names it: the user's own spelling, and where it was written. */
  readonly name: string;
  /** Gives the value, or throws a `ValidationError`. It runs only if no other source overrides this one. */
  readonly value: () => unknown;
  /** Where its relative paths start. */
  readonly folder: string;
  /** The `.env` file that it is written in. */
  readonly file?: string | undefined;
  /** The absolute path that a `_FILE` variable names. */
  readonly secretFile?: string;
}

/** What one source gave, by the field's key. */
export type Entries = ReadonlyMap<string, Entry>;

type ValueOf<Of> = Of extends Field<infer Value> ? Value : never;

/** The values when no field has a problem. */
export type Values<Of extends Fields> = {
  readonly [Key in keyof Of]: Of[Key] extends { default: unknown } | { required: string }
    ? ValueOf<Of[Key]>
    : ValueOf<Of[Key]> | undefined;
};

type GroupOf<Key> = Key extends `${infer Group}.${string}` ? Group : never;

type Under<Flat, Group extends string> = {
  [Key in keyof Flat as Key extends `${Group}.${infer Rest}` ? Rest : never]: Flat[Key];
};

/** The type in which `{ 'a.b': T }` has become `{ a: { b: T } }`. */
export type Nested<Flat> = {
  readonly [Key in Exclude<keyof Flat, `${string}.${string}`>]: Flat[Key];
} & { readonly [Group in GroupOf<keyof Flat>]: Nested<Under<Flat, Group>> };

/** Turns `{ 'a.b': value }` into `{ a: { b: value } }`. */
export function nest<Flat extends object>(flat: Flat): Nested<Flat> {
  const root: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(flat)) {
    let group = root;
    for (const name of key.split('.').slice(0, -1)) {
      group = (group[name] ??= {}) as Record<string, unknown>;
    }
    group[key.slice(key.lastIndexOf('.') + 1)] = value;
  }
  return root as Nested<Flat>;
}

/** The id of a map's member. */
export const MEMBER_ID = /^[a-z\d][a-z\d-]{0,39}$/;

/** The variable of a member's field, such as `LWA_PROVIDERS__GOOGLE__CLIENT_ID`. */
export function memberVariable(map: string, id: string, key: string): string {
  const levels = [map, id, ...key.split('.')].map((name) => name.replace(/(?=[A-Z])|-/g, '_'));
  return `LWA_${levels.join('__').toUpperCase()}`;
}

/** Whether a value counts as not given, as the empty variables of templates and Compose files do. */
export function isBlank(value: unknown, field: Field): boolean {
  if (value === undefined) return true;
  if (field.keepsEmpty) return false;
  return value === null || (typeof value === 'string' && value.trim() === '');
}

/** One group of settings as it was written: the top level, a provider, a connector or a route. */
export interface Section<Of, Key = keyof Of & string> {
  /** A value that has a problem is undefined. */
  readonly values: Partial<Of>;
  readonly entries: Entries;
  readonly issues: Issues;
  /** Whether a source gave it, even with a problem. */
  readonly has: (key: Key) => boolean;
  /** How a message names it. */
  readonly nameOf: (key: Key) => string;
  readonly refuse: (key: Key, reason: string) => void;
  readonly warn: (key: Key, reason: string) => void;
  /** Refuses `key` if no source gave it. */
  readonly mustHave: (key: Key, fix: string) => void;
}

export function sectionOf<Of>(
  values: Partial<Of>,
  entries: Entries,
  nameOfUnset: (key: string) => string,
  issues: Issues,
): Section<Of, string> {
  const has = (key: string): boolean => entries.has(key);
  const nameOf = (key: string): string => entries.get(key)?.name ?? nameOfUnset(key);
  const refuse = (key: string, reason: string): void => issues.refuse(nameOf(key), reason);
  const warn = (key: string, reason: string): void => issues.warn(nameOf(key), reason);
  const mustHave = (key: string, fix: string): void => {
    if (!has(key) && !issues.hasUnreadFile) refuse(key, `is not set. ${fix}`);
  };
  return { values, entries, issues, has, nameOf, refuse, warn, mustHave };
}

/** Reads each field from its entry or its default. */
export function readSection<Of extends Fields>(
  fields: Of,
  entries: Entries,
  nameOfUnset: (key: string) => string,
  issues: Issues,
): Section<Values<Of>> {
  const values: Record<string, unknown> = {};
  const section = sectionOf<Values<Of>>(values as Values<Of>, entries, nameOfUnset, issues);
  for (const [key, field] of Object.entries(fields)) {
    const { parser, required, unless } = field;
    const entry = entries.get(key);
    values[key] = entry
      ? issues.attempt(entry.name, () => parser.read(entry.value(), entry.folder))
      : field.default && parser.read(field.default, process.cwd());
    if (required && !(unless && entries.has(unless))) section.mustHave(key, required);
  }
  return section;
}

/** Reads each member of a map, such as `providers`, by id. */
export function readMembers<Of extends Fields>(
  { entries, issues }: Pick<Section<unknown>, 'entries' | 'issues'>,
  map: string,
  fields: Of,
): Map<string, Section<Values<Of>>> {
  const members = new Map<string, Map<string, Entry>>();
  for (const [path, entry] of entries) {
    const [first, id = '', ...rest] = path.split('.');
    if (first !== map) continue;
    members.set(id, (members.get(id) ?? new Map<string, Entry>()).set(rest.join('.'), entry));
  }
  const sections = [...members].map(([id, own]) => {
    const nameOf = (key: string): string => `${map}.${id}.${key} (${memberVariable(map, id, key)})`;
    return [id, readSection(fields, own, nameOf, issues)] as const;
  });
  return new Map(sections);
}
