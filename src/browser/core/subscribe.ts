import type { AuthError } from './auth-error.js';
import { errorIn, sessionOf } from './auth-state.js';
import type { SessionWatch } from './session-watch.js';
import { fingerprintOf, type Session } from './session.js';

/** The state machine as `subscribe` reports it: sessions and errors, and no state between them. */
export function subscribe(
  watch: SessionWatch,
  onSession: (session: Session) => void,
  onError?: (error: AuthError) => void,
): () => void {
  let isActive = false;
  let told: string | undefined;
  function tell(): void {
    const [error, session] = [errorIn(watch.state), sessionOf(watch.state)];
    const news = error?.code ?? (session && fingerprintOf(session));
    if (!isActive || news === undefined || news === told) return;
    told = news;
    if (error) onError?.(error);
    else if (session) onSession(session);
  }
  const stop = watch.watch(tell);
  // A listener is never called before `subscribe` has returned.
  isActive = true;
  queueMicrotask(tell);
  return () => {
    isActive = false;
    stop();
  };
}
