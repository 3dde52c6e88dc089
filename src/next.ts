export type { Auth } from './access/auth.js';
export type { RequireOptions } from './access/guard.js';
export {
  createNextGateway,
  type NextGateway,
  type NextGatewayOptions,
  type PageRequireOptions,
} from './adapters/next.js';
export type { LogoutOptions } from './adapters/web.js';
export { AccessDeniedError, ConfigError, GatewayError } from './common/errors.js';
export type { LogoutEvent } from './events/events.js';
export type { GatewayEvent } from './events/gateway-event.js';
export type { LoginOptions } from './login/begin.js';
export type { ConnectOptions } from './login/connect/options.js';
export type { User } from './providers/provider.js';
export type { SessionInfo } from './sessions/sessions.js';
export type { UserChange, UserInfo } from './sessions/users.js';
export { UNSET } from './config/fields.js';
