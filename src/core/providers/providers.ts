// The providers of one gateway, and what keeps their users, states and tokens apart.
import { hash } from 'node:crypto';
import { isGoogle } from '../../config/parsers/network.js';
import type { ConnectorSettings, ProviderSettings } from '../../config/settings.js';
import type { Client } from '../store/durable/clients.js';
import { AccessDeniedError, invalidRequest } from '../util/errors.js';
import { message } from '../util/messages.js';
import { amazonProvider } from './amazon.js';
import type { ClientSecret } from './client-secrets.js';
import type { ProviderParts } from './oauth.js';
import { oidcProvider } from './oidc.js';
import type { Provider, ProviderLogin } from './provider.js';

const AMAZON_ID = /^amzn1\.account\.[A-Z\d_-]+$/;
/** The emulator's customers may have plain names as ids, so only these signs count against one. */
const LIKE_A_MISTAKE = /amzn1|[@:\s\p{C}\uFFFD]/iu;

/** How a stored record names its provider. That of the default one names none, as in format 1. */
export interface ProviderMark {
  readonly provider?: string | undefined;
  readonly providerBinding?: string | undefined;
}

/** One provider, as this gateway knows it. */
export interface ConfiguredProvider extends Pick<ProviderSettings, 'id' | 'isDefault'> {
  readonly settings: ProviderSettings;
  /** What pages call it. */
  readonly name: string;
  /** Speaks to the provider, in its own ids of users. */
  readonly client: Provider;
  readonly secret: ClientSecret;
  /** A digest of the server and the client id. The same id may later be given to another server. */
  readonly binding: string;
  readonly mark: ProviderMark;
  /** What its callback and its back-channel logout add to their paths. */
  readonly pathSuffix: string;
  /** Amazon has no ID token, and so no `auth_time`. Google ignores `max_age`. */
  readonly provesAuthTime: boolean;
  /** The gateway's form of one of the provider's own ids: of a user, a session or a logout token. */
  qualify(id: string): string;
  /** The provider's own id of a user. */
  subjectOf(userId: string): string;
}

/** Nothing is called until it is needed. `callbackUrl` is the default provider's. */
function configure(settings: ProviderSettings, shared: ProviderParts): ConfiguredProvider {
  const { id, isDefault, issuer, endpointUrl, clientId, sandbox } = settings;
  // An issuer works with or without its trailing slash, so adding one must lift no ban.
  const server = issuer?.replace(/\/$/, '') ?? endpointUrl ?? '';
  const binding = hash('sha256', JSON.stringify([server, clientId, sandbox]), 'base64url');
  const [prefix, pathSuffix] = isDefault ? ['', ''] : [`${id}:`, `/${id}`];
  const parts = { ...shared, callbackUrl: shared.callbackUrl + pathSuffix };
  const client = issuer ? oidcProvider(settings, issuer, parts) : amazonProvider(settings, parts);
  return {
    ...{ id, isDefault, settings, client, binding, pathSuffix },
    name: client.name,
    secret: shared.transport.secrets.of(settings),
    mark: isDefault ? {} : { provider: id, providerBinding: binding },
    provesAuthTime: issuer !== undefined && !isGoogle(issuer),
    qualify: (own) => prefix + own,
    subjectOf: (userId) => userId.slice(prefix.length),
  };
}

export class Providers {
  readonly default: ConfiguredProvider;
  readonly all: readonly ConfiguredProvider[];
  /** Those that users may sign in with. */
  readonly offered: readonly ConfiguredProvider[];
  /** The one that `amazon.Login` means. With no Amazon, that script signs in with the default one. */
  readonly amazon: ConfiguredProvider;
  readonly #further: ReadonlyMap<string, ConfiguredProvider>;

  constructor(
    [first, ...others]: readonly [ProviderSettings, ...ProviderSettings[]],
    parts: ProviderParts,
  ) {
    this.default = configure(first, parts);
    const further = others.map((each) => configure(each, parts));
    this.#further = new Map(further.map((provider) => [provider.id, provider]));
    this.all = [this.default, ...further];
    this.offered = this.all.filter(({ settings }) => settings.login);
    this.amazon = this.offered.find(({ settings }) => !settings.issuer) ?? this.default;
  }

