import { readFileSync } from 'node:fs';

/** What is assumed where the system does not tell. It is macOS's. */
const USUAL_OPEN_FILES = 10_240;

/**
 * How many proxied calls may be under way. Each holds two sockets, and a fifth of the process's
 * file descriptors is left for health checks, logins and the store.
 */
export function mostCalls(): number {
  return Math.floor(openFilesLimit() * 0.4);
}

function openFilesLimit(): number {
  try {
    const limit = /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1];
    return Number(limit ?? USUAL_OPEN_FILES);
  } catch {
    return USUAL_OPEN_FILES;
  }
}
