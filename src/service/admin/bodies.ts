import { invalidRequest, reasonOf } from '../../common/errors.js';
import type { JsonObject } from '../../common/json.js';
import type { PlainRequest } from '../../http/request.js';

export async function jsonBodyOf(request: PlainRequest): Promise<JsonObject> {
  if (/\bjson\b/i.test(request.headers['content-type'] ?? '')) return request.fields();
  throw invalidRequest('Send the body as JSON, with Content-Type: application/json.');
}

/** Runs a check of arguments that code shares, and turns its `TypeError` into a 400. */
export function checked<T>(check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw invalidRequest(reasonOf(error));
  }
}
