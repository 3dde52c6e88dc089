import type { DurableRecords, Durables } from '../store/durable/durables.js';

/** A user's own roles and ban. It is stored: fields may be added, but never changed. */
export interface Standing {
  /** Rises with every change. It is 0 for a user who has no record. */
  readonly revision: number;
  readonly roles: readonly string[];
  readonly banned: boolean;
  /** Set until the change's event is in the outbox, so that a repeat after a crash sends it. */
  readonly isUnannounced?: boolean | undefined;
}

/** It exists only once a role or a ban has been set: the gateway is no directory of users. */
export interface UserRecord extends Standing {
  readonly id: string;
}

export const USER_KIND = 'user';
export const NO_STANDING: Standing = { revision: 0, roles: Object.freeze([]), banned: false };

/** The stored user records. Each is bound to the namespace and to its user's provider. */
export class UserRecords {
  readonly namespace: string;
  readonly records: DurableRecords<UserRecord>;
  readonly #bindingOf: (userId: string) => string;

  /** `bindingOf` names the provider that a user id belongs to. */
  constructor(durables: Durables, bindingOf: (userId: string) => string) {
    this.namespace = durables.keys.namespace;
    this.records = durables.of({ name: USER_KIND });
    this.#bindingOf = bindingOf;
  }

  keyOf(userId: string): string {
    return this.records.keyOf(this.#bindingOf(userId), userId);
  }

  async standingOf(userId: string): Promise<Standing> {
    return (await this.records.read(this.keyOf(userId))) ?? NO_STANDING;
  }
}
