import { spawn } from 'node:child_process';
import { Console } from 'node:console';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { onCleanup } from './cleanup.js';
import { eventually, tempFolder } from './net.js';

export const BIN = resolve('dist/esm/cli/main.js');

/** Starts a program with only the given environment. It is killed after the test. */
export function startProgram(command, args, { env = {}, cwd = tempFolder(), ...options } = {}) {
  const child = spawn(command, args, { cwd, env: { PATH: process.env.PATH, ...env }, ...options });
  const program = {
    child,
    stdout: '',
    stderr: '',
    /** Resolves to the exit status, or null after a signal. */
    exited: once(child, 'close').then(([status]) => status),
    /** Resolves to the match once the program has printed it. */
    printed: (pattern, timeout = 25_000) =>
      eventually(() => {
        const output = program.stdout + program.stderr;
        const match = output.match(pattern);
        if (!match) throw new Error(`${command} did not print ${pattern}:\n${output}`);
        return match;
      }, timeout),
    async stop(signal = 'SIGKILL') {
      child.kill(signal);
      return program.exited;
    },
  };
  child.stdout.setEncoding('utf8').on('data', (text) => (program.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (program.stderr += text));
  onCleanup(() => program.stop());
  return program;
}

/** Starts the built `lwa-gateway` bin. */
export function startCli(args, options?) {
  return startProgram(process.execPath, [BIN, ...args], options);
}

/** Runs the built bin to its end, as a process of its own. `input` is its standard input. */
export async function spawnCli(args, { input = '', ...options } = {}) {
  const program = startCli(args, options);
  program.child.stdin.end(input);
  return { status: await program.exited, stdout: program.stdout, stderr: program.stderr };
}

/** These go on after their `run` has resolved. */
const SERVERS = ['serve', 'dev', 'demo', 'emulator'];
let lastRun = Promise.resolve();
let runs = 0;

/**
 * As `spawnCli`, but in this process where that can be, which costs a tenth as much. Such commands
 * run one after another, because each borrows the environment, the working folder and the streams.
 */
export function runCli(args, { env = {}, cwd = tempFolder(), input = '', ...options } = {}) {
  const needsProcess =
    SERVERS.includes(args[0]) ||
    Object.keys(options).length > 0 ||
    Object.keys(env).some((name) => /^(NODE_(?!ENV)|TZ$)/.test(name));
  if (needsProcess) return spawnCli(args, { env, cwd, input, ...options });
  const run = lastRun.then(() => runHere(args, { env, cwd, input }));
  lastRun = run.catch(() => undefined);
  // A command that hangs must not hold up the next test's.
  onCleanup(() => (lastRun = Promise.resolve()));
  return run;
}

async function runHere(args, { env, cwd, input }) {
  const result = { status: 0, stdout: '', stderr: '' };
  const [stdout, stderr] = ['stdout', 'stderr'].map(
    (name) =>
      new Writable({
        write(bytes, _encoding, done) {
          result[name] += bytes;
          done();
        },
      }),
  );
  const variables = Object.entries({ PATH: process.env.PATH, ...env })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => [name, String(value)]);
  const home = process.cwd();
  process.chdir(cwd);
  const undoSteps = [
    () => process.chdir(home),
    () => (process.exitCode = undefined),
    replace(globalThis, { console: new Console(stdout, stderr) }),
    replace(process, {
      argv: [process.execPath, BIN, ...args.map(String)],
      env: Object.fromEntries(variables),
      exit: (status) => (process.exitCode = status),
      stdin: Readable.from([Buffer.from(input)], { objectMode: false }),
      stdout,
      stderr,
    }),
  ];
  const giveBack = () => undoSteps.splice(0).forEach((undo) => undo());
  // A test may time out while its command runs.
  onCleanup(giveBack);
  try {
    await import(`../../src/cli/main.ts?${runs++}`);
    return { ...result, status: process.exitCode ?? 0 };
  } finally {
    giveBack();
  }
}

/** Sets properties, even those with only a getter, and gives the function that puts them back. */
function replace(target, values) {
  const originals = Object.keys(values).map((name) => [
    name,
    Object.getOwnPropertyDescriptor(target, name),
  ]);
  Object.defineProperties(target, Object.getOwnPropertyDescriptors(values));
  return () => Object.defineProperties(target, Object.fromEntries(originals));
}
