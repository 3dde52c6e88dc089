import type { Request, Response } from 'express';
import type { SessionCookie } from '../sessions/cookie.js';

/**
 * Makes Chromium drop this site's `no-store` pages from its back/forward cache, at a logout.
 *
 * Chromium drops such a page if it has counted a cookie change since the page loaded. On the page
 * where a login lands, that count begins below zero, by one for each cookie that the callback set,
 * so removing the session cookie goes unnoticed. A cookie that is set, replaced and removed in one
 * response adds four to the count, and leaves nothing behind.
 */
export function evictCachedPages(req: Request, res: Response, cookie: SessionCookie): void {
  if (!req.headers['user-agent']?.includes('Chrome/')) return;
  const domain = cookie.domain ? `; Domain=${cookie.domain}` : '';
  const attributes = `Path=/${domain}; HttpOnly${cookie.secure ? '; Secure' : ''}; SameSite=Lax`;
  res.appendHeader(
    'Set-Cookie',
    ['1', '2', '; Max-Age=0'].map((value) => `evict-${cookie.name}=${value}; ${attributes}`),
  );
}
