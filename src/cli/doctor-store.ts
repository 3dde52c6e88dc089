import { randomBytes } from 'node:crypto';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import type { Settings } from '../config/settings.js';
import type { Durables } from '../core/store/durable/durables.js';
import { NAMESPACE_KIND } from '../core/store/durable/namespace.js';
import { unnamedStoreRefusal, willKeepRecords } from '../core/store/durable/store-rules.js';
import type { Store } from '../core/store/store.js';
import { MINUTE } from '../core/util/clock.js';
import { ConfigError, reasonOf, RefusedError } from '../core/util/errors.js';
import { type Logger, SILENT } from '../core/util/logger.js';
import { randomId } from '../core/util/random.js';
import { verifyFolder } from '../stores/lmdb/backup.js';
import { openStore } from '../stores/open.js';
import { tlsFixIn } from '../stores/postgres/tls.js';
import { StoreFault } from '../stores/shared/errors.js';
import { type Finding, findingsOf, isFailure, problemsOf } from './doctor-checks.js';
import { SealedRecords } from './sealed-records.js';
import { commandGateway, hasEmptyDataFile, isUnusedFolder } from './with-gateway.js';

const FIX_FOLDER = 'Free some disk space, or give LWA_STORE a folder that this user can write.';
const FIX_SERVER =
  'Start the server, or correct the host and port in LWA_STORE. Check that no firewall is in the way.';

/** The words of servers and drivers, each with its fix. The first match counts. */
const FIXES: readonly (readonly [cause: RegExp, fix: string])[] = [
  [/ENOTFOUND|EAI_AGAIN/, 'Correct the host name in LWA_STORE.'],
  [/ECONNREFUSED|E(HOST|NET)UNREACH/, FIX_SERVER],
  [
    /No sentinel names.*(WRONGPASS|NOAUTH|\bAUTH\b)/,
    "Give the sentinels' own login in the URL, as sentinelPassword=<password>, with sentinelUsername " +
      "if they have users. The login before the @ is the primary's.",
  ],
  [
    /WRONGPASS|NOAUTH|\bAUTH\b|password|role ".*" does not exist/,
    'Correct the user and password in LWA_STORE. Percent-encode any @ : / ? # or % in them.',
  ],
  [
    /altnames|cert's CN/,
    'Use the host name that the certificate has, or add it to the URL as servername=<name>.',
  ],
  [
    /certificate required/,
    'Add cert=<file>&key=<file> to the URL, with a client certificate that the server trusts.',
  ],
  [
    /self.signed|unable to (verify|get)/,
    "Add ca=<file> to the URL, with the certificate of the server's CA. If your host gives none, " +
      'verify=false encrypts without checking who the server is.',
  ],
  [/certificate/, "Check the server's certificate, and this machine's clock."],
  [
    /NOPERM|can't run this command|ACL failure/,
    'Give the Redis user the ACL rules in docs/stores.md, in their order.',
  ],
  [/\bOOM\b/, 'Give Redis more memory, or raise its maxmemory.'],
  [/MISCONF/, "Redis cannot write to its disk. Free some space there, and look in Redis's log."],
  [/NOREPLICAS/, 'Start the replicas that min-replicas-to-write asks for.'],
  [
    /SELECT is not allowed/,
    'This Redis is a cluster, which has only database 0. Take the number out of the URL.',
  ],
  [/DB index/, 'Give LWA_STORE the number of a database that this Redis has.'],
  [/cluster support disabled/, 'This Redis is no cluster. Take +cluster out of the URL.'],
  [
    /cluster is down|CLUSTERDOWN|serves slot/i,
    'Give every slot of the cluster a primary that is up.',
  ],
  [/watches no primary/, "Correct the primary's name in LWA_STORE."],
  [
    /It is a (replica|standby)|READONLY|read-only/,
    "Give LWA_STORE the primary's host, which is often called the writer endpoint.",
  ],
  [/database ".*" does not exist/, 'Create that database, or correct its name in LWA_STORE.'],
  [/may not create/, 'Or grant this role CREATE on its schema.'],
  [
    /permission denied/,
    'Grant this role SELECT, INSERT, UPDATE and DELETE on lwa_records and lwa_tags.',
  ],
  [/pg_hba/, "Allow this host and user in the server's pg_hba.conf."],
  [
    /too many (clients|connections)|connection slots/,
    'Raise max_connections, or use a pooler. Each process opens up to ten.',
  ],
  [/No space left/, "Free some space on the server's disk."],
];

const ofStore = findingsOf('store');
const ofRecords = findingsOf('records');

/** A logger that keeps these events as findings. Their messages name the fix. */
function logInto(
  findings: Finding[],
  check: Finding['check'],
  statuses: Record<string, Finding['status']>,
): Logger {
  const note: Logger['warn'] = ({ event }, message) => {
    const status = statuses[String(event)];
    if (status) findings.push({ check, status, message });
  };
  return { ...SILENT, info: note, warn: note, error: note };
}

