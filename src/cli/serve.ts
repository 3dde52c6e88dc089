import type { LoadedWithFiles } from '../config/load-with-files.js';
import { SECOND } from '../core/util/clock.js';
import { serviceLogger, startService } from '../server/service.js';
import { exitAfter, longestShutdown, stopSignal } from '../server/shutdown.js';
import { storeAnnouncer } from '../stores/open.js';
import { defineCommand, explainListenError } from './command.js';
import { SETTINGS_FLAGS, SETTINGS_HELP, settingsFromFlags } from './settings.js';

const HELP = `Usage: lwa-gateway serve [options]

Runs the gateway. Settings come from these flags, then the environment, then
.env, then the --config file. SIGHUP reads the client secrets' files again.

${SETTINGS_HELP}`;

export const command = defineCommand({ help: HELP, options: SETTINGS_FLAGS }, (flags) =>
  serve(settingsFromFlags(flags)),
);

/** Runs the gateway until a signal has stopped it. */
export async function serve(
  { settings, warnings, variables }: LoadedWithFiles,
  onListening?: () => void,
): Promise<void> {
  // The tracer reads these from the environment, which workers inherit.
  for (const [name, value] of Object.entries(variables)) {
    if (name.startsWith('OTEL_')) process.env[name] = value;
  }
  const logger = serviceLogger(settings.logLevel);
  logger.info({ event: 'starting', node: process.version }, 'Starting');
  for (const warning of warnings) logger.warn({ event: 'settings' }, warning);
  // Before the start, so that a signal in the meantime is neither lost nor fatal.
  const stopAsked = stopSignal();
  const announceStore = storeAnnouncer(settings.store, logger);
  const start =
    settings.workers > 1 ? (await import('../server/workers.js')).startWorkers : startService;
  const starting = start(settings, logger);
  process.on('SIGHUP', () => {
    logger.info({ event: 'reloading' }, "Reading the client secrets' files again");
    void starting.catch(() => undefined).then((started) => started?.reloadSecrets());
  });
  const service = await starting.catch((error: unknown) => {
    const { port } = Object(error) as { port?: number };
    const isAdmin = port !== undefined && port === settings.adminPort;
    throw explainListenError(error, isAdmin ? 'LWA_ADMIN_PORT' : 'PORT or --port');
  });
  const { host, metricsPort, workers, baseUrl, baseUrls, basePath } = settings;
  let metrics;
  try {
    if (metricsPort !== undefined) {
      const { startMetricsServer } = await import('../server/metrics.js');
      metrics = await startMetricsServer(() => service.snapshot(), metricsPort, host);
    }
  } catch (error) {
    await service.close();
    throw explainListenError(error, 'LWA_METRICS_PORT');
  }

  const returnUrl = `${baseUrl}${basePath}/callback`;
  const urls = { baseUrl, returnUrl, ...(baseUrls.length > 1 && { baseUrls }) };
  const ports = { port: service.port, metricsPort: metrics?.port, adminPort: service.adminPort };
  logger.info({ event: 'listening', host, ...ports, workers, ...urls }, 'Listening');
  announceStore();
  onListening?.();

  const signal = await stopAsked;
  logger.info({ event: 'stopping', signal }, 'Finishing the requests under way');
  // Workers keep to the same limit, and must reach it first.
  await exitAfter(() => service.close(), longestShutdown(settings) + 2 * SECOND, logger);
  metrics?.close();
  logger.info({ event: 'stopped' }, 'Stopped');
}
