// The tables of src/config/schema.ts, with each field's doc comment as its `about`. Build first.
import { readFileSync } from 'node:fs';
import * as schema from '../dist/esm/config/schema.js';

const source = readFileSync('src/config/schema.ts', 'utf8');

/** The doc comments in one table, by the key that follows each. */
function commentsOf(table) {
  const [body] = new RegExp(`^export const ${table} = [^]*?^}`, 'm').exec(source);
  const comments = [...body.matchAll(/^ {2}\/\*\*([^]*?)\*\/\s+'?([\w.]+)/gm)];
  return comments.map(([, text, key]) => [key, text.replace(/\s*\n\s*\*? ?/g, ' ').trim()]);
}

/** `base` is the table that this one takes fields from, whose comments come with them. */
function described(table, base = table, prefix = '') {
  const inherited = commentsOf(base).map(([key, text]) => [prefix + key, text]);
  const comments = new Map([...inherited, ...commentsOf(table)]);
  const fields = Object.entries(schema[table]).map(([key, field]) => {
    if (!comments.has(key)) throw new Error(`Give ${key} of ${table} a doc comment in schema.ts.`);
    return [key, { ...field, about: comments.get(key) }];
  });
  return Object.fromEntries(fields);
}

export const SETTINGS = described('SETTINGS', 'OPENID', 'oidc.');
export const PROVIDER = described('PROVIDER', 'OPENID');
export const CONNECTOR = described('CONNECTOR');
export const APP = described('APP');
export const PROXY = described('PROXY');
export const ROUTE = described('ROUTE', 'PROXY');
