export type { Auth, Gateway, GatewayOptions, LoginEvent } from './adapters/express-types.js';
export { createGateway } from './adapters/express.js';
export type { Logger } from './common/logger.js';
export { UNSET } from './config/fields.js';
export type {
  ConnectorOptions,
  ProviderOptions,
  ProxyOptions,
  RouteOptions,
} from './config/options.js';
export type { RequireOptions } from './access/guard.js';
export { AccessDeniedError, ConfigError, GatewayError } from './common/errors.js';
export type { LogoutEvent } from './events/events.js';
export type { AdoptOptions } from './login/adopt.js';
export type { ConnectionFilter, ConnectionImport } from './connections/arguments.js';
export type { Connection, GatewayEvent } from './events/gateway-event.js';
export type { LoginOptions } from './login/begin.js';
export type { ConnectOptions } from './login/connect/options.js';
export type { User } from './providers/provider.js';
export type { SessionInfo } from './sessions/sessions.js';
export type { UserChange, UserInfo } from './sessions/users.js';
export type { Store, StoreEntry, StorePage, StoreRecord } from './store/store.js';
