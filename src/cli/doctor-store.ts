import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { MINUTE } from '../common/clock.js';
import { ConfigError, reasonOf } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import { randomId } from '../common/random.js';
import { openStore } from '../store/open.js';
import type { Store } from '../store/store.js';
import { type Finding, problemsOf } from './doctor-checks.js';
import { isAbsent, isUnusedFolder } from './store-folder.js';

const FIX_FOLDER = 'Free some disk space, or give LWA_STORE a folder that this user can write.';
const FIX_SERVER =
  'Start the server, or correct the host, port, user and password in LWA_STORE. The user must be allowed to write.';

/** Writes, reads, lists and deletes one record. It leaves nothing in a folder that had no store. */
export async function checkStore(location: string): Promise<Finding[]> {
  if (location === 'memory:') {
    const message = 'Sessions are kept in memory, so every restart signs everyone out.';
    const mend = 'Outside tests, give LWA_STORE a folder, or a redis:// or postgres:// URL.';
    return [{ check: 'store', status: 'warn', message, mend }];
  }
  const isFolder = isAbsolute(location);
  // The rest of a URL may hold a password.
  const name = isFolder ? `The folder ${location}` : `The ${location.replace(/:.*/s, '')} store`;
  const warnings: Finding[] = [];
  let scratch: string | undefined;
  try {
    if (isUnusedFolder(location)) scratch = mkdtempSync(join(nearestFolder(location), '.lwa-'));
    const store = openStore(scratch ?? location, warningsInto(warnings));
    await exercise(store).finally(() => store.close());
    const message = scratch
      ? `${name} has no store yet. One made on its disk took a write and gave it back.`
      : `${name} took a write and gave it back.`;
    return [{ check: 'store', status: 'ok', message }, ...warnings];
  } catch (error) {
    if (error instanceof ConfigError) return problemsOf('store', error);
    const message = `${name} does not work: ${reasonOf(error)}`;
    return [{ check: 'store', status: 'fail', message, mend: isFolder ? FIX_FOLDER : FIX_SERVER }];
  } finally {
    if (scratch) rmSync(scratch, { recursive: true, force: true });
  }
}

async function exercise(store: Store): Promise<void> {
  const [key, tag, value] = [randomId(), randomId(), randomBytes(1024)];
  await store.create(key, { value, ttl: MINUTE, tags: [tag] });
  const record = await store.get(key);
  if (!record || !value.equals(record.value)) throw new Error('a record did not come back.');
  await store.list(tag);
  if (!(await store.delete(key, record.version))) throw new Error('a record was not deleted.');
}

function nearestFolder(path: string): string {
  return isAbsent(path) && dirname(path) !== path ? nearestFolder(dirname(path)) : path;
}

/** A store warns of a server's settings, such as eviction, in words that name the fix. */
function warningsInto(findings: Finding[]): Logger {
  const ignore = (): void => undefined;
  const warn: Logger['warn'] = (_fields, message) =>
    void findings.push({ check: 'store', status: 'warn', message });
  return { debug: ignore, info: ignore, warn, error: ignore };
}
