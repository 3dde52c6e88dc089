// A connect, as a purpose of the login's state machine. It changes no session. Only the browser and
// the user that began one may go on with it, or learn its outcome.
import type { Rule } from '../../../core/http/guard.js';
import type { PlainRequest, Reply } from '../../../core/http/request.js';
import { withQuery } from '../../../core/http/site.js';
import {
  authorize,
  type Callback,
  type OwnCallback,
  type Purpose,
  readRequest,
  settle,
} from '../../../core/login/authorization.js';
import type { Authorization, Refusal } from '../../../core/login/browser-record.js';
import { CancelledError, explain, logEntryOf } from '../../../core/login/failures.js';
import { find, isOwn, isStopped } from '../../../core/login/transition.js';
import { ProviderError } from '../../../core/providers/provider.js';
import type { Session } from '../../../core/session/session-records.js';
import { GatewayError, invalidRequest } from '../../../core/util/errors.js';
import { message } from '../../../core/util/messages.js';
import type { Link } from '../../../pages/views.js';
import type { Place } from '../connection-records.js';
import { getConnection } from '../connections.js';
import type { Connector } from '../connectors.js';
import type { Flow } from '../context.js';
import { type ConnectRequest, type NewConnect, saveConsent } from './consent.js';
import { marketplaceAt } from './seller-hosts.js';

/** A connect that the request's browser began. */
export interface OwnConnect extends Authorization {
  readonly asked: ConnectRequest;
  readonly browserId: string;
}

/** It is stored, as an authorization's note. */
interface Confirmed {
  readonly place?: Place;
  readonly reconnect?: string;
}

/** The way back to Seller Central from the login URI, in place of a consent page. */
interface WayBack {
  /** The digest of the `amazon_state`, which connects once. */
  readonly once: string;
  readonly urlWith: (state: string) => string;
}

/** A visitor who is signed out goes to the login, and comes back. */
export const SIGNED_IN: Rule = { kind: 'page', optional: false, scope: [] };

export async function startConnect(
  flow: Flow,
  request: PlainRequest,
  given: NewConnect,
  session: Session | undefined,
  wayBack?: WayBack,
): Promise<Reply> {
  const { browserSessions, connector, clock } = flow;
  const purpose = connectPurpose(flow, wayBack);
  const asked = { ...given, connector: connector.id, createdAt: clock() };
  const browser = await browserSessions.current(request, session);
  const start = { asked, browser, session, kind: 'consent', once: wayBack?.once } as const;
  return authorize(flow, request, purpose, start).catch((error: unknown) => {
    // Only Amazon can begin again what it began.
    if (wayBack) throw error;
    return failureReply(flow, request, given, logFailure(flow, request, error));
  });
}

export function connectPurpose(flow: Flow, wayBack?: WayBack): Purpose<ConnectRequest> {
  const { connector, rateLimit, site, responses } = flow;

  async function complete(callback: OwnCallback<ConnectRequest>): Promise<Reply> {
    const asked = amended(callback.asked, find(callback.browser.record, callback.state));
    callback.request.uiLocales = asked.uiLocales;
    const { id } = await saveConsent(flow, callback, asked);
    await settle(flow, callback, { status: 'succeeded', result: id });
    return success(callback, id);
  }

  /** A user who meant to renew another connection is told so, before the app's page. */
  function success({ request, asked }: Callback<ConnectRequest>, connection: string): Reply {
    const { returnTo, reconnect = connection, uiLocales } = asked;
    const ownPage = withQuery(site.url(`/connect/${connector.id}/done`), { ui_locales: uiLocales });
    const next = (reconnect === connection ? returnTo : undefined) ?? ownPage;
    return responses.redirect(request, 303, withQuery(next, { connection }));
  }

  async function refuse(
    { request, asked }: Callback<ConnectRequest>,
    { reason, result }: Omit<Refusal, 'type'>,
  ): Promise<Reply> {
    await rateLimit.count(request, 'failed sign-ins');
    // Whoever is here now learns nothing of another's connect, not even where it would have led.
    const own = ['expired', 'used', 'cancelled'].includes(reason) ? asked : undefined;
    request.uiLocales = own?.uiLocales;
    const stands = result !== undefined && (await getConnection(flow, result));
    const cancelled = stands ? 'error.connectCancelledAfter' : 'error.connectCancelled';
    const error =
      reason === 'cancelled'
        ? new CancelledError(message(cancelled, { connector: connector.label }))
        : refused(reason);
    const mayHaveConnected = !own || reason === 'used' || !!stands;
    return failureReply(flow, request, own, logFailure(flow, request, error), { mayHaveConnected });
  }

  return {
    name: nameOf(connector),
    codeName: connector.isSelling ? 'spapi_oauth_code' : 'code',
    prefetchMessage: message('error.connectPrefetch'),
    urlOf(asked, secrets) {
      if (wayBack) return wayBack.urlWith(secrets.state);
      const { host } = marketplaceAt(connector, asked);
      return connector.authorizationUrl({ ...secrets, region: asked.region, host });
    },
    complete,
    // Back, with a provider that remembers the consent, must not undo a disconnect or a transfer, or use a link twice.
    restart: async ({ asked, browser, state }, result) =>
      result === undefined || (!asked.link && (await getConnection(flow, result, asked)))
        ? amended(asked, find(browser?.record, state))
        : undefined,
    explain: (request, error) => logFailure(flow, request, error),
    reportRefusal: refuse,
    reportSuccess: async (callback, id) =>
      (await getConnection(flow, id))
        ? success(callback, id)
        : refuse(callback, { reason: 'used' }),
    reportFailure({ request, asked }, shown) {
      request.uiLocales = asked.uiLocales;
      return failureReply(flow, request, asked, shown);
    },
    reportUnknown(request) {
      const shown = logFailure(flow, request, refused('foreign'));
      return failureReply(flow, request, undefined, shown, { mayHaveConnected: true });
    },
  };
}

