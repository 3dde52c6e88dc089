/** What each file in this folder gives to `main.ts`. */
export interface Command {
  /** The text of `lwa-gateway <command> --help`. */
  readonly help: string;
  /** Resolves once the command is done or, for a server, listening. */
  run(args: string[]): Promise<void>;
}

/** A failure that the user can fix. It is printed as its message alone, with exit status 1. */
export class CommandError extends Error {}
