// Client secrets, which can be rotated while the gateway runs if they came from a file.
import { hash } from 'node:crypto';
import { statSync } from 'node:fs';
import { clientSecret } from '../../config/parsers/credentials.js';
import type { ProviderSettings } from '../../config/settings.js';
import { readSecretFile } from '../../config/sources/environment.js';
import { reasonOf } from '../util/errors.js';
import type { Logger } from '../util/logger.js';
import { ProviderError } from './provider.js';

type Source = Pick<ProviderSettings, 'clientSecret' | 'clientSecretFile'>;

/** One gateway's secrets. The providers and connectors that name one file share its secret. */
export class ClientSecrets {
  readonly #all = new Map<string | undefined, ClientSecret>();
  readonly #logger: Logger;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  of(source: Source): ClientSecret {
    const name = source.clientSecretFile?.path ?? source.clientSecret;
    const secret = this.#all.get(name) ?? new ClientSecret(source, this.#logger);
    this.#all.set(name, secret);
    return secret;
  }

  reload(): void {
    for (const secret of this.#all.values()) secret.reload();
  }
}

export class ClientSecret {
  readonly #file: Source['clientSecretFile'];
  readonly #logger: Logger;
  #value: string;
  /** How the file looked when it was last read. */
  #stamp: string | undefined;

  constructor({ clientSecret: value = '', clientSecretFile }: Source, logger: Logger) {
    this.#value = value;
    this.#file = clientSecretFile;
    this.#logger = logger;
  }

  get value(): string {
    return this.#value;
  }

  /** Tells one secret from the next in sealed records. */
  get id(): string {
    return hash('sha256', this.#value, 'base64url').slice(0, 8);
  }

  /** A file that cannot be used is logged, and the secret stays as it was. */
  reload(): void {
    if (!this.#file) return;
    const { path, setting } = this.#file;
    this.#stamp = stampOf(path);
    if (this.#stamp === PIPE) return;
    try {
      const value = clientSecret.read(readSecretFile(path), '');
      if (value === this.#value) return;
      this.#value = value;
      this.#logger.info({ event: 'secret_reloaded', setting }, 'A new client secret is in use');
    } catch (error) {
      this.#logger.error(
        { event: 'secret_unreadable', setting, reason: `${setting} ${reasonOf(error)}` },
        'A client secret could not be read again, so the earlier one stays in use',
      );
    }
  }

  /** As `reload`, but a file that has not changed costs one `stat` and no line in the log. */
  latest(): this {
    if (this.#file && stampOf(this.#file.path) !== this.#stamp) this.reload();
    return this;
  }
}

/** It can be read only once, and to open it again may block. */
const PIPE = 'pipe';

function stampOf(path: string): string {
  try {
    const stats = statSync(path);
    if (!stats.isFile() && !stats.isDirectory()) return PIPE;
    return `${stats.ino} ${stats.size} ${stats.ctimeMs}`;
  } catch {
    return 'absent';
  }
}

/** RFC 6749 section 5.2 keeps 401 for the client's authentication, whatever code comes with it. */
export function refusesClient(error: unknown): boolean {
  if (!(error instanceof ProviderError) || error.failure === 'invalid_grant') return false;
  const { status, providerError } = error.details;
  // glewlwyd refuses a client with a 403 and no body.
  return error.failure === 'invalid_client' || status === 401 || (status === 403 && !providerError);
}
