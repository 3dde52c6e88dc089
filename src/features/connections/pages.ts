// The variables of the connect pages' templates, which are in views/.
import { type Site, withQuery } from '../../core/http/site.js';
import type { User } from '../../core/providers/provider.js';
import type { Connection } from '../../core/session/gateway-event.js';
import { message, type Message } from '../../core/util/messages.js';
import { shownName } from '../../pages/names.js';
import type { SessionForm } from '../../pages/views.js';
import type { Connector } from './connectors.js';

/** A connection as a template gets it. */
export interface ShownConnection {
  readonly id: string;
  /** The connector's label. */
  readonly connector: string;
  /** Its label, or else `accountName`. */
  readonly name: string;
  readonly label: string | undefined;
  /** The account's name, e-mail address or id: the first that it has. */
  readonly accountName: string;
  /** Its owner, unless that is a user. */
  readonly team: string | undefined;
  readonly account: Connection['account'];
  /** Absent for an OpenID connector, whose accounts have none. */
  readonly region: Message | undefined;
  readonly status: Connection['status'];
  readonly consentExpiresAt: string | undefined;
  readonly reconnectUrl: string;
  readonly renameUrl: string;
}

/** These are public: users' templates depend on them. */
export interface ConnectPages {
  'connect-confirm': {
    connector: string;
    formUrl: string;
    user: User;
    userName: string;
    /** The seller's id that the link names, which proves nothing. */
    claimedId: string | undefined;
    /** Country codes. Empty if Amazon's host tells the region. */
    marketplaces: readonly string[];
    /** The teams that the user manages. The field `team` gives the account to one. */
    teams: readonly string[];
    /** Those teams' connections to the claimed account. The field `reconnect` renews one. */
    renewable: readonly ShownConnection[];
  } & Omit<SessionForm, 'providerId'>;
  'connect-link': {
    connector: string;
    formUrl: string;
    /** This site's. */
    host: string;
    /** Whether the provider may take whichever account is signed in there, with no screen. */
    mayNotAsk: boolean;
    /** Who will own the connection, unless that is a user. */
    team: string | undefined;
  };
  'connect-owner': {
    connector: string;
    formUrl: string;
    choices: readonly { readonly id: string; readonly label: string }[];
    claimedId: string | undefined;
    marketplaces: readonly string[];
    /** The one that the connect was begun for, if there is one choice. */
    marketplace: string | undefined;
    /** If that choice is a manager's: the team's connections to the claimed account. */
    renewable: readonly ShownConnection[];
    /** Where the user connects the account for themselves, if they are none of the choices. */
    selfUrl: string | undefined;
  };
  connected: {
    connection: ShownConnection;
    /** The connection that the user set out to renew, if this is another. */
    meant: ShownConnection | undefined;
    continueUrl: string | undefined;
    /** Whether the account page lists it. */
    isOwn: boolean;
    /** False after a connect link, which works once. */
    mayRepeat: boolean;
  };
  disconnect: { connection: ShownConnection; sessionId: string };
  rename: ConnectPages['disconnect'];
}

const REGIONS = {
  na: 'connection.region.na',
  eu: 'connection.region.eu',
  fe: 'connection.region.fe',
};
/** One seller may have a connection to each of these. */
export const FAR_EAST: Readonly<Record<string, string>> = {
  JP: 'connection.region.jp',
  AU: 'connection.region.au',
  SG: 'connection.region.sg',
};

export function shownConnection(
  site: Site,
  connector: Connector,
  connection: Connection,
  uiLocales?: string,
): ShownConnection {
  const { id, account, region, marketplace = '', status, consentExpiresAt, label } = connection;
  const accountName = shownName(account.name, account.email) ?? account.id;
  const query = { reconnect: id, ui_locales: uiLocales };
  return {
    ...{ id, account, status, consentExpiresAt, connector: connector.label },
    label,
    accountName,
    team: connection.ownerIsUser ? undefined : shownName(connection.owner),
    name: shownName(label) ?? accountName,
    region:
      connector.type === 'oidc' ? undefined : message(FAR_EAST[marketplace] ?? REGIONS[region]),
    renameUrl: withQuery(site.url('/account'), { rename: id, ui_locales: uiLocales }),
    reconnectUrl: withQuery(site.url(`/connect/${connector.id}`), query),
  };
}
