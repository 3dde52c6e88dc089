import { CommandError, must, printable, printResult } from '../../../cli/command.js';
import {
  checkSameGateway,
  type Invocation,
  operandOf,
  storeCommand,
  withGateway,
} from '../../../cli/with-gateway.js';
import type { Settings } from '../../../config/settings.js';
import type { Connection } from '../../../core/session/gateway-event.js';
import type { JsonObject } from '../../../core/util/json.js';
import { FEATURES } from '../../index.js';
import { checkedLink, metadataIn } from '../arguments.js';
import type { ConnectionControl } from '../control.js';

const HELP = `Usage: lwa-gateway connections list [--owner <owner>] [--connector <id>] [--status <status>]
       lwa-gateway connections import <file>
       lwa-gateway connections update <connection id> [--owner <owner>] [--label <text>]
       lwa-gateway connections delete <connection id>...
       lwa-gateway connections link --connector <id> --owner <owner>
       lwa-gateway connections withdraw <link id>

Works on connected accounts, while the service runs or not. Give it the
service's settings. It never prints a token.

  list                Oldest first. --status is active, lost or expiring
    --dormant         Only those whose connector is gone or has another client id
  import              Reads CSV with a header, or JSON Lines; - is standard input.
                      A row has connector, owner and refreshToken, and may have
                      ownerIsUser, region, marketplace, accountId, label, metadata and
                      consentExpiresAt. Each token is checked with the provider.
                      Safe to repeat. Exits with 2 if a row was left out
    --connector <id>, --owner <owner>, --region <region>, --owner-is-user
                      For rows that have no value of their own
    --ignore-unknown  Pass over other columns or keys
  update              Transfers or labels a connection. Its id stays
    --owner <owner>, --owner-is-user, --label <text>, --metadata <JSON>
  delete              The consent stays at the provider
  link                Prints a URL with which a client connects one account.
                      It takes the flags of update, and:
    --region <region>, --marketplace <code>, --return-to <url>
    --reconnect <id>  The connection that it renews
    --expires-in <duration>
                      Default: 7d
  withdraw            Ends a link

  --force             Make a change although the service last ran with other settings
  --json              One JSON object a connection, or a row`;

const OPTIONS = {
  json: { type: 'boolean' },
  owner: { type: 'string' },
  connector: { type: 'string' },
  status: { type: 'string' },
  dormant: { type: 'boolean' },
  region: { type: 'string' },
  'owner-is-user': { type: 'boolean' },
  label: { type: 'string' },
  metadata: { type: 'string' },
  marketplace: { type: 'string' },
  reconnect: { type: 'string' },
  'return-to': { type: 'string' },
  'expires-in': { type: 'string' },
  'ignore-unknown': { type: 'boolean' },
  force: { type: 'boolean' },
} as const;

type Call = Invocation<typeof OPTIONS>;

/** These say how an action works. The others give the fields of its argument. */
const COMMON_FLAGS = ['config', 'dotenv', 'json'];
const MODES = [...COMMON_FLAGS, 'force', 'ignore-unknown'];
const CHANGE_FLAGS = ['owner', 'owner-is-user', 'label', 'metadata', 'force'] as const;

/**
 * The flags as fields, such as `ownerIsUser`. One that the action would pass over is refused:
 * `delete --owner` must not look like a filter.
 */
function fieldsOf({ action, flags }: Call, own: readonly (keyof typeof OPTIONS)[]): JsonObject {
  const fields: Record<string, unknown> = {};
  for (const [flag, value] of Object.entries(flags)) {
    must([...COMMON_FLAGS, ...own].includes(flag), `${action} does not take --${flag}.`);
    const name = flag.replace(/-(\w)/g, (_, letter: string) => letter.toUpperCase());
    if (!MODES.includes(flag)) fields[name] = value;
  }
  return flags.metadata ? { ...fields, metadata: metadataIn(flags.metadata) } : fields;
}

