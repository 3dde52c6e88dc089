import { Gateway, type LogoutResult } from './gateway.js';
import { Logins } from './logins.js';
import { SessionWatch } from './session-watch.js';

/** The parts that `lwa-gateway/client` and `amazon.Login` are both made of. */
export interface Connection {
  readonly gateway: Gateway;
  readonly watch: SessionWatch;
  readonly logins: Logins;
  /** Ends the session, and the logins that this page has under way. */
  readonly logout: () => Promise<LogoutResult>;
}

export function connect(url: string): Connection {
  const gateway = new Gateway(url);
  const watch = new SessionWatch(gateway);
  const logins = new Logins(gateway, watch);
  function logout(): Promise<LogoutResult> {
    logins.cancelForLogout();
    return watch.logout();
  }
  return { gateway, watch, logins, logout };
}