/** Writes, reads, lists and deletes one record. It leaves nothing in a folder that had no store. */
export async function checkStore(location: string): Promise<Finding[]> {
  if (location === 'memory:') {
    const fix = 'Outside tests, give LWA_STORE a folder, or a redis:// or postgres:// URL.';
    return [
      ofStore('warn', 'Sessions are kept in memory, so every restart signs everyone out.', fix),
    ];
  }
  const isFolder = isAbsolute(location);
  // The rest of a URL may hold a password.
  const name = isFolder ? `The folder ${location}` : `The ${location.replace(/:.*/s, '')} store`;
  const warnings: Finding[] = [];
  const logger = logInto(warnings, 'store', {
    store_evicts: 'warn',
    store_unchecked: 'warn',
    store_exposed: 'fail',
    store_grants_revoked: 'info',
  });
  let scratch: string | undefined;
  try {
    if (isUnusedFolder(location)) scratch = mkdtempSync(join(nearestFolder(location), '.lwa-'));
    else if (hasEmptyDataFile(location)) {
      // Opening the file would make a new store of it, and hide that it was ever empty.
      const message = `${name} has an empty lwa-store.mdb, so whatever it held is gone.`;
      const fix =
        'Stop the gateway, and restore a backup; or move the folder away to start with an empty store.';
      return [ofStore('fail', message, fix)];
    } else if (isFolder) await verifyFolder(location);
    const store = openStore(scratch ?? location, logger);
    await exercise(store).finally(() => store.close());
    const message = scratch
      ? `${name} has no store yet. One made on its disk took a write and gave it back.`
      : `${name} took a write and gave it back.`;
    return [ofStore('ok', message), ...warnings];
  } catch (error) {
    if (error instanceof ConfigError) return problemsOf('store', error);
    const { problem, fix } = diagnose(error, location);
    return [ofStore('fail', `${name} does not work: ${problem}`, fix)];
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
  return existsSync(path) || dirname(path) === path ? path : nearestFolder(dirname(path));
}

function diagnose(error: unknown, url: string): { problem: string; fix: string } {
  if (isAbsolute(url)) {
    return error instanceof StoreFault ? error : { problem: reasonOf(error), fix: FIX_FOLDER };
  }
  const problem = reasonOf(error).trim();
  const tlsFix = tlsFixIn(problem);
  if (tlsFix) return { problem: problem.replace(` ${tlsFix}`, ''), fix: tlsFix };
  const fix = FIXES.find(([cause]) => cause.test(problem))?.[1];
  if (fix || !url.startsWith('redis')) return { problem, fix: fix ?? FIX_SERVER };
  // With the wrong scheme, Redis only hangs up or says nothing.
  const scheme = url.startsWith('rediss')
    ? 'If this port does not speak TLS, give LWA_STORE the TLS port, or write redis in place of rediss.'
    : 'Write rediss in place of redis in LWA_STORE if this port speaks only TLS.';
  return { problem, fix: `${scheme} Otherwise check the host, the port and any firewall.` };
}

/** Looks at the namespace's durable records, and writes nothing. It is silent while none are in use. */
export async function checkDurableRecords(settings: Settings): Promise<Finding[]> {
  if (isUnusedFolder(settings.store)) {
    const problem = willKeepRecords(settings) && unnamedStoreRefusal(settings, false);
    return problem ? [ofRecords('fail', problem)] : [];
  }
  const findings: Finding[] = [];
  const logger = logInto(findings, 'records', { namespace_new: 'warn', store_may_forget: 'fail' });
  const core = commandGateway(settings, logger);
  try {
    await core.durables.namespace.rehearse().catch((error: unknown) => {
      if (!(error instanceof RefusedError)) throw error;
      findings.push(ofRecords('fail', error.message));
    });
    if (findings.some(isFailure)) return findings;
    findings.push(...(await examine(core.durables)));
    for (const feature of await core.features.withRecords()) {
      const own = (await feature.findings?.()) ?? [];
      findings.push(...own.map(({ status, message, fix }) => ofRecords(status, message, fix)));
    }
    return findings;
  } catch (error) {
    const message = `The durable records could not be read: ${reasonOf(error)}`;
    return [ofRecords('fail', message, 'Check the store, and run this again.')];
  } finally {
    await core.close();
  }
}

async function examine(durables: Durables): Promise<Finding[]> {
  const records = new SealedRecords(durables);
  let [total, unreadable, stale] = [0, 0, 0];
  for await (const record of records.all()) {
    const envelope = records.open(record);
    if (envelope?.kind !== NAMESPACE_KIND) total++;
    if (!envelope) unreadable++;
    else if (!records.isCurrent(record)) stale++;
  }
  const namespace = `The namespace "${durables.keys.namespace}"`;
  const findings: Finding[] = [];
  if (unreadable > 0) {
    const message = `${namespace} has records that no secret opens: ${unreadable}.`;
    const fix =
      "Put the earlier LWA_SESSION_SECRET in LWA_RETIRED_SECRETS. If they are another gateway's, set LWA_NAMESPACE.";
    findings.push(ofRecords('fail', message, fix));
  }
  if (stale > 0) {
    const message = `${namespace} has records under an earlier secret: ${stale}.`;
    const fix = 'Run "lwa-gateway store reseal" before you drop that secret.';
    findings.push(ofRecords('warn', message, fix));
  }
  if (findings.length > 0 || total === 0) return findings;
  return [ofRecords('ok', `${namespace} has durable records, and all open: ${total}.`)];
}
