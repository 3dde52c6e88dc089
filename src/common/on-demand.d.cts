export function loadEta(): typeof import('eta');
export function loadPino(): typeof import('pino');
export function loadQs(): typeof import('qs');
export function loadRateLimit(): typeof import('express-rate-limit');
export function loadUndici(): typeof import('undici');

/** A function that loads lmdb, or undefined if the package is not installed. */
export function findLmdb(): (() => typeof import('lmdb')) | undefined;
