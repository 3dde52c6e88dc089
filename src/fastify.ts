export type { Auth } from './access/auth.js';
export {
  createFastifyGateway,
  type FastifyGateway,
  type FastifyGatewayOptions,
} from './adapters/fastify.js';
export type { RequireOptions } from './access/guard.js';
export { AccessDeniedError, ConfigError, GatewayError } from './common/errors.js';
export { UNSET } from './config/fields.js';
export type { LogoutEvent } from './events/events.js';
export type { GatewayEvent } from './events/gateway-event.js';
export type { LoginOptions } from './login/begin.js';
export type { ConnectOptions } from './login/connect/options.js';
export type { User } from './providers/provider.js';
export type { SessionInfo } from './sessions/sessions.js';
export type { UserChange, UserInfo } from './sessions/users.js';
