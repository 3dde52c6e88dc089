import { inspect } from 'node:util';

/** A caller's mistake. A control throws it as it is, and a request ends on a 400 page with it. */
export class Mistake extends Error {}

export function ensure(condition: unknown, message: string): asserts condition {
  if (!condition) throw new Mistake(message);
}

/** Node fires a timer at once if it is set for longer than this. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** For a wait in real time. */
export function requireDelay(name: string, value: number): number {
  ensure(
    Number.isFinite(value) && value >= 0 && value <= LONGEST_TIMER,
    `${name} is a number of milliseconds from 0 to ${LONGEST_TIMER}, such as 400, not ${inspect(value)}.`,
  );
  return value;
}

/** For a time by the emulator's clock, which no timer waits for. */
export function requireDuration(name: string, value: number, unit: string): number {
  ensure(
    Number.isFinite(value) && value >= 0,
    `${name} is 0 or more ${unit}, not ${inspect(value)}.`,
  );
  return value;
}
