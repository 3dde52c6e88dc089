import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';

process.env.LEFT_OUT_FILE ??= join(tmpdir(), `lwa-left-out-${process.pid}`);

export default {
  roots: ['test'],
  testMatch: ['**/*.test.ts'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['@swc/jest', { jsc: { target: 'es2023' } }] },
  moduleNameMapper: {
    '^lwa-gateway$': '<rootDir>/src/index.ts',
    '^lwa-gateway/(testing|web|next|fastify|hono)$': '<rootDir>/src/$1.ts',
    '^lwa-gateway/(client|react)$': '<rootDir>/src/browser/$1.ts',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
  setupFilesAfterEnv: ['<rootDir>/test/support/cleanup.ts'],
  reporters: ['default', '<rootDir>/test/support/left-out-reporter.js'],
  // Most tests wait on servers, so more workers than cores still pays.
  maxWorkers: Math.min(availableParallelism() + 1, 6),
  // Node never frees the ES modules that a test file has loaded.
  workerIdleMemoryLimit: '1GB',
  testTimeout: 60_000,
};
