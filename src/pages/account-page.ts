import { hash } from 'node:crypto';
import { isMeantFor, SESSION_CHANGED } from '../core/http/guard.js';
import { type Handler, type PlainRequest, type Reply, withCookies } from '../core/http/request.js';
import { withQuery } from '../core/http/site.js';
import type { LoginContext } from '../core/login/context.js';
import {
  isRevocationDone,
  listDevices,
  revokeAllDevices,
  revokeDevice,
} from '../core/login/devices.js';
import { type Session, sessionIdOf } from '../core/session/session-records.js';
import type { SessionInfo } from '../core/session/sessions.js';
import { Records } from '../core/store/records.js';
import { SECOND } from '../core/util/clock.js';
import { invalidRequest } from '../core/util/errors.js';
import { type JsonObject, textOf } from '../core/util/json.js';
import { isKnown, type Message, message } from '../core/util/messages.js';
import { shownName } from './names.js';
import { signedOutUrl, signInPage } from './sign-in.js';
import type { TemplateName } from './templates.js';
import type { Device, Pages, View } from './views.js';

/** The forms that act on a connection. Each names its template, its field and its page's parameter. */
const CONNECTION_FORMS = ['disconnect', 'rename'] as const;

/** What a signed-in user may do with their own and their teams' connections. Any other counts as none. */
export interface AccountConnections {
  forPage(
    own: Session,
    request: PlainRequest,
  ): Promise<Pick<Pages['account'], 'connections' | 'moreConnections' | 'nextUrl'>>;
  /** The page that asks before a connection is removed, or for its label. */
  formPage(
    own: Session,
    form: (typeof CONNECTION_FORMS)[number],
    id: string,
  ): Promise<View | undefined>;
  /** Resolves to what the user is told, if there is such a connection. */
  rename(own: Session, id: string, label: unknown): Promise<Message | undefined>;
  /** Resolves to what the user is told, if this call deleted the connection. */
  remove(own: Session, id: string): Promise<Message | undefined>;
}

/** Not "until it is read": a double click loads the page twice, and only the second load is seen. */
const SHOWN_FOR = 15 * SECOND;

/**
 * What a session's last form did, for the page that its redirect leads to. It is stored, because
 * anybody could write a URL that claims a removal. The form's work is done either way, so a store
 * that fails here only leaves the page without the sentence.
 */
interface Outcome {
  /** The id of what the form acted on. */
  readonly subject: string;
  readonly message: Message;
  readonly at: number;
}

