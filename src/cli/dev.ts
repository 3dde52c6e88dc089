import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { constants } from 'node:os';
import { delimiter, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { loadSettingsWithFiles } from '../config/load-with-files.js';
import type { Environment } from '../config/sources/environment.js';
import { DEV_FOLDER } from '../config/store-folder.js';
import { stopSignal } from '../server/shutdown.js';
import { CommandError, defineCommand, UsageError } from './command.js';
import { refuseRemoteHooks, startDevEnvironment } from './dev-environment.js';
import { stopTree } from './process-tree.js';
import { serve } from './serve.js';
import { FILE_FLAGS, FILE_HELP } from './settings.js';

const HELP = `Usage: lwa-gateway dev [options] [-- <command>]

Runs your app against a local stand-in for Amazon, with no settings and no account:

  lwa-gateway dev -- node app.mjs
  lwa-gateway dev -- next dev

The command gets PORT and every required setting. With no command, it runs serve.
A .env is read, but its credentials, session secret, store and public URL are not used.
Sessions and connections are kept in ${DEV_FOLDER}. Delete that to start afresh.

  --port <number>   Default: PORT, or 3000. 0 takes any free port
${FILE_HELP}`;

const OPTIONS = { ...FILE_FLAGS, port: { type: 'string' } } as const;
const SPEC = { help: HELP, options: OPTIONS, allowPositionals: true } as const;

export const command = defineCommand(SPEC, async (flags, [program, ...args]) => {
  const hasCommand = program !== undefined;
  if (hasCommand && flags.config !== undefined) {
    throw new UsageError('--config is for serve. Your command reads only the environment.');
  }
  const { env, port, baseUrl, emulator } = await startDevEnvironment(flags, hasCommand);
  const urls = baseUrl.split(/\s*,\s*/).join(' or ');
  const announce = (): void =>
    console.log(`\nOpen ${urls}\n\nTo be another customer: ${emulator.url}/switch\n`);
  console.log(`An emulator stands in for Amazon, and PORT is ${port}. Press Ctrl+C to stop.`);
  try {
    if (hasCommand) {
      void untilListening(port).then(announce);
      process.exitCode = await run(program, withPortFlag(program, args, port), env);
    } else {
      const loaded = loadSettingsWithFiles({ env, flags: {}, configFile: flags.config });
      refuseRemoteHooks(loaded.settings);
      await serve(loaded, announce);
    }
  } finally {
    // The gateway has ended by now, so none of its last refreshes is cut short.
    await emulator.close();
  }
});

/** Vite ignores `PORT`, and moves to another port if its own is taken. */
function withPortFlag(program: string, args: string[], port: number): string[] {
  const name = program === 'npx' ? args[0] : program;
  const isVite = /(^|[\\/])vite(\.cmd)?$/.test(name ?? '');
  const needsPort = isVite && !args.some((arg) => /^(--port|build$)/.test(arg));
  return needsPort ? [...args, '--port', String(port), '--strictPort'] : args;
}

/** Resolves to the status to exit with: the command's own, or 0 if it ended because it was told to. */
async function run(program: string, args: string[], env: Environment): Promise<number> {
  const PATH = [resolve('node_modules', '.bin'), process.env.PATH].join(delimiter);
  // It stays in this process group, so that whatever kills the group leaves nothing running.
  const child = spawn(program, args, {
    env: { ...env, PATH },
    stdio: 'inherit',
    // Windows runs a package's `.cmd` file only through its shell.
    shell: process.platform === 'win32',
  });
  let stopping: Promise<void> | undefined;
  void stopSignal().then((signal) => (stopping = stopTree(child, signal)));
  const [status, signal] = (await once(child, 'exit').catch((error: unknown) => {
    const { code } = error as NodeJS.ErrnoException;
    const fix =
      code === 'ENOENT'
        ? 'Install it, or write a whole command, such as: lwa-gateway dev -- node app.mjs'
        : 'Put the program that runs it in front, such as node.';
    throw new CommandError(`Cannot run "${program}" (${String(code)}). ${fix}`);
  })) as [number, null] | [null, NodeJS.Signals];
  await stopping;
  if (signal === null) return status;
  return signal === 'SIGINT' || signal === 'SIGTERM' ? 0 : 128 + constants.signals[signal];
}

/** It keeps no process alive, since a command need never listen. */
async function untilListening(port: number): Promise<void> {
  for (;;) {
    await sleep(100, undefined, { ref: false });
    const socket = connect(port, 'localhost');
    const isListening = await once(socket, 'connect').then(Boolean, () => false);
    socket.destroy();
    if (isListening) return;
  }
}
