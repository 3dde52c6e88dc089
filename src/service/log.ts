import type { Logger } from '../common/logger.js';
import type { LogLevel } from '../config/settings.js';
import { defaultLogger } from '../gateway/log.js';

/** The log of a process that is the gateway's own. It drops a line that it cannot write. */
export function serviceLogger(level: LogLevel): Logger {
  // On a full disk, lmdb prints to standard error too.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  return defaultLogger(level);
}
