import { existsSync, mkdirSync } from 'node:fs';
import { dirname, isAbsolute, resolve } from 'node:path';
import { settingsBySite } from '../config/settings.js';
import { plainCookieName } from '../core/session/cookie.js';
import { Keyring } from '../core/store/keyring.js';
import { reasonOf } from '../core/util/errors.js';
import { backUpFolder } from '../stores/lmdb/backup.js';
import { CommandError, defineCommand, must, UsageError } from './command.js';
import { SETTINGS_FLAGS, SETTINGS_HELP, settingsFromFlags } from './settings.js';
import { FIND_STORE, hasEmptyDataFile, isUnusedFolder } from './with-gateway.js';

const HELP = `Usage: lwa-gateway backup <new folder> [options]

Checks the embedded store and copies its durable records, such as bans, roles
and connections, to a new folder, while the service runs or not. Give it the
service's settings. To restore, stop the service and copy that folder's
lwa-store.mdb into LWA_STORE. A backup holds no sessions, so a restore signs
everyone out. It also loses every change made since the backup.

${SETTINGS_HELP}`;

const SPEC = { help: HELP, options: SETTINGS_FLAGS, allowPositionals: true } as const;

export const command = defineCommand(SPEC, async (flags, [name, ...others]) => {
  if (!name || others.length > 0) throw new UsageError('Name one new folder.');
  const target = resolve(name);
  const { settings } = settingsFromFlags(flags);
  const { store } = settings;
  const fix = "Back up Redis or PostgreSQL with that server's own tools.";
  must(isAbsolute(store), `LWA_STORE is not a folder. ${fix}`);
  const isEmpty = isUnusedFolder(store) || hasEmptyDataFile(store);
  must(!isEmpty, `There is no store in ${store}. ${FIND_STORE}`);
  try {
    mkdirSync(dirname(target), { recursive: true, mode: 0o700 });
    must(!existsSync(target), `${target} exists already. Name a new folder.`);
    const sessionTags = settingsBySite(settings).map((each) =>
      new Keyring(each, plainCookieName(each)).name('all', ''),
    );
    await backUpFolder(store, target, ...sessionTags);
  } catch (error) {
    throw new CommandError(`No backup was made: ${reasonOf(error)}`);
  }
  console.log(`Backed up the durable records of ${store} to ${target}.`);
});
