// An API may quote the request's token in an error, and the Selling Partner API hands out tokens of
// its own. Neither may reach a page, so both are overwritten with stars, which keeps every length.
import type { IncomingHttpHeaders } from 'node:http';
import type { Dispatcher } from 'undici';
import type { Upstream } from '../../../proxy/upstream.js';

/** A shorter piece of a token could be an ordinary word. */
const SHORTEST_PIECE = 12;
const LONGEST_ERROR = 2048;
/** How a restricted data token begins. A `|` follows, which JSON and URLs may escape. */
const RESTRICTED = 'Atz.sprdt';
const RESTRICTED_REST = /(?<=Atz\.sprdt(?:\||%7c|\\u007c))(?:[\w.+/=%-]|\\\/|\\u00\w\w){1,4096}/gi;
const RESTRICTED_SO_FAR = /^Atz\.sprdt[\w|\\.+/=%-]{0,4096}$/;
/** Orders hold these two personal texts even without a refused dataset. A chunk may end in an escape. */
const PERSONAL = /("(?:giftMessage|customizedUrl)"\s{0,8}:\s{0,8}")((?:[^"\\]|\\.)*)(\\?)/gs;
const LONGEST_FIELD_START = 40;

/** Masks one response. A token may be split between chunks, so a possible start of one is held back. */
export class TokenMask {
  readonly #secrets: readonly string[];
  readonly #allowsRestricted: boolean;
  #held = '';
  /** As much of what has been passed on as shows whether a personal text has begun. */
  #passed = '';

  constructor(token: string, allowsRestricted: boolean) {
    this.#allowsRestricted = allowsRestricted;
    // Escaping changes only punctuation, so the runs between it are found in every such spelling.
    const pieces = token.split(/[^\w-]/).filter((piece) => piece.length >= SHORTEST_PIECE);
    // A JWT's header is the same in all of its issuer's tokens.
    this.#secrets = [token, ...(/^eyJ[\w-]*\./.test(token) ? pieces.slice(1) : pieces)];
  }

  /** The bytes that may be passed on now. With `isLast`, nothing is held back. */
  push(chunk: Buffer, isLast: boolean): Buffer {
    const text = this.#withoutSecrets(this.#held + chunk.toString('latin1'));
    const end = isLast ? text.length : this.#startOfUnfinished(text);
    this.#held = text.slice(end);
    const ready = this.#withoutRestricted(text.slice(0, end));
    return Buffer.from(this.#allowsRestricted ? ready : this.#withoutPersonal(ready), 'latin1');
  }

  headers(given: IncomingHttpHeaders): IncomingHttpHeaders {
    const mask = (text: string): string => this.#withoutRestricted(this.#withoutSecrets(text));
    return Object.fromEntries(
      Object.entries(given).map(([name, value = '']) => [
        name,
        Array.isArray(value) ? value.map(mask) : mask(value),
      ]),
    );
  }

  #withoutSecrets(text: string): string {
    return this.#secrets.reduce((clean, secret) => clean.replaceAll(secret, stars), text);
  }

  #withoutRestricted(text: string): string {
    const mayHold = !this.#allowsRestricted && text.includes(RESTRICTED);
    return mayHold ? text.replace(RESTRICTED_REST, stars) : text;
  }

  #withoutPersonal(chunk: string): string {
    const text = this.#passed + chunk;
    this.#passed = '';
    const masked = text.replace(
      PERSONAL,
      (all, name: string, value: string, escape: string, at: number) => {
        if (at + all.length === text.length) this.#passed = name + escape;
        return name + stars(value + escape);
      },
    );
    this.#passed ||= masked.slice(-LONGEST_FIELD_START);
    return masked.slice(text.length - chunk.length);
  }

  #startOfUnfinished(text: string): number {
    const starts = [...this.#secrets, RESTRICTED].map((secret) => startOfPrefix(text, secret));
    const start = Math.min(...starts);
    // The cut must not fall inside a restricted data token, whose rest would then go unnoticed.
    const restricted = text.lastIndexOf(RESTRICTED, start);
    const isInside = restricted !== -1 && RESTRICTED_SO_FAR.test(text.slice(restricted, start));
    return isInside ? restricted : start;
  }
}

/** Where the longest end of `text` begins with which `secret` begins. */
function startOfPrefix(text: string, secret: string): number {
  const first = secret.charAt(0);
  let at = text.indexOf(first, Math.max(0, text.length - secret.length));
  while (at !== -1 && !secret.startsWith(text.slice(at))) at = text.indexOf(first, at + 1);
  return at === -1 ? text.length : at;
}

function stars(secret: string): string {
  return '*'.repeat(secret.length);
}

/**
 * An upstream whose responses do not hold `token` nor, unless allowed, restricted data or a token for
 * it. `onForbidden` hears the start of each 403's body.
 */
export function withTokensMasked(
  upstream: Upstream,
  token: string,
  allowsRestricted: boolean,
  onForbidden?: (body: string) => void,
): Upstream {
  const dispatch: Dispatcher['dispatch'] = (options, relay) =>
    upstream.dispatcher.dispatch(
      options,
      masking(relay, new TokenMask(token, allowsRestricted), onForbidden),
    );
  return { ...upstream, dispatcher: { dispatch } };
}

function masking(
  relay: Dispatcher.DispatchHandler,
  mask: TokenMask,
  onForbidden?: (body: string) => void,
): Dispatcher.DispatchHandler {
  let bytesToCome = Infinity;
  let forbidden: string | undefined;
  const pass = (controller: Dispatcher.DispatchController, bytes: Buffer): void => {
    if (bytes.length > 0) relay.onResponseData?.(controller, bytes);
  };
  return {
    onRequestStart: (...event) => relay.onRequestStart?.(...event),
    onResponseError: (...event) => relay.onResponseError?.(...event),
    onResponseStart(controller, status, headers) {
      if (!/^(identity)?$/i.test(String(headers['content-encoding'] ?? ''))) {
        return controller.abort(
          new Error('compressed though asked not to be, so it cannot be checked for tokens'),
        );
      }
      bytesToCome = Number(headers['content-length'] ?? Infinity);
      forbidden = status === 403 ? '' : undefined;
      relay.onResponseStart?.(controller, status, mask.headers(headers));
    },
    onResponseData(controller, chunk) {
      bytesToCome -= chunk.length;
      if (forbidden !== undefined) {
        forbidden += chunk.toString('latin1', 0, LONGEST_ERROR - forbidden.length);
      }
      pass(controller, mask.push(chunk, bytesToCome <= 0));
    },
    onResponseEnd(controller, trailers) {
      if (forbidden) onForbidden?.(forbidden);
      pass(controller, mask.push(Buffer.alloc(0), true));
      relay.onResponseEnd?.(controller, mask.headers(trailers));
    },
  };
}
