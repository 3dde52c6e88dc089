import { loginRequired } from '../common/errors.js';
import type { Providers } from '../providers/providers.js';
import type { TokenKeeper } from '../tokens/token-keeper.js';
import type { TokenHolder } from '../tokens/tokens.js';
import type { Endings } from './endings.js';
import { sessionIdOf, type SessionRecord, type SessionRecords } from './session-records.js';

export type SessionTokens = TokenKeeper<SessionRecord>;

/** How a session's tokens are refreshed. A session ends when the provider refuses them. */
export function sessionsAsTokenHolder(
  sessionRecords: SessionRecords,
  endings: Endings,
  providers: Providers,
): TokenHolder<SessionRecord> {
  return {
    noun: 'session',
    read: (key) => sessionRecords.read(key),
    update: (key, change) => sessionRecords.update(key, change),
    refresh(record) {
      const provider = providers.ofSession(record);
      const { refreshToken = '', refreshDpopKey } = record.tokens;
      return provider.client.refresh(
        refreshToken,
        provider.subjectOf(record.user.id),
        refreshDpopKey,
      );
    },
    providerOf: (record) => record.provider,
    onRefused: (key, holdsDeadTokens) => endings.end(key, 'provider', holdsDeadTokens),
    onLeftover: ({ user }, token, sentAt) => endings.revokeLeftover(user.id, token, sentAt),
    goneError: loginRequired,
    logFields: (session) => ({ userId: session.record.user.id, sessionId: sessionIdOf(session) }),
  };
}
