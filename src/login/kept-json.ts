import { GatewayError } from '../common/errors.js';

const MOST_BYTES = 1024;

/** A value of the host app's as it will read back from the store. `name` says which, in an error. */
export function keptJson(value: unknown, name: string): unknown {
  if (value === undefined) return undefined;
  const text = stringify(value);
  if (text !== undefined && Buffer.byteLength(text) <= MOST_BYTES) return JSON.parse(text);
  throw new GatewayError(
    'server_error',
    500,
    `${name} must be JSON of at most 1 KB. Keep an id there, and the rest in your own database.`,
  );
}

function stringify(value: unknown): string | undefined {
  try {
    return JSON.stringify(value);
  } catch {
    return undefined;
  }
}
