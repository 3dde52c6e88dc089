import type { Response } from 'express';
import { randomId } from '../common/random.js';
import type { LoginRequest } from '../http/login-link.js';
import type { BrowserSession } from '../sessions/browser-session.js';
import type { LoginStart } from '../sessions/browsers.js';
import type { LoginNeeds } from './needs.js';

/** A login that is ready to go to the provider. */
export interface Departure {
  readonly request: LoginRequest;
  readonly browser: BrowserSession;
  readonly start: LoginStart;
  /** The new tokens replace the old, so they must cover what was granted before. */
  readonly earlierScope: readonly string[];
  readonly restartOf?: string | undefined;
}

/** Saves a new state and its transaction, and resolves to the provider's authorization URL. */
export async function authorize(
  res: Response,
  { settings, provider, transactions, clock }: LoginNeeds,
  { request, browser, start, earlierScope, restartOf }: Departure,
): Promise<string> {
  const wanted = [...new Set([...request.scope, ...earlierScope])];
  const isEssential = new Map(Object.entries(request.essential ?? {}));
  const optional = wanted.filter(
    (name) => !(isEssential.get(name) ?? !settings.optionalScopes.includes(name)),
  );
  const state = randomId();
  const transaction = {
    request,
    scope: provider.withIdentityScope(wanted, optional),
    codeVerifier: randomId(),
    nonce: randomId(),
    createdAt: clock(),
    start,
    restartOf,
  };
  const location = await provider.authorizationUrl({ ...transaction, state }, optional);
  await Promise.all([
    browser.saveState({ state, at: transaction.createdAt }),
    transactions.create(transactions.keyOf(state), transaction),
  ]);
  sendCookies(res, browser);
  return location;
}

export function sendCookies(res: Response, browser: BrowserSession): void {
  for (const cookie of browser.cookies()) res.appendHeader('Set-Cookie', cookie);
}
