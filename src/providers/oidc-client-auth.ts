import * as client from 'openid-client';
import { ProviderError } from './provider-error.js';

/** The ways of sending a client secret, by their names in the metadata. */
export const SECRET_METHODS = {
  client_secret_post: client.ClientSecretPost,
  client_secret_basic: client.ClientSecretBasic,
};
export type SecretMethod = keyof typeof SECRET_METHODS;

/**
 * Calls to one endpoint that needs the client secret. The metadata lists what the provider can
 * take, but a provider may hold each client to the one method that it was registered with. So a
 * refusal of the client, which spends no code or token, is followed by the other method.
 */
export class AuthenticatedEndpoint {
  #first: client.Configuration;
  #second: client.Configuration | undefined;

  constructor(first: client.Configuration, second: client.Configuration | undefined) {
    this.#first = first;
    this.#second = second;
  }

  async call<T>(send: (config: client.Configuration) => Promise<T>): Promise<T> {
    const [first, second] = [this.#first, this.#second];
    try {
      return await send(first);
    } catch (refusal) {
      if (!second || !refusesClient(refusal)) throw refusal;
      const answer = await send(second);
      [this.#first, this.#second] = [second, first];
      return answer;
    }
  }
}

/** RFC 6749 section 5.2 keeps 401 for the client's authentication, whatever code comes with it. */
function refusesClient(error: unknown): boolean {
  if (!(error instanceof ProviderError) || error.failure === 'invalid_grant') return false;
  return error.failure === 'invalid_client' || error.details.status === 401;
}
