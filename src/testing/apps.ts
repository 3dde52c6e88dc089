// The apps that are registered with the emulator: the login app, and sellers' apps.
import { LRUCache } from 'lru-cache';
import { isLoopback } from '../core/util/network.js';
import { ensure, Mistake } from './ensure.js';

const DEFAULT_CLIENT_ID = `amzn1.application-oa2-client.${'0123456789abcdef'.repeat(2)}`;
const DEFAULT_CLIENT_SECRET = `amzn1.oa2-cs.v1.${'0123456789abcdef'.repeat(4)}`;

/** The URL, if it is an http or https URL that a query can be added to. */
function parseReturnUrl(text: string): URL | undefined {
  return /^https?:\/\/[^\s#]+$/.test(text) && URL.canParse(text) ? new URL(text) : undefined;
}

export function isLoopbackUrl(text: string): boolean {
  return isLoopback(parseReturnUrl(text)?.hostname ?? '');
}

/** Throws unless the URL could be registered as a place to send browsers to. */
export function registrable(url: string, role = 'return URL'): string {
  if (isLoopbackUrl(url) || parseReturnUrl(url)?.protocol === 'https:') return url;
  throw new Error(
    `"${url}" cannot be a ${role}. Use https, or http on localhost or 127.0.0.1, with no fragment.`,
  );
}

/** Byte for byte, as at Amazon. Until one is registered, anything on this machine will do. */
export function requireReturnUrl(registered: readonly string[], url: string, code = ''): string {
  if (registered.length > 0 ? registered.includes(url) : isLoopbackUrl(url)) return url;
  const allowed = registered.join(', ') || 'any URL on localhost or 127.0.0.1';
  const message = `The redirect_uri "${url}" is not registered. Add it, byte for byte, as a return URL. Allowed now: ${allowed}`;
  throw new Mistake(code ? `${code}: ${message}` : message);
}

function requireCredentials(id: string, secret: string): void {
  ensure(id && secret, 'The client id or secret is empty. Give a value, or leave it out.');
}

/** The one login app that is registered with the emulator: what Amazon calls a security profile. */
export interface Client {
  readonly id: string;
  secret: string;
  readonly returnUrls: Set<string>;
}

export function createClient(
  id = DEFAULT_CLIENT_ID,
  secret = DEFAULT_CLIENT_SECRET,
  returnUrls: readonly string[] = [],
): Client {
  requireCredentials(id, secret);
  return { id, secret, returnUrls: new Set(returnUrls.map((url) => registrable(url))) };
}

/** What the emulator suggests for a seller or vendor connector. */
export const DEFAULT_SELLER_APP = {
  applicationId: 'amzn1.sp.solution.00000000-0000-4000-8000-000000000000',
  clientId: `amzn1.application-oa2-client.${'fedcba9876543210'.repeat(2)}`,
  clientSecret: `amzn1.oa2-cs.v1.${'fedcba9876543210'.repeat(4)}`,
} as const;

const APPLICATION_ID = /^amzn1\.(sp\.solution|sellerapps\.app)\.[\w.-]+$/;
const ID_FIX = 'Use one that begins with amzn1.sp.solution.';

/** An app as it is registered in Seller Central. The ids default to `emulator.sellerApp`. */
export interface SellerAppOptions {
  readonly applicationId?: string;
  readonly clientId?: string;
  readonly clientSecret?: string;
  /** Matched byte for byte, and the first is the default. With none, any loopback URL is taken. */
  readonly redirectUris?: readonly string[];
  /** With one, a consent goes through it unless the seller chooses otherwise. */
  readonly loginUri?: string;
  /** A draft needs `version=beta`. */
  readonly draft?: boolean;
}

/** One that was never registered has no `clientId`: any client may then use its codes. */
export interface SellerApp extends SellerAppOptions {
  readonly applicationId: string;
  readonly redirectUris: readonly string[];
}

/**
 * The seller apps and their clients. Until one is registered, any application id will do, and a
 * client's first secret is taken to be its own, so a connector needs no set-up here.
 */
export class SellerApps {
  readonly #registered = new Map<string, SellerApp>();
  /** What each app's last consent request showed, which the Appstore has no other way to know. */
  readonly lastRequests = new LRUCache<string, { returnUrl: string; isBeta: boolean }>({
    max: 100,
  });
  /** By client id. */
  readonly secrets = new LRUCache<string, string>({ max: 1000 });

  constructor(apps: readonly SellerAppOptions[] = []) {
    this.secrets.set(DEFAULT_SELLER_APP.clientId, DEFAULT_SELLER_APP.clientSecret);
    for (const app of apps) this.register(app);
  }

  get takesAnyApp(): boolean {
    return this.#registered.size === 0;
  }

  /** The first registered app, or else the last that asked for a consent. */
  get defaultId(): string {
    const [id] = [...this.#registered.keys(), ...this.lastRequests.keys()];
    return id ?? DEFAULT_SELLER_APP.applicationId;
  }

  /** Registering an application id again replaces the app. Its tokens live on. */
  register(options: SellerAppOptions): void {
    const {
      applicationId = DEFAULT_SELLER_APP.applicationId,
      clientId = DEFAULT_SELLER_APP.clientId,
      clientSecret = DEFAULT_SELLER_APP.clientSecret,
      redirectUris = [],
    } = options;
    ensure(
      APPLICATION_ID.test(applicationId),
      `"${applicationId}" is not an application id. ${ID_FIX}`,
    );
    requireCredentials(clientId, clientSecret);
    for (const url of redirectUris) registrable(url);
    if (options.loginUri !== undefined) registrable(options.loginUri, 'login URI');
    this.#registered.set(applicationId, { ...options, applicationId, clientId, redirectUris });
    this.secrets.set(clientId, clientSecret);
  }

  get(id = this.defaultId): SellerApp {
    if (this.takesAnyApp && APPLICATION_ID.test(id)) return { applicationId: id, redirectUris: [] };
    const app = this.#registered.get(id);
    if (app) return app;
    const registered = `Register it, or use one of: ${[...this.#registered.keys()].join(', ')}`;
    throw new Mistake(`"${id}" is no application id. ${this.takesAnyApp ? ID_FIX : registered}`);
  }

  /** Whether this client may ask for grantless tokens. */
  isSellerClient(clientId: string): boolean {
    return this.takesAnyApp || [...this.#registered.values()].some((a) => a.clientId === clientId);
  }

  /** Whether a flow that begins at Amazon carries `version=beta`. */
  isBeta({ applicationId, draft = false }: SellerApp): boolean {
    return draft || (this.takesAnyApp && this.lastRequests.get(applicationId)?.isBeta === true);
  }

  /** The registered login URI, or else the one that lwa-gateway serves beside the redirect URI. */
  loginUriOf(app: SellerApp, returnUrl?: string): string | undefined {
    returnUrl ??= this.lastRequests.get(app.applicationId)?.returnUrl ?? app.redirectUris[0];
    if (app.loginUri || !returnUrl?.endsWith('/callback')) return app.loginUri;
    return returnUrl.replace(/callback$/, 'login');
  }
}
