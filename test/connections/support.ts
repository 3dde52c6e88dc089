import { connectorsAt, startWithConnectors } from '../connect/support.js';
import { startApp, tokenCalls } from '../support/app.js';

const ADS_SCOPE = 'advertising::campaign_management profile:user_id';

export const refreshes = (emulator) => tokenCalls(emulator, 'refresh_token');

/** The fields with which to import an advertiser, or with `seller` a seller. */
export function importOf(emulator, { customer = 'bob', seller, ...fields } = {}) {
  if (!seller) {
    const refreshToken = emulator.issueRefreshToken({ customer, scope: ADS_SCOPE });
    return { connector: 'ads', owner: 'team', refreshToken, ...fields };
  }
  const refreshToken = emulator.issueRefreshToken({ seller });
  return { connector: 'seller', owner: 'team', refreshToken, accountId: seller, ...fields };
}

/** An app with connectors. `add` imports a connection, and `replica` starts another on its store. */
export async function startConnected(options = {}) {
  const events = [];
  const onEvent = (event) => void events.push(event);
  const app = await startWithConnectors((emulator) => ({
    onEvent,
    ...(typeof options === 'function' ? options(connectorsAt(emulator)) : options),
  }));
  const { connections } = app.auth;
  return {
    ...app,
    connections,
    add: (fields?) => connections.import(importOf(app.emulator, fields)),
    replica: (more = {}) => startApp({ store: app.store.inner, ...more }, { replicaOf: app }),
    /** What has become of a connection, by its events on all replicas. */
    history: (id) =>
      events
        .filter(({ data }) => data.connection?.id === id)
        .map(({ type }) => type.replace('connection.', '')),
    events,
  };
}

/** Whose account the emulator takes a token for. */
export async function holderOf(emulator, token) {
  const headers = { authorization: `Bearer ${token}` };
  return (await (await fetch(`${emulator.url}/user/profile`, { headers })).json()).user_id;
}
