// A grant is one request of an app to be signed in. It is decided once, by compare-and-swap.
import { randomInt } from 'node:crypto';
import { splitScope } from '../../config/scope.js';
import type { AppSettings } from '../../config/settings.js';
import type { FeatureContext } from '../../core/gateway/features.js';
import type { PlainRequest } from '../../core/http/request.js';
import type { Failure } from '../../core/login/browser-record.js';
import type { ProvedLogin } from '../../core/login/new-session.js';
import { Records } from '../../core/store/records.js';
import { MINUTE, SECOND } from '../../core/util/clock.js';
import { GatewayError } from '../../core/util/errors.js';
import { message } from '../../core/util/messages.js';
import { randomId } from '../../core/util/random.js';

/** How long the user has to decide. */
export const GRANT_LIFE = 10 * MINUTE;
/** Afterwards a late poll, or Back, is still told how the grant ended. */
const KEPT_FOR = 15 * MINUTE;
/** RFC 8628, section 6.1: no vowels, so no words, and no digits. Eight have 34 bits. */
const LETTERS = 'BCDFGHJKLMNPQRSTVWXZ';
const WRONG_GUESSES_A_MINUTE = 10;

export interface Grant {
  /** For a device, this is the user code. */
  readonly id: string;
  readonly app: string;
  /** Empty if the app named none. */
  readonly scope: readonly string[];
  /** Absent for a device. */
  readonly redirect?: {
    readonly uri: string;
    readonly challenge: string;
    readonly state: string | undefined;
  };
  readonly expiresAt: number;
  readonly status: 'pending' | 'approved' | 'denied';
  /** Of the device code, or of the authorization code once there is one. */
  readonly secretHash?: string | undefined;
  /** The name of the session that its approval made. */
  readonly sessionName?: string;
  readonly polledAt?: number;
}

/** A form that has been served, found by its secret. */
export interface Approval extends Pick<ProvedLogin, 'begunAt' | 'exchangedAt'> {
  readonly grant: Grant;
  readonly provider: string;
  readonly browserId: string;
  readonly state: string;
  /** When the provider's tokens were issued, by the gateway's clock. */
  readonly issuedAt: number;
  /** The first click takes this out. */
  readonly proved: ProvedLogin['proved'] | undefined;
  readonly failure?: Failure;
}

export interface Context extends FeatureContext {
  readonly grants: Grants;
  readonly approvals: Records<Approval>;
}

/** The app with this `client_id`. */
export function appNamed({ settings }: Context, id: unknown): AppSettings {
  const app = settings.apps?.find((each) => each.id === id);
  if (app) return app;
  throw new GatewayError('invalid_client', 400, message('app.unknown'));
}

/** An app may ask for what a page may. Scopes are one provider's own. */
export function scopeOf(ctx: Context, given = '', provider = ctx.providers.default): string[] {
  const scope = splitScope(given);
  ctx.allowedScopes.check(provider.id, scope);
  return scope;
}

export class Grants {
  readonly #records: Records<Grant>;
  readonly #guesses: Records<{ count: number; endsAt: number }>;
  readonly #core: FeatureContext;

  constructor(core: FeatureContext) {
    const { store, keyring, clock } = core;
    this.#core = core;
    this.#records = new Records(store, keyring, {
      name: 'app grant',
      ttl: ({ expiresAt }) => expiresAt + KEPT_FOR - clock(),
    });
    this.#guesses = new Records(store, keyring, { name: 'app guesses', ttl: () => MINUTE });
  }

  async create(asked: Pick<Grant, 'app' | 'scope' | 'redirect' | 'secretHash'>): Promise<Grant> {
    const id = asked.redirect ? randomId(16) : newUserCode();
    const expiresAt = this.#core.clock() + GRANT_LIFE;
    const grant = { ...asked, id, status: 'pending', expiresAt } as const;
    const isNew = await this.#records.create(this.#records.keyOf(id), grant);
    return isNew ? grant : this.create(asked);
  }

  read(id: string): Promise<Grant | undefined> {
    return this.#records.read(this.#records.keyOf(id));
  }

  /** As it stands now. A user code may have been drawn again since. */
  async reread({ id, expiresAt }: Grant): Promise<Grant | undefined> {
    const grant = await this.read(id);
    return grant?.expiresAt === expiresAt ? grant : undefined;
  }

  isOpen(grant: Grant | undefined): boolean {
    return grant?.status === 'pending' && this.#core.clock() < grant.expiresAt;
  }

  async isStillOpen(grant: Grant): Promise<boolean> {
    return this.isOpen(await this.reread(grant));
  }

  /** Changes a grant only while it is open. Resolves to it as it then stands. */
  change({ id, expiresAt }: Grant, fields: Partial<Grant>): Promise<Grant | undefined> {
    return this.#records.update(this.#records.keyOf(id), (grant) =>
      grant.expiresAt === expiresAt && this.isOpen(grant) ? { ...grant, ...fields } : grant,
    );
  }

  /**
   * The grant of a user code, however it was typed. Each try is counted in the store before the
   * look-up, so neither replicas nor a burst add any, and a right one is given back.
   */
  async guess(request: PlainRequest, typed: string): Promise<Grant | undefined> {
    const key = this.#guesses.keyOf(this.#core.rateLimit.clientOf(request));
    await this.#guesses.upsert(key, (known) => {
      const now = this.#core.clock();
      if (!known || now >= known.endsAt) return { count: 1, endsAt: now + MINUTE };
      if (known.count < WRONG_GUESSES_A_MINUTE) return { ...known, count: known.count + 1 };
      const count = Math.ceil((known.endsAt - now) / SECOND);
      const said = message('error.tooManyFailedSignIns', { count });
      throw new GatewayError('temporarily_unavailable', 429, said, { 'Retry-After': `${count}` });
    });
    // A Japanese keyboard gives full-width letters, and a phone turns the dash into a longer one.
    const upper = typed.normalize('NFKC').toUpperCase();
    const grant = await this.read(withDash(upper.replace(/[^A-Z\d]/g, '')));
    if (!grant || grant.redirect) return undefined;
    await this.#guesses.update(key, (known) => ({ ...known, count: Math.max(0, known.count - 1) }));
    return grant;
  }
}

function newUserCode(): string {
  return withDash(Array.from({ length: 8 }, () => LETTERS[randomInt(LETTERS.length)]).join(''));
}

function withDash(letters: string): string {
  return `${letters.slice(0, 4)}-${letters.slice(4)}`;
}
