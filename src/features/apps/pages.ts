// What the user is shown, and how an app that waits at a redirect URI is told.
import type { PlainRequest, Reply } from '../../core/http/request.js';
import { withQuery } from '../../core/http/site.js';
import { type GatewayError, invalidRequest } from '../../core/util/errors.js';
import { type Message, message } from '../../core/util/messages.js';
import { appNamed, type Context, type Grant } from './grants.js';

/** Each template's own variables. They are public: users' templates depend on them. */
export interface AppPages {
  'device-code': { typed: string; notice: Message | undefined };
  /** A device's code before the provider, and the approval after it. */
  'app-confirm': {
    app: string;
    userCode: string | undefined;
    /** Set once the provider has said who the user is. */
    account: { name: string; email: string | undefined } | undefined;
    formUrl: string;
    /** The form's hidden fields. */
    fields: Record<string, string>;
    /** The buttons that go on. The one that refuses sends `decision=deny`. */
    choices: readonly { name: string; value: string; label: Message }[];
  };
  'app-done': { isApproved: boolean; message: Message };
}

export function confirmPage(
  ctx: Context,
  request: PlainRequest,
  grant: Grant,
  route: string,
  variables: Pick<AppPages['app-confirm'], 'account' | 'fields' | 'choices'>,
): Reply {
  const app = appNamed(ctx, grant.app).label;
  const formUrl = withQuery(ctx.site.url(route), { ui_locales: request.uiLocales });
  return ctx.responses.page<AppPages>(request, {
    name: 'app-confirm',
    title: message(variables.account ? 'app.approveTitle' : 'app.checkTitle', { app }),
    variables: { ...variables, app, formUrl, userCode: grant.redirect ? undefined : grant.id },
  });
}

/** For a grant that has been decided. */
export function outcomePage(ctx: Context, request: PlainRequest, grant: Grant): Reply {
  const isApproved = grant.status === 'approved';
  const app = appNamed(ctx, grant.app).label;
  const title = message(isApproved ? 'app.approvedTitle' : 'app.deniedTitle');
  const said = message(isApproved ? 'app.approved' : 'app.denied', { app });
  const variables = { isApproved, message: said };
  return ctx.responses.page<AppPages>(request, { name: 'app-done', title, variables });
}

/** For a grant that can be decided no more. */
export function closed(grant?: Grant): GatewayError {
  return invalidRequest(message(grant?.status === 'approved' ? 'app.usedCode' : 'app.expired'));
}

/** The authorization response. `iss` is that of RFC 9207, against a mix-up of servers. */
export function backToApp(
  { site, responses }: Context,
  request: PlainRequest,
  { uri, state }: { uri: string; state: string | undefined },
  result: { code: string } | GatewayError,
): Reply {
  const fields =
    result instanceof Error
      ? // RFC 6749, section 4.1.2.1, allows only these characters.
        { error: result.code, error_description: result.message.replace(/[^ !#-[\]-~]/g, '?') }
      : result;
  return responses.redirect(request, 303, withQuery(uri, { ...fields, state, iss: site.url('') }));
}

/** The URL that begins a grant's trip to the provider again. */
export function startUrlOf(
  { site }: Context,
  { uiLocales }: PlainRequest,
  grant: Grant,
  provider: string,
): string {
  const { id, app, scope, redirect } = grant;
  if (!redirect) return withQuery(site.url('/device'), { user_code: id, ui_locales: uiLocales });
  return withQuery(site.url('/oauth/authorize'), {
    client_id: app,
    response_type: 'code',
    redirect_uri: redirect.uri,
    code_challenge: redirect.challenge,
    code_challenge_method: 'S256',
    state: redirect.state,
    scope: scope.join(' ') || undefined,
    provider,
    ui_locales: uiLocales,
  });
}
