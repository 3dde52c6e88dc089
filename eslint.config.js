import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** Imports run one way: a part may import only from the rows below its own. */
const LAYERS = [
  ['cli'],
  ['service'],
  ['adapters'],
  ['gateway'],
  ['login'],
  ['account'],
  ['proxy'],
  ['access'],
  ['pages'],
  ['http'],
  ['sessions'],
  ['connections'],
  ['tokens'],
  ['events'],
  ['providers'],
  ['store'],
  ['config'],
  ['common'],
];
/** These import from no other part, and only the command line imports them. */
const ISLANDS = ['browser', 'emulator'];
/** Libraries that one part wraps for all the others. */
const OWNERS = { 'openid-client': 'providers', 'express-session': 'sessions' };

function importRule(part, allowed) {
  const banned = [
    ...LAYERS.flat(),
    ...ISLANDS,
    'index',
    'testing',
    'web',
    'next',
    'fastify',
    'hono',
  ].filter((other) => other !== part && !allowed.includes(other));
  return {
    files: [`src/${part}/**`],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          paths: Object.entries(OWNERS)
            .filter(([, owner]) => owner !== part)
            .map(([name, owner]) => ({ name, message: `Only src/${owner} may use ${name}.` })),
          patterns: [
            {
              regex: `^(\\.\\./)+(${banned.join('|')})(/|\\.js$)`,
              message: `src/${part} may import only from: ${allowed.join(', ') || 'itself'}.`,
            },
          ],
        },
      ],
    },
  };
}

export default defineConfig(
  { ignores: ['**/dist', '**/.next', 'coverage', '.tools'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.strictTypeChecked, tseslint.configs.stylisticTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      // A handler ends early with `return respond.json(…)`.
      '@typescript-eslint/no-confusing-void-expression': 'off',
      eqeqeq: 'error',
      curly: ['error', 'multi-line'],
      'no-restricted-syntax': [
        'error',
        {
          selector: '[accessibility="private"]',
          message: 'Use a #name, which is also hidden from logs and from JSON.',
        },
      ],
    },
  },
  LAYERS.flatMap((row, index) =>
    row.map((part) =>
      importRule(part, [...LAYERS.slice(index + 1).flat(), ...(part === 'cli' ? ISLANDS : [])]),
    ),
  ),
  ISLANDS.map((part) => importRule(part, [])),
  {
    files: ['examples/*/public/**/*.js', 'examples/*/src/**/*.{js,jsx}', '**/next-app/**/*.jsx'],
    languageOptions: {
      globals: { ...globals.browser, amazon: 'readonly' },
      parserOptions: { ecmaFeatures: { jsx: true } },
    },
  },
  {
    files: ['test/**'],
    extends: [tseslint.configs.recommended],
    languageOptions: { globals: { ...globals.jest, ...globals.browser } },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
);
