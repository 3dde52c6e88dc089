import type { Entries, Entry, Field, Fields } from '../fields.js';
import { isBlank, MEMBER_ID, memberVariable } from '../fields.js';
import { type Issues, must } from '../issues.js';
import { absolutePath } from '../parsers/locations.js';
import { SETTINGS } from '../schema.js';
import { readTextFile } from './text-file.js';

export type Environment = Readonly<Record<string, string | undefined>>;

/** Every variable that is read, apart from those of maps. */
export const VARIABLES = variablesOf(SETTINGS);

function variablesOf(fields: Fields): string[] {
  return Object.values(fields).flatMap(({ env, secret }) => {
    if (env === undefined) return [];
    return secret ? [env, `${env}_FILE`] : [env];
  });
}

/** The entries in the environment or, given its `file` name, in a parsed `.env`. */
export function environmentEntries(env: Environment, issues: Issues, file?: string): Entries {
  const nameOf = (variable: string): string => (file ? `${variable} in ${file}` : variable);
  const fields = { ...SETTINGS, ...memberFieldsOf(Object.keys(env)) };
  const known = variablesOf(fields);
  const variables = new Map<string, string>();
  for (const [variable, value] of Object.entries<unknown>(env)) {
    if (typeof value !== 'string' || isServiceLink(variable, value)) continue;
    if (known.includes(variable)) variables.set(variable, unquote(value));
    else issues.unknownVariables.push({ variable, value, file });
  }

  const folder = process.cwd();
  const entries = new Map<string, Entry>();
  for (const [key, field] of Object.entries<Field>(fields)) {
    if (field.env === undefined) continue;
    const value = variables.get(field.env);
    const path = variables.get(`${field.env}_FILE`);
    if (value !== undefined && !isBlank(value, field)) {
      const name = nameOf(field.env);
      if (path) issues.refuse(name, `and ${field.env}_FILE are both set. Keep one.`);
      entries.set(key, { name, folder, file, value: () => refuseLeftovers(value) });
    } else if (path) {
      const name = nameOf(`${field.env}_FILE`);
      const secretFile = absolutePath(path, folder);
      entries.set(key, { name, folder, secretFile, value: () => readSecretFile(secretFile) });
    }
  }
  return entries;
}

/** The fields of each map's member that some variable names. A dash in an id is written `_`. */
function memberFieldsOf(variables: readonly string[]): Fields {
  const fields: Record<string, Field> = {};
  for (const variable of variables) {
    const [, map = '', id = ''] = /^lwa_([a-z]+)__(.+?)__/.exec(variable.toLowerCase()) ?? [];
    const member = id.replaceAll('_', '-');
    const each = Object.hasOwn(SETTINGS, map) ? (SETTINGS as Fields)[map]?.each : undefined;
    for (const [key, field] of Object.entries(each && MEMBER_ID.test(member) ? each : {})) {
      fields[`${map}.${member}.${key}`] = { ...field, env: memberVariable(map, member, key) };
    }
  }
  return fields;
}

/** Kubernetes sets these for each Service, so one named lwa-metrics sets `LWA_METRICS_PORT`. */
function isServiceLink(variable: string, value: string): boolean {
  return (
    /_SERVICE_(HOST|PORT(_\w+)?)$|_PORT_\d+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?$/.test(variable) ||
    (variable.endsWith('_PORT') && /^(tcp|udp|sctp):\/\//.test(value))
  );
}

/** `docker run --env-file` keeps the quotes that every other reader of the same file removes. */
function unquote(given: string): string {
  const value = given.trim();
  return /^("[^"]*"|'[^']*')$/.test(value) ? value.slice(1, -1).trim() : value;
}

function refuseLeftovers(value: string): string {
  const hasComment = /\s#(\s|$)/.test(value);
  must(!hasComment, 'has a comment in its value. Move the comment to a line of its own.');
  return refuseReference(value);
}

/** Taken as it stands, `${SESSION_SECRET_FROM_THE_VAULT}` would be a secret that anyone can guess. */
export function refuseReference(value: string): string {
  const isReference = /\$\{[A-Za-z_][^{}]*\}|^\$[A-Z_][A-Z\d_]*$|^\$\(.*\)$/.test(value);
  must(!isReference, 'refers to a variable or command, and nothing expands it. Write the value.');
  return value;
}

export function readSecretFile(path: string): string {
  const value = unquote(readTextFile(path));
  must(value, 'names an empty file. Put the value in it.');
  const isDotenv = /^(export )?LWA_\w+=/.test(value);
  must(!isDotenv, 'names a file with NAME=value in it. Keep the value alone.');
  return value;
}
