// What every command shares: its shape, its errors, and how it talks to a terminal.
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { parseArgs, type ParseArgsConfig } from 'node:util';
import { reasonOf } from '../core/util/errors.js';

/** What a command's module gives to `main.ts`. */
export interface Command {
  /** The text of `lwa-gateway <command> --help`. */
  readonly help: string;
  /** Resolves once the command is done, which for a server is when it has stopped. */
  run(args: string[]): Promise<void>;
}

/** A failure that the user can fix. It is printed as its message alone, with exit status 1. */
export class CommandError extends Error {}

/** Throws a `CommandError` unless the rule holds. */
export function must(holds: unknown, message: string): asserts holds {
  if (!holds) throw new CommandError(message);
}

/** Wrong arguments. `defineCommand` adds the command's help to the message. */
export class UsageError extends CommandError {}

export type Options = NonNullable<ParseArgsConfig['options']>;
/** The values that `parseArgs` gives for these options. */
export type Flags<O extends Options> = ReturnType<typeof parseArgs<{ options: O }>>['values'];

/** Makes a command whose `run` gets its arguments parsed. */
export function defineCommand<O extends Options>(
  { help, options, allowPositionals }: { help: string; options: O; allowPositionals?: true },
  run: (flags: Flags<O>, operands: string[]) => Promise<void>,
): Command {
  return {
    help,
    async run(args) {
      try {
        const { values, positionals } = parseArgs({ args, options, allowPositionals });
        await run(values, positionals);
      } catch (error) {
        const isParseError = String((error as { code?: unknown }).code).startsWith(
          'ERR_PARSE_ARGS_',
        );
        if (!isParseError && !(error instanceof UsageError)) throw error;
        throw new CommandError(`${reasonOf(error)}\n\n${help}`);
      }
    },
  };
}

/** The port in `text`, which the flag or variable `name` gave. */
export function parsePort(text: string, name: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new CommandError(`${name} takes a number from 0 to 65535, not "${text}".`);
}

/** Resolves to `port`, or for 0 to any port, once it is known to be free. Rejects as `listen` does. */
export async function freePort(port: number, host = '127.0.0.1'): Promise<number> {
  const probe = createServer().listen(port, host);
  await once(probe, 'listening');
  const address = probe.address() as AddressInfo;
  await once(probe.close(), 'close');
  return address.port;
}

/** The port of `dev` or `demo`. The base URL names it, so it must be known before anything listens. */
export async function localPort(flag: string | undefined, variable = ''): Promise<number> {
  const asked = parsePort(flag ?? (variable || '3000'), flag === undefined ? 'PORT' : '--port');
  try {
    const port = await freePort(asked);
    // A browser tries `localhost` over IPv6 first, which a machine need not have.
    await freePort(port, '::1').catch((error: unknown) => {
      if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') throw error;
    });
    return port;
  } catch (error) {
    throw explainListenError(error, '--port');
  }
}

type ListenError = NodeJS.ErrnoException & { port?: number; address?: string; hostname?: string };

/** A failure to listen, in words that name the fix. Any other error is returned as it is. */
export function explainListenError(error: unknown, portSetting: string): unknown {
  const { code, syscall, port, address, hostname } = error as ListenError;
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

/** Asks if there is a terminal, and throws unless the answer is yes. A script is asked nothing. */
export async function confirm(question: string): Promise<void> {
  if (!process.stdin.isTTY) return;
  // Standard output may be a pipe, where nobody would see the question.
  const reader = createInterface({ input: process.stdin, output: process.stderr });
  reader.setPrompt(`${question} [y/N] `);
  reader.prompt();
  const line = await reader[Symbol.asyncIterator]().next();
  reader.close();
  must(!line.done && /^y(es)?$/i.test(line.value.trim()), 'Cancelled. Nothing was changed.');
}

/** Controls, and the invisible characters that reorder or break a line. */
const UNPRINTABLE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

/**
 * Text that cannot command a terminal or forge a line. The escapes are JSON's, so one line of JSON
 * keeps its meaning.
 */
export function printable(text: string): string {
  return text.replace(
    UNPRINTABLE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Prints one result on standard output: as a line of JSON if that was asked for, or else as `text`. */
export function printResult(json: boolean | undefined, result: object, text: string): void {
  console.log(printable(json ? JSON.stringify(result) : text));
}

/** Such as "1 session" or "2 sessions". */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
