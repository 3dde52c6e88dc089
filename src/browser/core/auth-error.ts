/** Why a call to the gateway, or a login, failed. */
export class AuthError extends Error {
  override readonly name = 'AuthError';

  constructor(
    /** Such as `access_denied`, `popup_blocked`, `forbidden_origin` or `temporarily_unavailable`. */
    readonly code: string,
    /** Always in English. If a popup is refused, closed or blocked, `message` is in the user's language. */
    readonly description: string,
    /** Where `onLogin` would have sent a user whom it refused in a popup. */
    readonly redirectTo?: string,
    message = description,
  ) {
    super(message);
  }
}

export function hasCode(error: unknown, code: string): boolean {
  return error instanceof AuthError && error.code === code;
}

export function asAuthError(error: unknown): AuthError {
  return error instanceof AuthError ? error : new AuthError('server_error', String(error));
}
