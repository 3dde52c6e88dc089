// DPoP (RFC 9449) towards APIs. openid-client makes the proofs for the token endpoint, but offers
// none for a request that it does not send itself.
import type { JWK } from 'jose';
import { SignJWT } from 'jose/jwt/sign';
import { LRUCache } from 'lru-cache';
import { hash, subtle, type webcrypto } from 'node:crypto';
import { randomId } from '../util/random.js';

export const DPOP_ALGORITHM = 'ES256';
const P256 = { name: 'ECDSA', namedCurve: 'P-256' };
const MOST_PROVERS = 2000;
/** RFC 9449 section 8.1, with a bound on what an API can make us keep. */
const NONCE = /^[\x21\x23-\x5b\x5d-\x7e]{1,1024}$/;

/** A private P-256 key, as a JWK. It is stored only inside a sealed record. */
export interface DpopKey {
  readonly x: string;
  readonly y: string;
  readonly d: string;
}

/** An access token, and the key that it is bound to if it is no bearer token. */
export interface AccessToken {
  readonly accessToken: string;
  readonly dpopKey?: DpopKey | undefined;
}

export async function newDpopKey(): Promise<DpopKey> {
  const { privateKey } = await subtle.generateKey(P256, true, ['sign']);
  const { x, y, d } = (await subtle.exportKey('jwk', privateKey)) as DpopKey;
  return { x, y, d };
}

function publicJwkOf({ x, y }: DpopKey): Record<'kty' | 'crv' | 'x' | 'y', string> {
  return { kty: 'EC', crv: 'P-256', x, y };
}

export async function keyPairOf(key: DpopKey): Promise<webcrypto.CryptoKeyPair> {
  const jwk = publicJwkOf(key);
  return {
    publicKey: await subtle.importKey('jwk', jwk, P256, true, ['verify']),
    privateKey: await subtle.importKey('jwk', { ...jwk, d: key.d }, P256, false, ['sign']),
  };
}

/** Makes one key's proofs for one server, with the nonce that the server last gave. */
export class Prover {
  readonly #publicKey: JWK;
  /** jose imports it once, for as long as this object lasts. */
  readonly #privateKey: JWK;
  #nonce: string | undefined;

  constructor(key: DpopKey) {
    this.#publicKey = publicJwkOf(key);
    this.#privateKey = { ...this.#publicKey, d: key.d };
  }

  /** A proof works once, so each request needs a new one. */
  proof(method: string, url: URL, accessToken: string): Promise<string> {
    return new SignJWT({
      htm: method,
      htu: url.origin + url.pathname,
      ath: hash('sha256', accessToken, 'base64url'),
      nonce: this.#nonce,
    })
      .setProtectedHeader({ alg: DPOP_ALGORITHM, typ: 'dpop+jwt', jwk: this.#publicKey })
      .setJti(randomId())
      .setIssuedAt()
      .sign(this.#privateKey);
  }

  /** Keeps a response's nonce, and says whether the request was refused for the lack of it. */
  takeNonce(status: number, header: (name: string) => unknown): boolean {
    const nonce = header('dpop-nonce');
    if (typeof nonce !== 'string' || !NONCE.test(nonce)) return false;
    this.#nonce = nonce;
    return status === 401 && /\buse_dpop_nonce\b/.test(String(header('www-authenticate')));
  }
}

/** Calls APIs with access tokens of either kind. It keeps the provers that were used lately. */
export class ApiCalls {
  #provers: LRUCache<string, Prover> | undefined;

  /** A server may give each key a nonce of its own, so sessions share none. */
  proverFor(key: DpopKey, origin: string): Prover {
    this.#provers ??= new LRUCache({ max: MOST_PROVERS });
    const name = `${key.x} ${origin}`;
    const prover = this.#provers.get(name) ?? new Prover(key);
    this.#provers.set(name, prover);
    return prover;
  }

  /** Calls `send` with the headers that present the token, and once more if a nonce is demanded. */
  async send<R extends { status: number; headers: Pick<Headers, 'get'>; body?: Response['body'] }>(
    { accessToken, dpopKey }: AccessToken,
    { method, url: target }: { readonly method: string; readonly url: string },
    send: (credentials: Record<string, string>) => Promise<R>,
  ): Promise<R> {
    if (!dpopKey) return send({ authorization: `Bearer ${accessToken}` });
    const url = new URL(target);
    const prover = this.proverFor(dpopKey, url.origin);
    for (let isLastTry = false; ; isLastTry = true) {
      const dpop = await prover.proof(method, url, accessToken);
      const response = await send({ authorization: `DPoP ${accessToken}`, dpop });
      const wantsNonce = prover.takeNonce(response.status, (name) => response.headers.get(name));
      if (!wantsNonce || isLastTry) return response;
      await response.body?.cancel();
    }
  }

  /** As `fetch`, but it follows no redirect: a proof holds for one URL. */
  fetch(token: AccessToken, input: string | URL | Request, init?: RequestInit): Promise<Response> {
    const request = new Request(input, { ...init, redirect: 'manual' });
    return this.send(token, request, (credentials) => {
      const copy = token.dpopKey ? request.clone() : request;
      for (const [name, value] of Object.entries(credentials)) copy.headers.set(name, value);
      return fetch(copy);
    });
  }
}
