// Writes .env.example, config/gateway.schema.json and the tables of docs/settings.md from
// src/config/schema.ts. Build first.
// `--check` writes nothing, and fails if a file is out of date.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { treeOf } from './option-types.js';
import { APP, CONNECTOR, PROVIDER, ROUTE, SETTINGS } from './schema-docs.js';

const wrap = (text, width) => text.match(new RegExp(`\\S.{0,${width - 1}}(?=\\s|$)`, 'g'));
const code = (text) => (text ? `\`${text}\`` : '');
/** An empty list or map is no default worth showing. */
const writtenDefault = (field) => (typeof field.default === 'string' ? code(field.default) : '');

function envExample() {
  const fields = Object.values(SETTINGS).filter((field) => field.env);
  const blocks = fields.map((field) => {
    const about = wrap(field.about.replaceAll('`', ''), 97);
    const line = `${field.env}=${field.example ?? field.default}`;
    return [...about.map((words) => `# ${words}`), field.required ? line : `# ${line}`].join('\n');
  });
  const heading = [
    '# Copy this to .env and replace the placeholders, or run: npx lwa-gateway init',
    '# The first four are required. The others show their default, or an example if they have none.',
  ];
  return `${[heading.join('\n'), ...blocks].join('\n\n')}\n`;
}

function objectSchema(tree) {
  const properties = [...tree].map(([name, node]) => [
    name,
    node instanceof Map ? objectSchema(node) : { description: node.about, ...node.parser.schema },
  ]);
  return {
    type: 'object',
    additionalProperties: false,
    properties: Object.fromEntries(properties),
  };
}

/** No setting is required in the file, since the environment may give it. */
function jsonSchema() {
  const schema = objectSchema(treeOf(SETTINGS));
  const required = Object.keys(ROUTE).filter((key) => ROUTE[key].required);
  schema.properties.routes.items = { ...objectSchema(treeOf(ROUTE)), required };
  schema.properties.providers.additionalProperties = objectSchema(treeOf(PROVIDER));
  schema.properties.connectors.additionalProperties = objectSchema(treeOf(CONNECTOR));
  schema.properties.apps.additionalProperties = objectSchema(treeOf(APP));
  schema.properties.$schema = { description: 'Where editors find this schema.', type: 'string' };
  const $schema = 'http://json-schema.org/draft-07/schema#';
  return JSON.stringify({ $schema, title: 'lwa-gateway settings', ...schema });
}

const defaultOf = (field) => (field.required ? 'required' : writtenDefault(field));

function table(head, rows) {
  return [head, head.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');
}

function keyTable(fields) {
  const rows = Object.entries(fields).map(([key, field]) => [
    code(key),
    defaultOf(field),
    field.about,
  ]);
  return table(['Key', 'Default', 'Meaning'], rows);
}

function settingsPage() {
  const tables = {
    settings: table(
      ['Variable', 'Option', 'Default', 'Meaning'],
      Object.entries(SETTINGS).map(([key, field]) => [
        code(field.env) + (field.secret ? `, ${code(`${field.env}_FILE`)}` : ''),
        field.envOnly ? '' : code(key),
        defaultOf(field),
        field.about,
      ]),
    ),
    provider: keyTable(PROVIDER),
    connector: keyTable(CONNECTOR),
    app: keyTable(APP),
    route: keyTable(ROUTE),
  };
  return readFileSync('docs/settings.md', 'utf8').replace(
    /(<!-- generated: (\w+) -->)[^]*?(<!-- end -->)/g,
    (_all, start, name, end) => `${start}\n\n${tables[name]}\n\n${end}`,
  );
}

async function pretty(filepath, text) {
  return [filepath, await format(text, { ...(await resolveConfig(filepath)), filepath })];
}

const files = [
  ['.env.example', envExample()],
  await pretty('config/gateway.schema.json', jsonSchema()),
  await pretty('docs/settings.md', settingsPage()),
];
for (const [path, text] of files) {
  if (!process.argv.includes('--check')) {
    writeFileSync(path, text);
  } else if (!existsSync(path) || readFileSync(path, 'utf8') !== text) {
    console.error(`${path} is out of date. Run: node scripts/settings-reference.js`);
    process.exitCode = 1;
  }
}
