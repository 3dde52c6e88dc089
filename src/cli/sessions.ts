import { pipeline } from 'node:stream/promises';
import { checkedUserId, storedSessions } from '../core/gateway/control.js';
import type { Core } from '../core/gateway/core.js';
import type { Session } from '../core/session/session-records.js';
import { infoOf } from '../core/session/sessions.js';
import { isId } from '../core/util/random.js';
import { type Command, counted, must, printable, printResult } from './command.js';
import {
  type Invocation,
  lackingUrl,
  storeCommand,
  unreadableSessions,
  whereIs,
  withGateway,
} from './with-gateway.js';

const HELP = `Usage: lwa-gateway sessions list   [<session id>... | --user <id> | --all]
       lwa-gateway sessions revoke (<session id>... | --user <id> | --all)

Shows or ends sessions, while the service runs or not. Give it the service's
settings. A revoked cookie is refused from its next request on.

  --user <id>       This user's sessions. May be repeated
  --all             Everyone's sessions. The default for list
  --json            list: one JSON object a line. revoke: {"revoked":<count>}`;

const OPTIONS = {
  user: { type: 'string', multiple: true },
  all: { type: 'boolean', default: false },
  json: { type: 'boolean', default: false },
} as const;

const HEADING = `${'SESSION'.padEnd(45)}${'CREATED'.padEnd(22)}${'LAST SEEN'.padEnd(22)}USER, E-MAIL, BROWSER\n`;

/** Which sessions are meant. With no id and no user, everyone's. */
interface Choice {
  readonly ids: readonly string[];
  readonly users: readonly string[];
  readonly json: boolean;
}

const sessions = storeCommand(HELP, OPTIONS, { list: run, revoke: run });

export const command: Command = {
  help: sessions.help,
  run(args) {
    // One session id in 64 begins with a dash, and is an operand only after `--`.
    const ids = args.filter((arg) => arg.startsWith('-') && isId(arg));
    const others = args.filter((arg) => !ids.includes(arg));
    return sessions.run([...others, ...(others.includes('--') ? [] : ['--']), ...ids]);
  },
};

async function run({
  action,
  flags,
  operands,
  settings,
}: Invocation<typeof OPTIONS>): Promise<void> {
  const act = action === 'list' ? list : revoke;
  const ids = [...new Set(operands)];
  const users = [...new Set(flags.user)];
  const ways = [ids.length > 0, users.length > 0, flags.all].filter(Boolean).length;
  must(ways <= 1, 'Give session ids, --user or --all, and only one of them.');
  const isSaid = ways === 1 || act === list;
  must(isSaid, 'Say which to revoke: session ids, --user <id>, or --all for everyone.');
  // It is not quoted, because it may be a cookie's value.
  const form = 'A session id has 43 characters, as "sessions list" shows them.';
  must(ids.every(isId), `${form} For a user id, add --user.`);

  await withGateway(settings(), async (core) => {
    const { namespace, events, leftBehind } = core;
    for (const user of users) await checkedUserId(core, user);
    // The sessions of a URL that has lost the namespace may have missed an erasure.
    if (act === list) await namespace.check();
    const count = await act(core, { ids, users, json: flags.json });
    if ((await events.publisher())?.unwritten) {
      console.error(
        'The webhook will not hear of this, since the gateway has stopped. "lwa-gateway doctor" says why.',
      );
    }
    const lacking = printable((await lackingUrl(leftBehind)) ?? '');
    const fix = "Give this command the service's whole LWA_BASE_URL.";
    must(!lacking, `Left out the sessions at ${lacking}. ${fix}`);
    must(
      unreadableSessions(core) === 0,
      `Left out ${counted(unreadableSessions(core), 'session')} that LWA_SESSION_SECRET does not open. Give this command every secret that the service has. Sessions under a secret that was dropped are dead already.`,
    );
    const where = `${whereIs(core)}. Settings that differ from the service's find none.`;
    const found = `Found ${count} of the ${counted(ids.length, 'session')} named`;
    must(count >= ids.length, `${found}, ${where}`);
    if (count === 0) console.error(`No session was found ${where}`);
  });
}

async function* chosen(core: Core, choice: Choice): AsyncGenerator<Session[]> {
  if (choice.ids.length + choice.users.length === 0) yield* storedSessions(core);
  for (const user of choice.users) yield* storedSessions(core, user);
  for (const id of choice.ids) {
    const session = await core.sessionEnder.find(id);
    if (session) yield [session];
  }
}

async function list(core: Core, choice: Choice): Promise<number> {
  let count = 0;
  async function* lines(): AsyncGenerator<string> {
    for await (const page of chosen(core, choice)) {
      if (!choice.json && count === 0 && page.length > 0) yield HEADING;
      count += page.length;
      yield page.map((session) => `${printable(lineOf(session, choice.json))}\n`).join('');
    }
  }
  // The reader, such as `head`, may have had enough. A store's connection can give EPIPE too.
  let closedPipe: unknown;
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code === 'EPIPE') closedPipe ??= error;
  });
  await pipeline(lines, process.stdout, { end: false }).catch((error: unknown) => {
    if (!closedPipe) throw error;
  });
  return count;
}

function lineOf(session: Session, json: boolean): string {
  const { id, createdAt, lastSeenAt, userAgent, app } = infoOf(session);
  const { user, scope } = session.record;
  if (json) return JSON.stringify({ id, user, scope, createdAt, lastSeenAt, userAgent, app });
  const times = [createdAt, lastSeenAt].map((time) => time.replace(/\.\d+/, ''));
  return [id, ...times, user.id, user.email ?? '-', app?.label ?? (userAgent || '-')].join('  ');
}

async function revoke(core: Core, { ids, users, json }: Choice): Promise<number> {
  let revoked = 0;
  if (ids.length + users.length === 0) revoked = await core.sessionEnder.revokeAll(['all', '']);
  for (const user of users) revoked += await core.sessionControl.revokeAll(user);
  for (const id of ids) revoked += Number(await core.sessionControl.revoke(id));
  printResult(json, { revoked }, `Revoked ${counted(revoked, 'session')}.`);
  return revoked;
}
