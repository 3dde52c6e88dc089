// Makes the public option types from the settings' schema, for the build. They are written out
// because an editor shows no doc comment for a key of a derived type.

/** What each group of settings is for, in Markdown. */
const GROUPS = {
  oidc: "Uses an OpenID provider in Amazon's place.",
  roles: 'Roles from a claim of the OpenID provider.',
  session: 'A session ends at the earlier of these two limits.',
  cookie: 'The session cookie.',
  allow: 'Who may sign in. Default: everyone.',
};

const mapOf = (member) => `Readonly<Record<string, ${member} | Unset | undefined>> | Unset`;

/** The settings whose members have fields of their own. */
const COLLECTIONS = {
  apps: mapOf('AppOptions'),
  providers: mapOf('ProviderOptions'),
  connectors: mapOf('ConnectorOptions'),
  routes: 'readonly RouteOptions[] | Unset',
};

/** The fields that have an option, as a tree: a Map for each group, and a field at each leaf. */
export function treeOf(fields) {
  const root = new Map();
  for (const [key, field] of Object.entries(fields).filter(([, { envOnly }]) => !envOnly)) {
    const names = key.split('.');
    let group = root;
    for (const name of names.slice(0, -1)) {
      if (!group.has(name)) group.set(name, new Map());
      group = group.get(name);
    }
    group.set(names.at(-1), field);
  }
  return root;
}

const union = (words) => words.map((word) => `'${word}'`).join(' | ');

/** The TypeScript for a parser's JSON Schema. */
function typeOf({ type, anyOf, pattern, properties, enum: words }) {
  if (pattern || anyOf?.[0].pattern) return 'Duration';
  if (anyOf?.[1].type === 'array') return 'List';
  if (anyOf) return anyOf.map(typeOf).join(' | ');
  if (words) return union(words);
  if (properties) {
    return `Readonly<Partial<Record<${union(Object.keys(properties))}, string | undefined>>>`;
  }
  if (type === 'object') return 'Readonly<Record<string, string | undefined>>';
  return type === 'integer' ? 'number' : type;
}

function memberOf(name, node) {
  if (node instanceof Map) {
    if (!GROUPS[name]) throw new Error(`Describe ${name} in GROUPS, in scripts/option-types.js.`);
    return `/** ${GROUPS[name]} */\n${name}?: ${bodyOf(node)} | Unset | undefined;`;
  }
  const { about, env, required, parser } = node;
  const notes = [
    about,
    typeof node.default === 'string' && `Default: \`${node.default}\`.`,
    env && (required ? `Required, here or as \`${env}\`.` : `Variable: \`${env}\`.`),
  ];
  const type = COLLECTIONS[name] ?? typeOf(parser.schema);
  const declaration =
    required && !env
      ? `${name}: ${type}`
      : `${name}?: ${type}${env && !required ? ' | Unset' : ''} | undefined`;
  return `/** ${notes.filter(Boolean).join(' ')} */\n${declaration};`;
}

function bodyOf(tree) {
  const members = [...tree].map(([name, node]) => memberOf(name, node)).join('\n');
  return `{\n${members.replace(/^/gm, '  ')}\n}`;
}

/** The text of options.d.ts, given the exports of schema-docs.js. */
export function optionTypes({ APP, CONNECTOR, PROVIDER, PROXY, ROUTE, SETTINGS }) {
  const body = (fields) => bodyOf(treeOf(fields));
  const provider = { ...PROVIDER, clientId: { ...PROVIDER.clientId, required: undefined } };
  return `// Generated from src/config/schema.ts by the build. Do not edit.
import type { UNSET } from './fields.js';

/** An array, or one string with commas between the entries. */
type List = string | readonly string[];

/** A number with a unit: \`500ms\`, \`90s\`, \`15m\`, \`12h\`, \`30d\`. */
type Duration = string;

type Unset = typeof UNSET;

/** How requests are forwarded to an upstream server. */
export interface ProxyOptions ${body(PROXY)}

/** A path that is forwarded to an upstream server. */
export interface RouteOptions extends ProxyOptions ${body({ path: ROUTE.path })}

/** A further provider. Its variables may give what is left out here. */
export interface ProviderOptions ${body(provider)}

/** Where users connect accounts. Its variables may give what is left out here. */
export interface ConnectorOptions ${body(CONNECTOR)}

/** An app of your own that holds no cookie. Its variables may give what is left out here. */
export interface AppOptions ${body(APP)}

/** Settings given in code. Each overrides its environment variable, and \`UNSET\` ignores it. */
export interface SettingsOptions ${body(SETTINGS)}

export {};
`;
}