/** `GET /account` shows the profile, connections and devices, or the sign-in page. `POST` is its forms. */
export function accountRoutes(
  ctx: LoginContext,
  /** Resolves to undefined if there is no connector. */
  connections: () => Promise<AccountConnections | undefined>,
): Record<'page' | 'form', Handler> {
  const { site, providers, guard, store, keyring, clock, responses } = ctx;
  const outcomes = new Records<Outcome>(store, keyring, {
    name: 'form-outcome',
    ttl: () => SHOWN_FOR,
  });
  const keyOf = (own: Session): string => outcomes.keyOf(sessionIdOf(own));
  const isFresh = ({ at }: Outcome): boolean => clock() < at + SHOWN_FOR;
  const urlOf = ({ uiLocales }: PlainRequest, disconnect?: string): string =>
    withQuery(site.url('/account'), { disconnect, ui_locales: uiLocales });

  /** The second half of a double click finds nothing to do, and leaves the first half's outcome. */
  async function note(own: Session, subject: string, text: Message, didAct = true): Promise<void> {
    const change = (earlier?: Outcome): Outcome =>
      !didAct && earlier?.subject === subject && isFresh(earlier)
        ? earlier
        : { subject, message: text, at: clock() };
    await outcomes.upsert(keyOf(own), change).catch(() => undefined);
  }

  async function draw(request: PlainRequest, session: Session, notice?: Message): Promise<Reply> {
    const [listed, connected, last] = await Promise.all([
      listDevices(ctx, session),
      connections().then((own) => own?.forPage(session, request)),
      notice ? undefined : outcomes.read(keyOf(session)).catch(() => undefined),
    ]);
    const outcome = last && isFresh(last) && isKnown(last.message) ? last.message : undefined;
    const { user, scope, provider } = session.record;
    return responses.page(request, {
      name: 'account',
      title: message('account.title'),
      provider: providers.ofSession(session.record).name,
      status: notice ? 409 : 200,
      variables: {
        user,
        userName: shownName(user.name),
        scope,
        devices: listed.map(named).sort((a, b) => Number(b.current) - Number(a.current)),
        ...(connected ?? { connections: [], moreConnections: 0 }),
        sessionId: sessionIdOf(session),
        providerId: provider,
        notice,
        outcome: outcome && message(outcome.id, outcome.values),
      },
    });
  }

  function signedOut(request: PlainRequest, own: Session, cookies: readonly string[] = []): Reply {
    const url = signedOutUrl(site, request, own.record);
    return withCookies(responses.redirect(request, 303, url), cookies);
  }

  async function revoke(request: PlainRequest, own: Session, id: string): Promise<Reply> {
    if (id === 'all') {
      return signedOut(request, own, (await revokeAllDevices(ctx, request, own)).cookies);
    }
    const device = (await listDevices(ctx, own)).find((each) => each.id === id);
    const { cookies } = await revokeDevice(ctx, request, own, id);
    if (cookies) return signedOut(request, own, cookies);
    const [shown, provider] = [device && named(device), providers.ofSession(own.record).name];
    const done =
      shown && message('account.removed', { device: shown.name, code: shown.code, provider });
    await note(own, id, done ?? message('account.nothingRemoved'), !!done);
    return responses.redirect(request, 303, urlOf(request));
  }

  /** For a form whose session has ended since its page was drawn. */
  async function tooLate(request: PlainRequest, fields: JsonObject): Promise<Reply> {
    const [returnTo, revoked] = [urlOf(request), textOf(fields.revoke)];
    if (fields.session === undefined) return responses.redirect(request, 303, returnTo);
    if (await isRevocationDone(ctx, textOf(fields.session) ?? '', revoked ?? 'none')) {
      const provider = providers.offered.find((each) => each.id === fields.provider);
      return responses.redirect(request, 303, signedOutUrl(site, request, provider?.mark));
    }
    const notice = message(revoked ? 'account.signedOutSince' : 'connect.signedOutSince');
    const login = { returnTo, uiLocales: request.uiLocales };
    const page = signInPage(site, providers.offered, login, notice);
    return responses.page(request, { ...page, status: 409 });
  }

  return {
    async page(request) {
      const session = await guard.sessionOf(request);
      if (!session) {
        const login = { returnTo: site.publicUrlOf(request), uiLocales: request.uiLocales };
        return responses.page(request, signInPage(site, providers.offered, login));
      }
      const form = CONNECTION_FORMS.find((name) => request.query.has(name));
      const id = request.query.get(form ?? '') ?? '';
      const page = form && (await (await connections())?.formPage(session, form, id));
      if (!page) return draw(request, session);
      return responses.page<Record<TemplateName, object>>(request, page);
    },
    async form(request) {
      const fields = await request.fields();
      const id = textOf(fields.revoke) ?? textOf(fields.disconnect) ?? textOf(fields.rename);
      if (!id) throw invalidRequest(message('error.badRevoke'));
      const own = await guard.sessionOf(request);
      if (!own) return tooLate(request, fields);
      if (!isMeantFor(own, textOf(fields.session))) return draw(request, own, SESSION_CHANGED);
      if (id === fields.revoke) return revoke(request, own, id);

      const [connected, mustAsk] = [await connections(), fields.confirmed !== 'true'];
      if (id === fields.rename) {
        const renamed = await connected?.rename(own, id, fields.label);
        await note(own, id, renamed ?? message('error.noSuchConnection'));
      } else if (mustAsk && (await connected?.formPage(own, 'disconnect', id))) {
        // The question has a URL of its own, so that Back and a reload post nothing again.
        return responses.redirect(request, 303, urlOf(request, id));
      } else {
        const removed = await connected?.remove(own, id);
        await note(own, id, removed ?? message('connection.nothingRemoved'), !!removed);
      }
      return responses.redirect(request, 303, urlOf(request));
    },
  };
}

// In each list, a later name also appears in the user agents of those before it.
const BROWSERS = {
  Edg: 'Edge',
  OPR: 'Opera',
  SamsungBrowser: 'Samsung Internet',
  Silk: 'Silk',
  Firefox: 'Firefox',
  FxiOS: 'Firefox',
  CriOS: 'Chrome',
  Chrome: 'Chrome',
  Safari: 'Safari',
};
const SYSTEMS = {
  iPhone: 'iPhone',
  iPad: 'iPad',
  Android: 'Android',
  CrOS: 'ChromeOS',
  Windows: 'Windows',
  Macintosh: 'macOS',
  Linux: 'Linux',
};

/** The code is the same on every device's page and after a removal, as a number in the list would not be. */
function named({ userAgent, ...device }: SessionInfo & { current: boolean }): Device {
  const code = hash('sha256', device.id).slice(0, 4).toUpperCase();
  return { ...device, name: device.app?.label ?? deviceName(userAgent), code };
}

function deviceName(userAgent: string): Message | string {
  const find = (names: Record<string, string>): string | undefined =>
    Object.entries(names).find(([mark]) => userAgent.includes(mark))?.[1];
  const [browser, system] = [find(BROWSERS), find(SYSTEMS)];
  if (browser && system) return message('device.name', { browser, system });
  return browser ?? system ?? (userAgent.slice(0, 40) || message('device.unknown'));
}
