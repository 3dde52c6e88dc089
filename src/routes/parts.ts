import type { Request, Response } from 'express';
import type { SecurityHeaders } from '../http/security-headers.js';
import type { Views } from '../pages/views.js';
import type { LoginNeeds } from '../login/needs.js';
import type { ProxyParts } from '../proxy/proxied-route.js';
import type { Profiles } from '../sessions/profiles.js';
import type { ProviderLogouts } from '../sessions/provider-logouts.js';

/** The parts of one gateway, which its routes work with. */
export interface Parts extends ProxyParts, LoginNeeds {
  readonly providerLogouts: ProviderLogouts;
  readonly profiles: Profiles;
  readonly headers: SecurityHeaders;
  readonly views: Views;
}

/** Answers one route. What it throws is answered for it. */
export type Handler = (req: Request, res: Response, parts: Parts) => void | Promise<void>;
