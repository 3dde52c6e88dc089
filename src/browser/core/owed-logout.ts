import type { Query } from './gateway.js';
import { readStored, writeStored } from './storage.js';

export interface OwedLogout {
  /** When the user asked to sign out, by this device's clock. */
  readonly at: number;
  /** The `X-Session-Id` that the page knew then. It is no credential. */
  readonly session?: string | undefined;
}

/** Keeps a logout from the click until the gateway confirms it, across reloads and tabs. */
export class OwedLogoutStore {
  readonly key: string;
  /** Used only if `localStorage` refuses the record. */
  #inMemory: OwedLogout | undefined;

  constructor(gatewayUrl: string) {
    this.key = `lwa-gateway-logout ${gatewayUrl}`;
  }

  read(): OwedLogout | undefined {
    return this.#inMemory ?? this.#stored();
  }

  write(owed: OwedLogout): void {
    this.#inMemory = writeStored('localStorage', this.key, owed) ? undefined : owed;
  }

  /** A logout that was asked for after this one stays owed. */
  settle({ at }: OwedLogout): void {
    if (this.#inMemory?.at === at) this.#inMemory = undefined;
    if (this.#stored()?.at === at) writeStored('localStorage', this.key);
  }

  #stored(): OwedLogout | undefined {
    const { at, session } = Object(readStored('localStorage', this.key)) as Record<string, unknown>;
    if (!Number.isSafeInteger(at)) return undefined;
    return { at: at as number, session: typeof session === 'string' ? session : undefined };
  }
}

/** The query that limits `POST /logout` to a session that existed when the user asked. */
export function limitsOf({ at, session }: OwedLogout): Query {
  const age = Date.now() - at;
  // A clock that was set back makes the age meaningless, so the id alone decides if there is one.
  return { session, age: age < 0 && session ? undefined : String(Math.max(age, 0)) };
}
