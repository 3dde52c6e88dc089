import type { LoadedSettings } from '../config/load.js';
import { type Settings, settingsBySite } from '../config/settings.js';
import { Site } from '../core/http/site.js';
import { Transport } from '../core/providers/transport.js';
import { reasonOf } from '../core/util/errors.js';
import { NO_METRICS } from '../core/util/metrics.js';
import { outgoingProxyOf } from '../core/util/network.js';
import { FEATURES } from '../features/index.js';
import { samplePages } from '../pages/samples.js';
import { Views } from '../pages/views.js';
import { defineCommand, type Flags, printable } from './command.js';
import {
  checkProviders,
  checkReturnUrls,
  checkUpstreams,
  type Finding,
  findingsOf,
  isFailure,
  problemsOf,
} from './doctor-checks.js';
import { checkDurableRecords, checkStore } from './doctor-store.js';
import { SETTINGS_FLAGS, SETTINGS_HELP, settingsFromFlags } from './settings.js';

const HELP = `Usage: lwa-gateway doctor [options]

Checks the settings, the pages, the store, the upstreams and the client's
credentials, and prints the return URL to register. The exit status is 0 if
nothing fails.

  --json            Print { "ok", "returnUrl", "findings" }
${SETTINGS_HELP}`;

const MOST_IDS_SHOWN = 5;
const ofSettings = findingsOf('settings');

interface Examination {
  readonly returnUrl?: string;
  readonly findings: readonly Finding[];
}

const OPTIONS = { ...SETTINGS_FLAGS, json: { type: 'boolean' } } as const;

export const command = defineCommand({ help: HELP, options: OPTIONS }, async (flags) => {
  const examination = await examine(flags);
  const ok = !examination.findings.some(isFailure);
  console.log(
    flags.json ? printable(JSON.stringify({ ok, ...examination })) : reportOf(examination),
  );
  if (!ok) process.exitCode = 1;
});

async function examine(flags: Flags<typeof OPTIONS>): Promise<Examination> {
  let loaded: LoadedSettings;
  try {
    loaded = settingsFromFlags(flags);
    // A bad proxy URL would otherwise be thrown from the middle of the checks.
    outgoingProxyOf(process.env);
  } catch (error) {
    return { findings: problemsOf('settings', error) };
  }
  const { settings, warnings } = loaded;
  const findings = await checkPages(settings);
  findings.push(...warnings.map((each) => ofSettings('warn', each)));
  if (findings.length === 0) findings.push(ofSettings('ok', 'The settings are valid.'));
  const ofOthers = await Promise.all([
    checkStore(settings.store).then(async (found) =>
      found.some(isFailure) ? found : [...found, ...(await checkDurableRecords(settings))],
    ),
    checkUpstreams(settings),
    checkClients(settings),
  ]);
  findings.push(...settingsBySite(settings).flatMap(checkReturnUrls), ...ofOthers.flat());
  return { returnUrl: `${settings.baseUrl}${settings.basePath}/callback`, findings };
}

async function checkClients(settings: Settings): Promise<Finding[]> {
  const connections = settings.connectors && (await import('../features/connections/doctor.js'));
  const transport = new Transport(settings.providerTimeout, NO_METRICS);
  try {
    const found = await Promise.all([
      checkProviders(settings, transport),
      connections?.checkConnectors(settings, transport) ?? [],
    ]);
    return found.flat();
  } catch (error) {
    return problemsOf('credentials', error);
  } finally {
    await transport.close();
  }
}

/** Renders every page in every language. Much of a template runs only when a visitor asks for it. */
async function checkPages(settings: Settings): Promise<Finding[]> {
  const pages = await samplePages(Object.values(FEATURES));
  let views: Views;
  try {
    views = new Views(settings, new Site(settings), 'Amazon');
  } catch (error) {
    return problemsOf('settings', error);
  }
  const findings = new Map<string, Finding>();
  // A fault in the layout is met on each page in each language, and is told once.
  const note = (status: 'warn' | 'fail', fault: string, fix: string, where = ''): void => {
    const message = `LWA_VIEWS_DIR: ${fault}${where}.`;
    if (!findings.has(fault)) findings.set(fault, ofSettings(status, message, fix));
  };
  for (const locale of views.languages.offered) {
    for (const page of pages) {
      try {
        views.render(page, views.languages.translator(locale));
      } catch (error) {
        const fix = 'Fix that file. Until then, visitors get an error in place of the page.';
        note('fail', reasonOf(error), fix, `, on the ${page.name} page in ${locale}`);
      }
    }
    const missing = views.languages.missingIn(locale);
    if (missing.length === 0) continue;
    const ids = missing.slice(0, MOST_IDS_SHOWN).join(', ');
    const fix = `Add them to messages.${locale}.json. Until then, they are shown in another language.`;
    note('warn', `${locale} lacks ${missing.length} of the messages, such as ${ids}`, fix);
  }
  return [...findings.values()];
}

function reportOf({ findings, returnUrl }: Examination): string {
  const lines = findings.flatMap(({ check, status, message, mend }) => [
    `${(status === 'fail' ? 'FAIL' : status).padEnd(6)}${check.replace('_url', ' URL').padEnd(13)}${message}`,
    ...(mend ? [`${''.padEnd(19)}${mend}`] : []),
  ]);
  const failures = findings.filter(isFailure).length;
  const verdict = failures === 0 ? 'Nothing failed.' : `${failures} to fix.`;
  const rest = returnUrl ? '' : ' The other checks need valid settings.';
  return [...lines, '', verdict + rest].map(printable).join('\n');
}