  /** The binding of each further provider, by its id. */
  get bindings(): Record<string, string> {
    return Object.fromEntries([...this.#further].map(([id, { binding }]) => [id, binding]));
  }

  get areSeveral(): boolean {
    return this.offered.length > 1;
  }

  /** The provider that a login names. Anything else is a 400. */
  named(id: unknown): ConfiguredProvider {
    const provider = this.offered.find((each) => each.id === id);
    if (provider) return provider;
    throw invalidRequest(
      message('error.notOneOf', {
        name: 'provider',
        choices: this.offered.map((each) => each.id).join(', '),
      }),
    );
  }

  /** Undefined if the record's provider has been removed, or its id given to another server. */
  of({ provider: id, providerBinding }: ProviderMark): ConfiguredProvider | undefined {
    if (id === undefined) return this.default;
    const provider = this.#further.get(id);
    return provider?.binding === providerBinding && provider?.settings.login ? provider : undefined;
  }

  /** As `of`, for a session that `Sessions` has found, and whose provider therefore stands. */
  ofSession(record: ProviderMark): ConfiguredProvider {
    const provider = this.of(record);
    if (!provider) throw new Error('A session of a provider that is not configured was used.');
    return provider;
  }

  ofUserId(userId: string): ConfiguredProvider {
    const colon = this.#further.size === 0 ? -1 : userId.indexOf(':');
    return (colon === -1 ? undefined : this.#further.get(userId.slice(0, colon))) ?? this.default;
  }

  /** False for what is surely a mistake, such as an e-mail address or an Amazon id in lower case. */
  couldBeUserId(userId: string): boolean {
    const provider = this.ofUserId(userId);
    const subject = provider.subjectOf(userId);
    if (subject === '') return false;
    // An OpenID provider's subjects may be any text, so only Amazon's can be judged.
    return !!provider.settings.issuer || AMAZON_ID.test(subject) || !LIKE_A_MISTAKE.test(subject);
  }

  /** The check of every user id that a caller gives. Throws a `TypeError` that names the right form. */
  checkedUserId(given: unknown): string {
    if (typeof given === 'string' && this.couldBeUserId(given)) return given;
    throw new MistakenUserIdError(this.all);
  }

  /** The user of a provider that has been removed may still be looked up, and ask to be erased. */
  isOfUnknownProvider(id: unknown): boolean {
    const prefix = typeof id === 'string' ? /^([a-z\d][\w-]*):./.exec(id)?.[1] : undefined;
    return prefix !== undefined && this.all.every((provider) => provider.id !== prefix);
  }

  /** A login in the gateway's own ids. The default provider may not name another provider's user. */
  qualify(provider: ConfiguredProvider, login: ProviderLogin): ProviderLogin {
    const { user, providerSession } = login;
    const id = provider.qualify(user.id);
    if (this.ofUserId(id) !== provider) {
      throw new AccessDeniedError(message('error.ambiguousAccount'));
    }
    return {
      ...login,
      provider: provider.id,
      user: { ...user, id },
      providerSession: providerSession && provider.qualify(providerSession),
    };
  }
}

/** A ban or an erasure of this id would reach nobody. The admin API responds to it with a 400. */
export class MistakenUserIdError extends TypeError {
  constructor(providers: readonly ConfiguredProvider[]) {
    const forms = providers.map((each) =>
      each.qualify(each.settings.issuer ? '<sub>' : 'amzn1.account.<ID IN CAPITALS>'),
    );
    super(
      `No user can have this id. Give a user id exactly as in req.auth.user.id or "lwa-gateway sessions list", and not an e-mail address. With these providers it is ${forms.join(' or ')}.`,
    );
  }
}

// How stored records name the servers and clients that they were made under. They depend on each string here.

export function serverOf({ issuer, endpointUrl }: ProviderSettings): string {
  return issuer ?? endpointUrl ?? 'amazon';
}

/** A digest of a connector's server and client id. */
export function connectorBindingOf(client: ProviderSettings): string {
  return hash('sha256', JSON.stringify([serverOf(client), client.clientId]), 'base64url');
}

export function clientsOf(
  providers: Providers,
  connectors: readonly ConnectorSettings[] = [],
): Client[] {
  return [
    ...providers.all.map(({ id, isDefault, binding, settings }): Client => {
      return { kind: 'provider', id: isDefault ? '' : id, binding, server: serverOf(settings) };
    }),
    ...connectors.map(({ id, client }): Client => {
      return { kind: 'connector', id, binding: connectorBindingOf(client) };
    }),
  ];
}
