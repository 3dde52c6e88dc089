import * as client from 'openid-client';
import { HOUR, SECOND } from '../common/clock.js';
import type { ProviderSettings } from '../config/settings.js';
import * as oauth from './oauth.js';
import { AuthenticatedEndpoint, SECRET_METHODS, type SecretMethod } from './oidc-client-auth.js';
import { fetchMetadata, type SecretMethods } from './oidc-metadata.js';
import { CLOCK_TOLERANCE, SignedTokens } from './oidc-tokens.js';
import type { Transport } from './transport.js';

/** What is built from the provider's metadata. */
interface Discovered {
  /** For the addresses that the browser is sent to. */
  readonly config: client.Configuration;
  readonly metadata: client.ServerMetadata;
  readonly tokenEndpoint: AuthenticatedEndpoint;
  readonly revocationEndpoint: AuthenticatedEndpoint;
  readonly signedTokens: SignedTokens;
}

/** Reads the provider's metadata when it is first needed, and again now and then. */
export class Discovery {
  readonly #settings: ProviderSettings;
  readonly #issuer: string;
  readonly #transport: Transport;
  #known: Discovered | undefined;
  #reading: Promise<Discovered> | undefined;
  #readAgainAt = 0;

  constructor(settings: ProviderSettings, issuer: string, transport: Transport) {
    this.#settings = settings;
    this.#issuer = issuer;
    this.#transport = transport;
  }

  /** Once the metadata is known, nobody waits for it again, and a failed read changes nothing. */
  async get(): Promise<Discovered> {
    if (this.#known && Date.now() < this.#readAgainAt) return this.#known;
    this.#readAgainAt = Date.now() + 30 * SECOND;
    this.#reading ??= this.#read().finally(() => (this.#reading = undefined));
    if (!this.#known) return this.#reading;
    this.#reading.catch(() => undefined);
    return this.#known;
  }

  async #read(): Promise<Discovered> {
    const { clientId, clientSecret = '' } = this.#settings;
    const metadata = await fetchMetadata(this.#issuer, this.#transport);
    const configure = (method: SecretMethod): client.Configuration => {
      const config = new client.Configuration(
        metadata.server,
        clientId,
        { [client.clockTolerance]: CLOCK_TOLERANCE },
        SECRET_METHODS[method](clientSecret),
      );
      oauth.connect(config, this.#transport, [this.#issuer]);
      return config;
    };
    const endpoint = ([first, second]: SecretMethods): AuthenticatedEndpoint =>
      new AuthenticatedEndpoint(configure(first), second && configure(second));
    this.#known = {
      config: configure(metadata.tokenMethods[0]),
      metadata: metadata.server,
      tokenEndpoint: endpoint(metadata.tokenMethods),
      revocationEndpoint: endpoint(metadata.revocationMethods),
      signedTokens: new SignedTokens(metadata, clientId, this.#transport),
    };
    this.#readAgainAt = Date.now() + HOUR;
    return this.#known;
  }
}
