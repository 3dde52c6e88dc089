import { isMeantFor, SESSION_CHANGED } from '../access/forms.js';
import type { Guard } from '../access/guard.js';
import { invalidRequest } from '../common/errors.js';
import { textOf } from '../common/json.js';
import { type Handler, type Reply, withCookies } from '../http/reply.js';
import type { PlainRequest } from '../http/request.js';
import type { Site } from '../http/site.js';
import { signedOutUrl, signInPage } from '../pages/sign-in.js';
import type { Replies } from '../pages/replies.js';
import type { Providers } from '../providers/providers.js';
import { type Session, sessionIdOf } from '../sessions/session-records.js';
import type { Devices } from './devices.js';

const SIGNED_OUT_SINCE =
  'This device was signed out already, so this request changed nothing. Sign in to see whether other devices still are signed in.';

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

interface Needs {
  readonly site: Site;
  readonly providers: Providers;
  readonly guard: Guard;
  readonly devices: Devices;
  readonly replies: Replies;
}

/** `GET /account` shows the profile and the devices, or the sign-in page. `POST` is its forms. */
export function accountRoutes({
  site,
  providers,
  guard,
  devices,
  replies,
}: Needs): Record<'page' | 'form', Handler> {
  async function draw(request: PlainRequest, session: Session, notice?: string): Promise<Reply> {
    const named = (await devices.list(session))
      .map(({ userAgent, ...device }) => ({ ...device, name: deviceName(userAgent) }))
      .sort((a, b) => Number(b.current) - Number(a.current));
    const { user, scope } = session.record;
    return replies.page(request, {
      name: 'account',
      title: 'Your account',
      provider: providers.ofSession(session.record).name,
      status: notice ? 409 : 200,
      variables: {
        user,
        scope,
        devices: named,
        sessionId: sessionIdOf(session),
        providerId: session.record.provider,
        notice,
      },
    });
  }

  return {
    async page(request) {
      const session = await guard.sessionOf(request);
      if (session) return draw(request, session);
      return replies.page(
        request,
        signInPage(site, providers.offered, { returnTo: site.publicUrlOf(request) }),
      );
    },
    async form(request) {
      const fields = await request.fields();
      const id = textOf(fields.revoke);
      if (!id) throw invalidRequest('revoke must be the id of a session, or "all".');
      const own = await guard.sessionOf(request);
      if (!own) {
        if (fields.session === undefined) {
          return replies.redirect(request, 303, site.url('/account'));
        }
        const page = signInPage(
          site,
          providers.offered,
          { returnTo: site.url('/account') },
          SIGNED_OUT_SINCE,
        );
        return replies.page(request, { ...page, status: 409 });
      }
      if (!isMeantFor(own, textOf(fields.session))) return draw(request, own, SESSION_CHANGED);
      const { cookies } = await (id === 'all'
        ? devices.revokeAll(request, own)
        : devices.revoke(request, own, id));
      const next = cookies ? signedOutUrl(site, own.record) : site.url('/account');
      return withCookies(replies.redirect(request, 303, next), cookies ?? []);
    },
  };
}

function deviceName(userAgent: string): string {
  const find = (names: Record<string, string>): string | undefined =>
    Object.entries(names).find(([mark]) => userAgent.includes(mark))?.[1];
  const [browser, system] = [find(BROWSERS), find(SYSTEMS)];
  if (browser && system) return `${browser} on ${system}`;
  return browser ?? system ?? (userAgent.slice(0, 40) || 'Unknown device');
}
