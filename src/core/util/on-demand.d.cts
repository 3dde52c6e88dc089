import type * as Encoding from '@exodus/bytes/encoding-lite.js' with {
  'resolution-mode': 'import',
};
import type * as Eta from 'eta' with { 'resolution-mode': 'import' };
import type * as RateLimit from 'express-rate-limit' with { 'resolution-mode': 'import' };
import type * as Lmdb from 'lmdb' with { 'resolution-mode': 'import' };

export function loadEncoding(): typeof Encoding;
export function loadEta(): typeof Eta;
export function loadNegotiator(): typeof import('negotiator');
export function loadPino(): typeof import('pino').pino;
export function loadQs(): typeof import('qs');
export function loadRateLimit(): typeof RateLimit;
export function loadTldts(): typeof import('tldts');
export function loadUndici(): typeof import('undici');

/** A function that loads lmdb, or undefined if the package is not installed. */
export function findLmdb(): (() => typeof Lmdb) | undefined;
