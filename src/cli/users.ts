import { requiredRolesOf, ROLES_FORM } from '../config/roles.js';
import { opensAnySession } from '../core/gateway/control.js';
import type { Core } from '../core/gateway/core.js';
import { parseTeams, type Teams, TEAMS_FORM } from '../core/session/teams.js';
import type { ErasureReceipt, UserInfo } from '../core/session/user-data.js';
import { hasGrants } from '../core/session/user-records.js';
import { infoOf, type UserChange } from '../core/session/users.js';
import { distinct } from '../core/store/distinct.js';
import { confirm, counted, type Flags, must, printable, printResult } from './command.js';
import {
  checkSameGateway,
  type Invocation,
  operandOf,
  storeCommand,
  unreadableSessions,
  whereIs,
  withGateway,
} from './with-gateway.js';

const HELP = `Usage: lwa-gateway users list
       lwa-gateway users get    <user id>
       lwa-gateway users update <user id> [--roles <a,b> | --no-roles] [--ban | --unban]
                                          [--teams <a=member,b=manager> | --no-teams]
       lwa-gateway users export <user id>
       lwa-gateway users delete <user id> [--yes]

Shows or changes roles, teams and bans, while the service runs or not. Give it
the service's settings. A change holds from the user's next request on.

  list              The users who have a role, a team or a ban
  export            Print all that is held about the user, as JSON with no token
  delete            Erase the user's sessions, own connections, roles and teams. A
                    ban stays. On a terminal it asks first, unless you add --yes

  --roles <a,b>     Replace the user's roles
  --no-roles        Take all of them away
  --teams <a=member,b=manager>
                    Replace the user's teams
  --no-teams        Take the user out of all of them
  --ban, --unban    A ban ends the user's sessions, and refuses their logins
  --force           Go on although the service last ran with other settings
  --json            One JSON object a user: {"id", "roles", "teams", "banned"}.
                    delete adds "erasedAt" and "erased", which counts what went`;

const MOST_NAMED = 20;

const OPTIONS = {
  roles: { type: 'string', multiple: true },
  'no-roles': { type: 'boolean' },
  teams: { type: 'string', multiple: true },
  'no-teams': { type: 'boolean' },
  ban: { type: 'boolean' },
  unban: { type: 'boolean' },
  force: { type: 'boolean' },
  json: { type: 'boolean' },
  yes: { type: 'boolean' },
} as const;

const ACTIONS = { list: run, get: run, update: run, export: run, delete: run };
export const command = storeCommand(HELP, OPTIONS, ACTIONS);

async function run(invocation: Invocation<typeof OPTIONS>): Promise<void> {
  const { action, flags, settings } = invocation;
  const id = operandOf(invocation, action === 'list' ? undefined : 'one user id');
  const change = changeOf(flags);
  must(
    (action === 'update') === (change !== undefined),
    'update, and only update, takes --roles, --no-roles, --teams, --no-teams, --ban or --unban.',
  );

  const show = (user: UserInfo): void => printResult(flags.json, user, lineOf(user));
  await withGateway(settings(), async (core) => {
    if (action === 'list') return walkUsers(core, show);
    if (action === 'get') return show(await core.userControl.get(id));
    // Under other settings than the service's, an export too would miss what is there.
    const owner = await checkSameGateway(core, { userId: id, force: flags.force });
    if (!owner && !(await opensAnySession(core))) {
      console.error(
        `Nobody is signed in ${whereIs(core)}. If the service's differ, this command misses it: run it again with the service's settings.`,
      );
    }
    if (change) show(await core.userControl.update(id, change));
    else if (action === 'delete') show(await erase(core, id, flags.yes));
    else {
      const lines = JSON.stringify(await core.userControl.export(id), null, 2).split('\n');
      console.log(lines.map(printable).join('\n'));
    }
    if (unreadableSessions(core) > 0) {
      console.error(
        'Left out sessions that LWA_SESSION_SECRET does not open. If their secret was dropped, they are dead already. If the service still has it, run this again with it.',
      );
    }
  });
}

function changeOf(flags: Flags<typeof OPTIONS>): UserChange | undefined {
  const { 'no-roles': noRoles, 'no-teams': noTeams, ban, unban } = flags;
  must(
    !(flags.roles && noRoles) && !(flags.teams && noTeams) && !(ban && unban),
    'Give one of --roles and --no-roles, one of --teams and --no-teams, and one of --ban and --unban.',
  );
  const roles = noRoles ? [] : flags.roles && requiredRolesOf(flags.roles.join());
  must(roles ?? !flags.roles, `--roles must be ${ROLES_FORM}. To take all away, say --no-roles.`);
  const teams = noTeams ? {} : flags.teams && teamsIn(flags.teams.join());
  const banned = unban ? false : ban;
  return roles || teams || banned !== undefined ? { roles, teams, banned } : undefined;
}

function teamsIn(text: string): Teams {
  const pairs = text.split(',').map((pair) => /^\s*(.*?)\s*[=:]\s*(\w+)\s*$/.exec(pair) ?? []);
  const teams = parseTeams(Object.fromEntries(pairs.map(([, name = '', role]) => [name, role])));
  const form = `pairs such as acme=member,globex=manager. They must make ${TEAMS_FORM}`;
  must(teams, `--teams takes ${form}. To take all away, say --no-teams.`);
  return teams;
}

async function erase(core: Core, id: string, yes = false): Promise<ErasureReceipt> {
  const { sessions, roles, teams, connections } = await core.userControl.export(id);
  const owned = connections.map(
    ({ connector, region, label, account, dormant }) =>
      `connection ${connector} ${region} ${label ?? account.name ?? account.id}${dormant ? ' (dormant)' : ''}`,
  );
  const counts = `${counted(sessions.length, 'session')}, ${counted(roles.length, 'role')} and ${counted(owned.length, 'connection')} of ${printable(id)}`;
  const details = [
    ...roles.map((role) => `role ${role}`),
    ...Object.keys(teams).map((team) => `membership of ${team}, whose connections stay`),
    ...owned.slice(0, MOST_NAMED),
    ...(owned.length > MOST_NAMED ? [`and ${owned.length - MOST_NAMED} more`] : []),
  ];
  console.error([`This erases ${counts}.`, ...details.map(printable)].join('\n  '));
  if (!yes) await confirm('It cannot be undone. Erase?');
  const receipt = await core.userControl.delete(id);
  const went = Object.entries(receipt.erased).map((pair) => pair.join(': '));
  console.error(`Erased at ${receipt.erasedAt}. ${went.join(', ')}`);
  return receipt;
}

/** Shows each user who has a role, a team or a ban. */
async function walkUsers({ userRecords }: Core, show: (user: UserInfo) => void): Promise<void> {
  for await (const [key, record] of distinct(userRecords.records.pages())) {
    if (key !== userRecords.keyOf(record.id)) continue;
    if (record.banned || hasGrants(record)) show(infoOf(record.id, record));
  }
}

function lineOf(user: UserInfo): string {
  const roles = user.roles.length > 0 ? `roles: ${user.roles.join()}` : 'no roles';
  const teams = Object.entries(user.teams).map((pair) => pair.join('='));
  const line = [user.id, user.banned ? 'banned' : 'not banned', roles].join('  ');
  return teams.length > 0 ? `${line}  teams: ${teams.join()}` : line;
}
