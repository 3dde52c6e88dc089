import { inspect } from 'node:util';

/** A caller's mistake. A control throws it as it is, and a request ends on a 400 page with it. */
export class Mistake extends Error {}

export function ensure(condition: unknown, message: string): asserts condition {
  if (!condition) throw new Mistake(message);
}

/** Node fires a timer at once if it is set for longer than this. */
export const LONGEST_TIMER = 2 ** 31 - 1;

export function requireDuration(name: string, value: number, unit = 'milliseconds'): number {
  if (Number.isFinite(value) && value >= 0 && value <= LONGEST_TIMER) return value;
  throw new Error(
    `${name} is a number of ${unit} from 0 to ${LONGEST_TIMER}, such as 400, not ${inspect(value)}.`,
  );
}
