// Libraries that cost much to load and that many programs never need. This file is CommonJS
// because `require` is the only way to load late that is synchronous and that bundlers follow.
const { join } = require('node:path');

exports.loadEncoding = () => require('@exodus/bytes/encoding-lite.js');
exports.loadEta = () => require('eta');
exports.loadNegotiator = () => require('negotiator');
exports.loadPino = () => require('pino');
exports.loadQs = () => require('qs');
exports.loadRateLimit = () => require('express-rate-limit');
exports.loadTldts = () => require('tldts');
exports.loadUndici = () => require('undici');

// lmdb has a native part that no bundler can carry, so it is looked up in a way that none follows.
exports.findLmdb = () => {
  const { createRequire } = process.getBuiltinModule('node:module');
  // A bundler may remove `__filename` or make one up, so the program's own places come after it.
  const ownFile = typeof __filename === 'string' ? __filename : undefined;
  for (const start of [ownFile, process.argv[1], join(process.cwd(), 'index.js')]) {
    try {
      const requireFromStart = createRequire(start);
      const path = requireFromStart.resolve('lmdb');
      return () => requireFromStart(path);
    } catch {
      // The next place may have it.
    }
  }
  return undefined;
};
