// Builds dist/: ES modules, a CommonJS form of each entry, their types, the scripts that the
// gateway serves, and the demo's page.
// `--no-types` leaves the types out, which is most of the time a build takes.
import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  cpSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { minify } from '@swc/core';
import { build } from 'esbuild';

/** These ship only as ES modules, which a CommonJS jest suite cannot load. */
const INLINED = ['openid-client', 'oauth4webapi', 'jose'];
const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const node = { platform: 'node', target: 'node20.19', logLevel: 'warning' };
const browser = { target: 'es2022', logLevel: 'warning' };

rmSync('dist', { recursive: true, force: true });

const serverFiles = readdirSync('src', { recursive: true })
  .filter((name) => name.endsWith('.ts') && !name.startsWith('browser'))
  .map((name) => `src/${name}`);
await build({ ...node, entryPoints: serverFiles, outdir: 'dist/esm', format: 'esm' });
chmodSync('dist/esm/cli/main.js', 0o755);

await build({
  ...node,
  entryPoints: readdirSync('src')
    .filter((name) => ['index.ts', 'testing.ts'].includes(name))
    .map((name) => `src/${name}`),
  outdir: 'dist/cjs',
  format: 'cjs',
  bundle: true,
  external: Object.keys(dependencies).filter((name) => !INLINED.includes(name)),
  supported: { 'dynamic-import': false },
  define: { 'import.meta.url': 'importMetaUrl' },
  banner: {
    js: `'use strict';\nconst importMetaUrl = require('node:url').pathToFileURL(__filename).href;`,
  },
});
mkdirSync('dist/cjs', { recursive: true });
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
writeFileSync(
  'dist/cjs/THIRD-PARTY-LICENSES.md',
  INLINED.map((name) => `# ${name}\n\n${readFileSync(`node_modules/${name}/LICENSE.md`)}`).join(
    '\n',
  ),
);

// Not bundled, so that the client and the React entry share one AuthError.
for (const format of ['esm', 'cjs']) {
  await build({
    ...browser,
    entryPoints: ['client', 'react', 'amazon-login', 'core/*'].map(
      (name) => `src/browser/${name}.ts`,
    ),
    outdir: `dist/${format}/browser`,
    format,
  });
}
const script = { ...browser, bundle: true, format: 'iife' };
// login1.js may be at most 8 KB gzipped, and a second minifier leaves more room under that.
mkdirSync('dist/browser');
for (const name of ['login1', 'popup', 'page']) {
  const { outputFiles } = await build({
    ...script,
    entryPoints: [`src/browser/${name}.ts`],
    minify: true,
    write: false,
  });
  const { code } = await minify(outputFiles[0].text, { ecma: 2022, compress: { passes: 3 } });
  writeFileSync(`dist/browser/${name}.js`, code);
}
await build({
  ...script,
  entryPoints: ['demo.ts', 'demo.css', 'index.html'].map((name) => `src/browser/demo/${name}`),
  outdir: 'dist/demo',
  loader: { '.html': 'copy' },
});

if (!process.argv.includes('--no-types')) {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  for (const project of ['.', 'src/browser']) {
    const args = [tsc, '--project', project, '--emitDeclarationOnly', '--noCheck'];
    execFileSync(process.execPath, args, { stdio: 'inherit' });
  }
  cpSync('dist/esm', 'dist/cjs', { recursive: true, filter: (path) => !path.endsWith('.js') });
}
