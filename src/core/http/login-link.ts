// A login request as the query of `/login`, in both directions.
import { splitScope } from '../../config/scope.js';
import { invalidRequest } from '../util/errors.js';
import { isJsonObject, parseJsonObject } from '../util/json.js';
import { message, uiLocalesOf } from '../util/messages.js';
import { type Site, withQuery } from './site.js';

const LONGEST_PAGE_STATE = 2048;
/** As JSON, in which a control character takes six bytes. */
const MOST_STORED = 7 * 1024;

/** How the end of a login is reported. */
export type LoginMode =
  | { readonly name: 'redirect' }
  | { readonly name: 'popup'; readonly popupId: string | undefined }
  | { readonly name: 'next'; readonly responseType: 'token' | 'code' };

/** What a page or a route asks of a login. */
export interface LoginRequest {
  /** Absolute, and already checked. */
  readonly returnTo: string;
  readonly mode: LoginMode;
  /** The page's own `state`, which the provider never sees. */
  readonly pageState?: string | undefined;
  readonly interactive: 'auto' | 'always' | 'never';
  /** The provider's id. Absent means the default one, as in format 1. */
  readonly provider?: string | undefined;
  /** In seconds: the user must have authenticated this recently. */
  readonly maxAge?: number | undefined;
  readonly scope: readonly string[];
  /** Whether each of these scopes is essential, where the page says. */
  readonly essential?: Readonly<Record<string, boolean>> | undefined;
  /** Without these, the login ends on a 403 page: its route would only begin another. */
  readonly requiredScope?: readonly string[] | undefined;
  /** The languages that its pages were asked to be in. */
  readonly uiLocales?: string | undefined;
  /** It is for a protected page or a scope, so it is no choice of an account, nor is a new try of it. */
  readonly isAutomatic?: boolean | undefined;
  /** Begun by the page of a callback that came without its cookie. */
  readonly isRetry?: boolean | undefined;
  /** Present if `auth.login` began it. No link may repeat such a login. */
  readonly fromApp?: { readonly context?: unknown } | undefined;
}

/** Where and how a login's end is reported. Once this much is read, errors can go there too. */
export type ReplyTo = Pick<LoginRequest, 'returnTo' | 'mode' | 'pageState'>;

/** The URL that begins this login. `retry` is when its first try was begun, if it had one. */
export function loginLink(site: Site, request: Partial<LoginRequest>, retry?: number): string {
  const { mode, essential } = request;
  const scopeData = Object.entries(essential ?? {}).map(([name, value]) => [
    name,
    { essential: value },
  ]);
  return withQuery(site.url('/login'), {
    return_to: request.returnTo && site.asReturnParameter(request.returnTo),
    provider: request.provider,
    max_age: request.maxAge?.toString(),
    scope: request.scope?.join(' '),
    required_scope: request.requiredScope?.join(' '),
    scope_data: essential && JSON.stringify(Object.fromEntries(scopeData)),
    interactive: request.interactive === 'auto' ? undefined : request.interactive,
    mode: mode?.name === 'redirect' ? undefined : mode?.name,
    popup_id: mode?.name === 'popup' ? mode.popupId : undefined,
    response_type: mode?.name === 'next' ? mode.responseType : undefined,
    state: request.pageState,
    ui_locales: request.uiLocales,
    automatic: request.isAutomatic ? '1' : undefined,
    retry: retry?.toString(),
  });
}

export function parseReplyTo(query: URLSearchParams, site: Site): ReplyTo {
  const pageState = single(query, 'state');
  if (pageState !== undefined && Buffer.byteLength(pageState) > LONGEST_PAGE_STATE) {
    throw invalidRequest(message('error.stateTooLong'));
  }
  const returnTo = site.returnUrl(single(query, 'return_to'));
  if (Buffer.byteLength(JSON.stringify([returnTo, pageState])) > MOST_STORED) {
    throw invalidRequest(message('error.stateAndReturnToTooLong'));
  }
  return { returnTo, mode: parseMode(query), pageState };
}

/** The scopes are not yet checked against those allowed. */
export function parseLoginRequest(
  query: URLSearchParams,
  replyTo: ReplyTo,
  defaultScope: readonly string[],
): LoginRequest {
  const named = splitScope(single(query, 'scope') ?? '');
  const required = splitScope(single(query, 'required_scope') ?? '');
  const scope = [...new Set([...(named.length > 0 ? named : defaultScope), ...required])];
  const scopeData = single(query, 'scope_data');
  return {
    interactive: oneOf(query, 'interactive', ['auto', 'always', 'never']),
    maxAge: parseMaxAge(query),
    scope,
    requiredScope: required.length > 0 ? required : undefined,
    essential: scopeData === undefined ? undefined : parseScopeData(scopeData, scope),
    uiLocales: uiLocalesOf(query.get('ui_locales')),
    isAutomatic: query.has('automatic') || undefined,
    isRetry: query.has('retry') || undefined,
    ...replyTo,
  };
}

export function parseMaxAge(query: URLSearchParams): number | undefined {
  const text = single(query, 'max_age');
  if (text === undefined) return undefined;
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw invalidRequest(message('error.badMaxAge'));
}

export function parsePopupId(id: string | null | undefined): string {
  if (id && /^[\w-]{22,64}$/.test(id)) return id;
  throw invalidRequest(message('error.badPopupId'));
}

function parseMode(query: URLSearchParams): LoginMode {
  const name = oneOf(query, 'mode', ['redirect', 'popup', 'next']);
  if (name === 'redirect') return { name };
  if (name === 'next') {
    return { name, responseType: oneOf(query, 'response_type', ['token', 'code']) };
  }
  const popupId = single(query, 'popup_id');
  return { name, popupId: popupId === undefined ? undefined : parsePopupId(popupId) };
}

function parseScopeData(text: string, scope: readonly string[]): Record<string, boolean> {
  const data = parseJsonObject(text);
  const malformed = invalidRequest(
    message('error.badScopeData', { example: '{"postal_code":{"essential":false}}' }),
  );
  if (!data) throw malformed;
  const entries = Object.entries(data).map(([name, value]): [string, boolean] => {
    // Pages pass booleans as strings too.
    const essential = isJsonObject(value) ? (value.essential ?? true) : undefined;
    if (![true, false, 'true', 'false'].includes(essential as string)) throw malformed;
    return [name, essential === true || essential === 'true'];
  });
  return Object.fromEntries(entries.filter(([name]) => scope.includes(name)));
}

/** The first choice is the default. */
export function oneOf<const T extends string>(
  query: URLSearchParams,
  name: string,
  choices: [T, ...T[]],
): T {
  const value = single(query, name) ?? choices[0];
  const choice = choices.find((known) => known === value);
  if (!choice) {
    throw invalidRequest(message('error.notOneOf', { name, choices: choices.join(', ') }));
  }
  return choice;
}

/** An empty parameter counts as none, as in RFC 6749. */
export function single(query: URLSearchParams, name: string): string | undefined {
  const [value, second] = query.getAll(name);
  if (second !== undefined) throw invalidRequest(message('error.givenTwice', { name }));
  return value === '' ? undefined : value;
}
