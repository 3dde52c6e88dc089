import type { Request, Response } from 'express';
import { GatewayError, loginRequired } from '../common/errors.js';
import type { Provider } from '../providers/provider.js';
import type { SessionCookie } from '../sessions/cookie.js';
import type { Session } from '../sessions/session-records.js';
import type { Sessions } from '../sessions/sessions.js';
import { loginLink } from '../http/login-link.js';
import { type Caller, callerOf, forbiddenOrigin, isNavigation } from '../http/origin.js';
import type { Responder } from '../pages/replies.js';
import type { Site } from '../http/site.js';

/** What is known of who sent a request. */
export interface Visit {
  readonly caller: Caller;
  readonly session?: Session | undefined;
  /** The store could not say whether the cookie is signed in. */
  readonly outage?: GatewayError;
}

/** What a protected route demands. */
export interface Rule {
  readonly kind: 'api' | 'page';
  readonly optional: boolean;
  readonly scope: readonly string[];
}

interface Parts {
  readonly site: Site;
  readonly cookie: SessionCookie;
  readonly sessions: Sessions;
  readonly provider: Provider;
  readonly respond: Responder;
}

export function insufficientScope(scope: readonly string[]): GatewayError {
  return new GatewayError(
    'insufficient_scope',
    403,
    `This needs your permission for: ${scope.join(', ')}.`,
  );
}

/** Says who is calling, and whether they may pass. Every protected route goes through here. */
export class Guard {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** `method` is the original one when a reverse proxy asks on a request's behalf. */
  async identify(req: Request, method = req.method): Promise<Visit> {
    const { site, cookie, sessions } = this.#parts;
    const caller = callerOf(method, req.headers, site);
    const signed = caller === 'foreign' ? [] : cookie.read(req.headers.cookie);
    if (signed.length === 0) return { caller };
    try {
      return { caller, session: await sessions.findAny(signed) };
    } catch (error) {
      if (error instanceof GatewayError) return { caller, outage: error };
      throw error;
    }
  }

  /** The request's session, if it has one. Rejects in an outage. */
  async sessionOf(req: Request): Promise<Session | undefined> {
    const { session, outage } = await this.identify(req);
    if (outage) throw outage;
    return session;
  }

  /** As `sessionOf`, but signed out is a 401. */
  async requireSession(req: Request): Promise<Session> {
    const session = await this.sessionOf(req);
    if (!session) throw loginRequired();
    return session;
  }

  /** Why a visit may not pass, if it may not. */
  refusalOf({ caller, session, outage }: Visit, rule: Rule): GatewayError | undefined {
    const isPublicPage = rule.optional && rule.kind === 'page';
    if (!session && isPublicPage) return undefined;
    if (caller === 'foreign' || (caller === 'link' && rule.kind === 'api')) {
      return forbiddenOrigin();
    }
    if (!session) return outage ?? (rule.optional ? undefined : loginRequired());
    return this.#parts.provider.covers(session.record.scope, rule.scope)
      ? undefined
      : insufficientScope(rule.scope);
  }

  /** Answers with an error or, if a login would mend it and a page is being loaded, with that. */
  refuse(req: Request, res: Response, error: unknown, rule: Rule): void {
    const { site, respond } = this.#parts;
    const loginHelps =
      error instanceof GatewayError &&
      ['login_required', 'insufficient_scope'].includes(error.code);
    if (rule.kind === 'api' || !loginHelps) {
      return respond.error(req, res, error, { json: rule.kind === 'api' });
    }
    const requiredScope = rule.scope.length > 0 ? rule.scope : undefined;
    if (isNavigation(req.method, req.headers)) {
      return respond.redirect(
        req,
        res,
        302,
        loginLink(site, { returnTo: site.addressOf(req), requiredScope }),
      );
    }
    respond.error(req, res, error, {
      action: { label: 'Sign in', url: loginLink(site, { requiredScope }) },
    });
  }
}
