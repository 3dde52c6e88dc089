import { ConfigError } from '../core/util/errors.js';

/**
 * Why a value cannot be used, worded to follow the setting's name. It never quotes the value:
 * a secret can be pasted into any setting.
 */
export class ValidationError extends Error {}

/** Throws a `ValidationError` unless the rule holds. */
export function must(holds: unknown, reason: string): asserts holds {
  if (!holds) throw new ValidationError(reason);
}

/** Collects what is wrong, so that the user learns all of it from one start. */
export class Issues {
  readonly problems: string[] = [];
  readonly warnings: string[] = [];
  /** The variables that are no setting. They are judged once every source has been read. */
  readonly unknownVariables: { variable: string; value: string; file: string | undefined }[] = [];
  /** A file could not be read, so a setting that seems to be missing may well be in it. */
  hasUnreadFile = false;

  refuse(name: string, reason: string): void {
    this.problems.push(`${name} ${reason}`);
  }

  warn(name: string, reason: string): void {
    this.warnings.push(`${name} ${reason}`);
  }

  /** Gives what `read` returns or, having noted its validation error under `name`, undefined. */
  attempt<Value>(name: string, read: () => Value): Value | undefined {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof ValidationError)) throw error;
      this.refuse(name, error.message);
      return undefined;
    }
  }

  throwIfAny(): void {
    if (this.problems.length > 0) throw new ConfigError(this.problems);
  }
}
