import { CommandError } from './command.js';

/** The port in `text`, which the flag or variable `name` gave. */
export function parsePort(text: string, name: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new CommandError(`${name} takes a number from 0 to 65535, not "${text}".`);
}

/** A failure to listen, in words that name the fix. Any other error is returned as it is. */
export function explainListenError(error: unknown, portSetting: string): unknown {
  const { code, syscall, port, address, hostname } = error as NodeJS.ErrnoException & {
    port?: number;
    address?: string;
    hostname?: string;
  };
  if (code === 'EADDRINUSE') {
    return new CommandError(
      `Port ${String(port)} is in use. Stop the program that has it, or choose another with ${portSetting}.`,
    );
  }
  if (syscall !== 'listen' && syscall !== 'bind' && syscall !== 'getaddrinfo') return error;
  return new CommandError(
    `Cannot listen on ${address ?? hostname ?? 'that address'} (${code ?? syscall}). Check the host and ${portSetting}.`,
  );
}
