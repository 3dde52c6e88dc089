// What the commands that work on a service's store have in common.
import { existsSync, statSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';
import type { Settings } from '../config/settings.js';
import { DATA, holdsStore, SUB_FOLDER } from '../config/store-folder.js';
import { opensAnySession } from '../core/gateway/control.js';
import { type Core, createCore } from '../core/gateway/core.js';
import type { GatewayRecord } from '../core/session/left-behind.js';
import type { NamespaceRecord, ServiceTraits } from '../core/store/durable/namespace.js';
import { reasonOf } from '../core/util/errors.js';
import { type Logger, SILENT } from '../core/util/logger.js';
import { FEATURES } from '../features/index.js';
import type { Command, Flags, Options } from './command.js';
import { CommandError, defineCommand, must, printable, UsageError } from './command.js';
import { FILE_FLAGS, FILE_HELP, settingsFromFlags } from './settings.js';

export const FIND_STORE = "Run this in the service's folder, or give it the service's LWA_STORE.";

/** What an action of a `storeCommand` is given. */
export interface Invocation<O extends Options> {
  readonly action: string;
  readonly flags: Flags<O>;
  /** The words after the action's name. */
  readonly operands: string[];
  /** Loads the service's settings. Call it once, after the arguments have been checked. */
  readonly settings: () => Settings;
}

/** Makes a command of the form `<command> <action> [operands]`, and adds --config and --dotenv to it. */
export function storeCommand<O extends Options>(
  help: string,
  options: O,
  actions: Readonly<Record<string, (invocation: Invocation<O>) => Promise<void>>>,
): Command {
  const spec = { help: `${help}\n${FILE_HELP}`, options: { ...options, ...FILE_FLAGS } };
  return defineCommand({ ...spec, allowPositionals: true }, (flags, [name = '', ...operands]) => {
    const action = Object.hasOwn(actions, name) ? actions[name] : undefined;
    if (!action) {
      const names = new Intl.ListFormat('en-GB', { type: 'disjunction' });
      throw new UsageError(`Say ${names.format(Object.keys(actions))}.`);
    }
    // `console.log` ignores a write that fails. A reader such as `head` may just have had enough.
    process.stdout.once('error', ({ code }: NodeJS.ErrnoException) => {
      if (code === 'EPIPE') return;
      console.error(`The output is not complete (${code}). Send it to another place.`);
      process.exitCode = 1;
    });
    const settings = (): Settings => settingsFromFlags(flags).settings;
    return action({ action: name, flags, operands, settings });
  });
}

/** An action's one operand, which `what` names, such as "one id". With no `what`, it takes none. */
export function operandOf(
  { action, operands }: { action: string; operands: string[] },
  what?: string,
): string {
  must(operands.length === (what ? 1 : 0), `${action} takes ${what ?? 'flags only'}.`);
  return operands[0] ?? '';
}

/**
 * Whether `LWA_STORE` names a folder with no store in it. Opening it would make one, owned by
 * whoever ran the command and perhaps closed to the service.
 */
export function isUnusedFolder(location: string): boolean {
  return isAbsolute(location) && !holdsStore(location);
}

/** Whether the store's file has been cut to nothing, which LMDB takes for a new store. */
export function hasEmptyDataFile(location: string): boolean {
  const file = [join(location, DATA), join(location, SUB_FOLDER, DATA)].find(existsSync);
  return isAbsolute(location) && file !== undefined && statSync(file).size === 0;
}

/** It draws no page and proxies nothing, so a fault in those settings does not stop it. */
export function commandGateway(settings: Settings, logger: Logger): Core {
  const unused = { viewsDir: undefined, locales: undefined, staticDir: undefined, routes: [] };
  return createCore({ ...settings, ...unused }, { logger, mode: 'command' }, FEATURES);
}

/** Runs `act` on a gateway that serves no request, and turns any failure into a `CommandError`. */
export async function withGateway<T>(
  settings: Settings,
  act: (core: Core) => Promise<T>,
  { mayCreateStore = false } = {},
): Promise<T> {
  const { store } = settings;
  must(
    store !== 'memory:',
    'LWA_STORE is memory:, so everything is inside the running process, where this command cannot reach it. Use the admin API. A restart ends all sessions, and loses records and waiting events.',
  );
  const isMissing = !mayCreateStore && isUnusedFolder(store);
  must(!isMissing, `There is no session store in ${store}. ${FIND_STORE}`);
  let storeFault: string | undefined;
  const core = commandGateway(settings, {
    ...SILENT,
    warn({ event, reason }, message) {
      if (event === 'revocation_failed') {
        console.error(printable(`${message}: ${reasonOf(reason)}`));
      }
    },
    error({ event, reason }) {
      if (event === 'store_failed') storeFault = reasonOf(reason);
    },
  });
  try {
    return await act(core);
  } catch (error) {
    if (error instanceof CommandError) throw error;
    if (storeFault === undefined) throw new CommandError(printable(reasonOf(error)));
    throw new CommandError(
      `The store failed before the command was done (${printable(storeFault)}). Check LWA_STORE, and run it again.`,
    );
  } finally {
    await core.close();
  }
}

type Bindings = Pick<ServiceTraits, 'sessions' | 'providers'>;

/**
 * Throws if the store shows that the service has other settings. A change made under those would be
 * reported as done, and yet miss the service's sessions or records. Resolves to the namespace's owner.
 * With no `userId` the change is about anyone, and `force` says that the settings are meant to differ.
 */
export async function checkSameGateway(
  core: Core,
  { userId, force }: { userId?: string; force?: boolean | undefined },
): Promise<NamespaceRecord | undefined> {
  const { namespace, leftBehind, sites } = core;
  // The namespace's own record rejects under a wrong secret. Until there is one, sessions must tell.
  await namespace.check();
  const owner = await namespace.owner();
  if (force) return owner;
  if (!owner && !(await opensAnySession(core)) && unreadableSessions(core) > 0) {
    throw new CommandError(
      "Nothing was changed: LWA_SESSION_SECRET opens none of the store's sessions. Give this command the service's secret. If that is new, add --force.",
    );
  }
  const lacking = await lackingUrl(leftBehind);
  const difference = lacking
    ? `at ${lacking} too`
    : owner?.service
      ? differenceOf(owner.service, namespace.traits, userId)
      : differenceBySessions(sites, await leftBehind.gateways(), owner, userId);
  if (difference === undefined) return owner;
  throw new CommandError(
    `Nothing was changed: the service last ran ${printable(difference)}. Give this command the service's settings, its --config too. If these are its new settings, add --force.`,
  );
}

/** The settings that decide which sessions a command finds, for a message. */
export function whereIs({ settings: { baseUrls, providers } }: Core): string {
  return `under the base URL ${baseUrls.join(', ')} and the client id ${providers[0].clientId}`;
}

/** A base URL that the service has sessions at, and these settings lack. */
export async function lackingUrl(leftBehind: Core['leftBehind']): Promise<string | undefined> {
  return (await leftBehind.unlisted()).find(({ isRemoved }) => !isRemoved)?.url;
}

/** How many session records were met so far that no session secret opens. */
export function unreadableSessions({ allSessionRecords }: Core): number {
  return allSessionRecords.reduce((sum, { unreadable }) => sum + unreadable, 0);
}

/** The first durable record gives the namespace to this URL, which would stop a service at another. */
function differenceBySessions(
  sites: Core['sites'],
  gateways: readonly GatewayRecord[],
  owner: NamespaceRecord | undefined,
  userId?: string,
): string | undefined {
  const ours = sites.map(({ leftBehind }) => leftBehind.own);
  for (const { url, binding, providers } of ours) {
    const same = gateways.find((each) => each.url === url);
    const theirs = same && { sessions: same.binding, providers: same.providers };
    if (theirs) return differenceOf(theirs, { sessions: binding, providers }, userId);
  }
  const urls = ours.map(({ url }) => url).join(', ');
  return owner ? undefined : gateways[0] && `at ${gateways[0].url}, not at ${urls}`;
}

function differenceOf(theirs: Bindings, ours: Bindings, userId?: string): string | undefined {
  if (!theirs.sessions.split(' ').some((each) => ours.sessions.includes(each))) {
    return 'with another client id, issuer, endpoint URL, sandbox or cookie name';
  }
  const id = Object.keys(theirs.providers).find(
    (each) =>
      (userId?.startsWith(`${each}:`) ?? true) && theirs.providers[each] !== ours.providers[each],
  );
  return (
    id && `with a provider "${id}" that these settings lack, or give another issuer or client id`
  );
}
