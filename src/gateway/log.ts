import type { Logger } from '../common/logger.js';
import { loadPino } from '../common/on-demand.cjs';
import type { LogLevel } from '../config/settings.js';

/** JSON lines on standard output. */
export function defaultLogger(level: LogLevel): Logger {
  const pino = loadPino();
  return pino(
    {
      name: 'lwa-gateway',
      level,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    // Pino's own output hangs on a full disk, and writes in batches that workers could mix up.
    process.stdout,
  );
}
