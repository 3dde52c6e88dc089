import type { User } from '../providers/provider.js';

export type LogoutReason = 'logout' | 'revoked' | 'provider';

export interface AboutSession {
  /** What `sessions.revoke` takes. It is not the cookie's value. */
  readonly sessionId: string;
  readonly user: User;
  readonly provider: string;
}

/** The `data` of each type of event. Undelivered events are stored: fields may only be added. */
export interface EventData {
  'session.created': AboutSession & { readonly scope: readonly string[] };
  'session.ended': AboutSession & { readonly reason: LogoutReason };
  'user.updated': {
    readonly user: {
      readonly id: string;
      readonly roles: readonly string[];
      readonly banned: boolean;
    };
    readonly provider: string;
    /** Of two events of one user, the later change has the higher. */
    readonly revision: number;
  };
  'user.deleted': { readonly user: { readonly id: string }; readonly provider: string };
}

/** An event without its time. */
export type Change = {
  [Type in keyof EventData]: { readonly type: Type; readonly data: EventData[Type] };
}[keyof EventData];

/** What `onEvent` is told, and the body of a webhook. More types may be added. */
export type GatewayEvent = Change & {
  /** When the change was made, in ISO 8601. */
  readonly timestamp: string;
};
