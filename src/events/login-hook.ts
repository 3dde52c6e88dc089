import { type Clock, SECOND } from '../common/clock.js';
import { AccessDeniedError, type GatewayError, reasonOf, unavailable } from '../common/errors.js';
import { type JsonObject, parseJsonObject, textOf } from '../common/json.js';
import type { Logger } from '../common/logger.js';
import { message } from '../common/messages.js';
import { randomId } from '../common/random.js';
import type { User } from '../providers/provider.js';
import { WebhookClient } from './webhook-client.js';

const TIMEOUT = 5 * SECOND;
const LONGEST_MESSAGE = 500;

/** The `data` of `login.requested`. */
interface LoginRequest {
  readonly user: User;
  readonly provider: string;
  readonly scope: readonly string[];
  readonly claims?: JsonObject | undefined;
}

interface Needs {
  readonly url: string;
  readonly secrets: readonly string[];
  readonly clock: Clock;
  readonly logger: Logger;
}

/** Asks the app's backend, over HTTP, whether a user may sign in. */
export class LoginHook {
  readonly #needs: Needs;
  readonly #client: WebhookClient;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.#client = new WebhookClient(needs.url, needs.secrets, TIMEOUT);
  }

  /**
   * Resolves to what `read` makes of a 200's body. A 403 rejects with an `AccessDeniedError`. All
   * else is a 503, and so is a body that `read` throws at.
   */
  async ask<T>(login: LoginRequest, read: (body: JsonObject) => T): Promise<T> {
    const { user, provider, scope, claims } = login;
    // OpenID's distributed claims carry access tokens in `_claim_sources`.
    const data = {
      user,
      provider,
      scope,
      claims: claims && { ...claims, _claim_sources: undefined },
    };
    const timestamp = new Date(this.#needs.clock()).toISOString();
    try {
      const message = { type: 'login.requested', timestamp, data };
      const { status, text } = await this.#client.post(`msg_${randomId()}`, message);
      const body = text === '' ? {} : parseJsonObject(text ?? '');
      if (status === 403) throw refusalOf(body ?? {});
      if (status !== 200) throw new Error(`status ${status}, where 200 admits and 403 refuses`);
      if (!body) throw new Error('the body is not a JSON object of at most 64 KB');
      return read(body);
    } catch (error) {
      throw error instanceof AccessDeniedError ? error : this.#failure(user, error);
    }
  }

  close(): Promise<void> {
    return this.#client.close();
  }

  #failure({ id }: User, error: unknown): GatewayError {
    this.#needs.logger.error(
      { event: 'hook_failed', userId: id, reason: reasonOf(error) },
      'LWA_LOGIN_HOOK_URL gave no usable response, so the user was not signed in',
    );
    return unavailable(message('error.hookFailed'));
  }
}

function refusalOf({ message, redirectTo }: JsonObject): AccessDeniedError {
  return new AccessDeniedError(textOf(message)?.slice(0, LONGEST_MESSAGE), {
    redirectTo: textOf(redirectTo),
  });
}
