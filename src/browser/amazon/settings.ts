/** What the gateway writes into `/auth/login1.js`. It is public, and the same for every visitor. */
export interface GatewaySettings {
  /** With the base path. The script's own `src` will not do: it may be a URL that redirects. */
  readonly url: string;
  /** Amazon's id among the providers, if there are several. */
  readonly provider?: string;
  readonly clientId: string;
  readonly sandbox: boolean;
  readonly region: 'na' | 'eu' | 'fe';
  readonly cookieDomain?: string;
  /** What pages get in place of a token or a code. */
  readonly standIn: string;
  /** The `error_uri` of a failure that has none of its own. */
  readonly errorUri: string;
}