/** Refuses settings that are not the service's, and then makes a change. */
function change<T>(
  { flags: { force = false }, settings }: Call,
  make: (control: ConnectionControl) => Promise<T>,
): Promise<T> {
  return withGateway(settings(), async (core) => {
    await checkSameGateway(core, { force });
    return make((await core.features.get(FEATURES.connections)).control);
  });
}

async function list(call: Call): Promise<void> {
  const { flags, settings } = call;
  const filter = fieldsOf(call, ['owner', 'connector', 'status', 'dormant']);
  operandOf(call);
  // Without the service's connectors, every connection would look dormant and the list empty.
  const checked = flags.dormant ? settings() : requireConnectors(settings());
  const found = await withGateway(checked, async (core) => {
    const { context, control } = await core.features.get(FEATURES.connections);
    if (!flags.dormant && flags.connector) context.connectors.named(flags.connector);
    return control.list(filter);
  });
  for (const one of found) print(call, one);
  if (found.length === 0 && !flags.json) console.error('There is no such connection.');
}

function print({ flags }: Call, one: Connection): void {
  const { account, label, consentExpiresAt } = one;
  const words = [
    ...[one.id, one.connector, one.status, one.region, one.marketplace],
    `${one.ownerIsUser ? 'user' : 'owner'} ${one.owner}`,
    `account ${account.id}${account.verified ? '' : ' (unverified)'}`,
    label && `"${label}"`,
    consentExpiresAt && `until ${consentExpiresAt.slice(0, 10)}`,
  ];
  printResult(flags.json, one, words.filter(Boolean).join('  '));
}

async function importFrom(call: Call): Promise<void> {
  const ofRows = ['owner', 'connector', 'region', 'owner-is-user'] as const;
  const defaults = fieldsOf(call, [...ofRows, 'ignore-unknown', 'force']);
  const file = operandOf(call, 'one file, or - for standard input');
  const { importFile } = await import('./import.js');
  return importFile(requireConnectors(call.settings()), file, defaults, call.flags);
}

async function update(call: Call): Promise<void> {
  const [fields, id] = [fieldsOf(call, CHANGE_FLAGS), operandOf(call, 'one id')];
  print(call, await change(call, (control) => control.update(id, fields)));
}

async function link(call: Call): Promise<void> {
  const own = [
    'connector',
    'region',
    'marketplace',
    'reconnect',
    'return-to',
    'expires-in',
  ] as const;
  const options = fieldsOf(call, [...CHANGE_FLAGS, ...own]);
  operandOf(call);
  const made = await change(call, (control) => control.link(checkedLink(options)));
  printResult(call.flags.json, made, made.url);
  if (!call.flags.json) console.error(`It works until ${made.expiresAt}. Its id is ${made.id}`);
}

async function withdraw(call: Call): Promise<void> {
  fieldsOf(call, ['force']);
  const id = operandOf(call, 'one id');
  const deleted = await change(call, (control) => control.withdrawLink(id));
  must(deleted, 'There is no such link. Give the id that begins with lnk_.');
  printResult(call.flags.json, { id, deleted }, `Withdrew ${id}.`);
}

async function remove(call: Call): Promise<void> {
  const { flags, operands } = call;
  fieldsOf(call, ['force']);
  must(operands.length > 0, 'delete takes the ids that list shows.');
  await change(call, async (control) => {
    for (const id of new Set(operands)) {
      const deleted = await control.delete(id);
      const shown = id.startsWith('con_') ? id : 'an id that does not begin with con_';
      const absent = `There is no connection with ${shown === id ? `the id ${id}` : shown}.`;
      if (flags.json || deleted) printResult(flags.json, { id: shown, deleted }, `Deleted ${id}.`);
      else console.error(printable(absent));
      if (!deleted) process.exitCode = 1;
    }
  });
}

function requireConnectors(settings: Settings): Settings {
  if (settings.connectors?.length) return settings;
  throw new CommandError("These settings have no connectors. Give the service's --config file.");
}

/** `lwa-gateway connections` */
export const command = storeCommand(HELP, OPTIONS, {
  list,
  import: importFrom,
  update,
  delete: remove,
  link,
  withdraw,
});