/** This browser's connects that have not been stopped, newest first. */
export async function recallOwn(flow: Flow, request: PlainRequest): Promise<OwnConnect[]> {
  const { browserSessions, guard, connector, clock } = flow;
  const userId = (await guard.sessionOf(request))?.record.user.id;
  const found: OwnConnect[] = [];
  for (const { id, record, cookie } of await browserSessions.presented(request)) {
    for (const one of record?.authorizations ?? []) {
      if (!record || !isOwn(record, one, cookie.hash, clock()) || isStopped(one, userId)) continue;
      const saved = await readRequest<ConnectRequest>(flow, nameOf(connector), one.state);
      if (saved) found.unshift({ ...one, browserId: id, asked: amended(saved.asked, one) });
    }
  }
  return found;
}

function nameOf({ id }: Connector): string {
  return `connect ${id}`;
}

/** The login URI notes what the user has confirmed there. */
function amended(asked: ConnectRequest, authorization: Authorization | undefined): ConnectRequest {
  const { place, reconnect = asked.reconnect } = (authorization?.note ?? {}) as Confirmed;
  if (!place) return asked;
  const { region, marketplace, begunAt = { region, marketplace } } = asked;
  return { ...asked, region: place.region, marketplace: place.marketplace, reconnect, begunAt };
}

const REASONS = {
  foreign: 'error.connectForeign',
  unclaimed: 'error.connectForeign',
  stopped: 'error.connectStopped',
  expired: 'error.connectExpired',
  used: 'error.connectUsed',
};

/** Why a state may not be used. */
export function refused(reason: keyof typeof REASONS): GatewayError {
  return invalidRequest(message(REASONS[reason]));
}

/** As a login's failure is explained, but with no word of signing in. */
function explainFailure(
  query: URLSearchParams,
  error: ProviderError,
  { label: connector }: Connector,
): GatewayError {
  if (error.failure === 'invalid_grant') {
    const text = message('error.connectCodeRefused', { connector });
    return new GatewayError('invalid_grant', 400, text);
  }
  const shown = explain(query, error, connector);
  return shown instanceof CancelledError
    ? new CancelledError(message('error.connectCancelled', { connector }))
    : shown;
}

/** `asked` is absent if this visitor may not know it. */
function failureReply(
  flow: Flow,
  request: PlainRequest,
  asked: NewConnect | undefined,
  error: unknown,
  { mayHaveConnected = false } = {},
): Reply {
  // After a fault of the store, nobody knows whether its write was made.
  const isSure = !mayHaveConnected && error instanceof GatewayError && error.status < 500;
  const nothingMore =
    error instanceof CancelledError ? message('title.nothingMoreShared') : undefined;
  const isDeadLink = error instanceof GatewayError && error.code.startsWith('link_');
  return flow.responses.error(request, error, {
    title: isSure ? message('title.notConnected') : nothingMore,
    action: asked && !isDeadLink ? tryAgainLink(flow, asked) : undefined,
  });
}

/** Gives the error that the user may see. */
function logFailure({ connector, logger }: Flow, request: PlainRequest, error: unknown): unknown {
  const shown =
    error instanceof ProviderError ? explainFailure(request.query, error, connector) : error;
  const { level, fields } = logEntryOf(error, shown);
  const entry = {
    event: 'connect_failed',
    ...request.failureFields(error),
    connector: connector.id,
  };
  logger[level]({ ...entry, ...fields }, 'No account was connected');
  return shown;
}

/** A link would make the user the owner, so only the app can begin again what the app began. */
function tryAgainLink({ site, connector }: Flow, asked: NewConnect): Link | undefined {
  const { returnTo, region, marketplace, reconnect, uiLocales } = asked;
  if (asked.begunBy === 'app') {
    return returnTo ? { label: message('action.startAgain'), url: returnTo } : undefined;
  }
  const path = site.url(`/connect/${connector.id}`);
  if (asked.link) {
    const url = withQuery(`${path}/link`, { again: asked.link, ui_locales: uiLocales });
    return { label: message('action.tryAgain'), url };
  }
  const url = withQuery(path, {
    team: asked.isByManager ? asked.owner : undefined,
    return_to: returnTo && site.asReturnParameter(returnTo),
    ...{ region, marketplace, reconnect, ui_locales: uiLocales },
  });
  return { label: message('action.tryAgain'), url };
}
