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
import { optionTypes } from './option-types.js';

/** The package's entries for servers: each file at the top of src/. */
const ENTRIES = readdirSync('src')
  .filter((name) => name.endsWith('.ts'))
  .map((name) => `src/${name}`);
/** These ship only as ES modules, which a CommonJS jest suite cannot load. */
const INLINED = [
  '@exodus/bytes',
  'openid-client',
  'oauth4webapi',
  'jose',
  'p-limit',
  'yocto-queue',
];
const { dependencies, peerDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const node = { platform: 'node', target: 'node20.19', logLevel: 'warning' };
const browser = { target: 'es2022', logLevel: 'warning' };

rmSync('dist', { recursive: true, force: true });

const script = { ...browser, bundle: true, format: 'iife' };
// login1.js may be at most 8 KB gzipped, and a second minifier leaves more room under that.
mkdirSync('dist/browser', { recursive: true });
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

/** Puts the templates, the stylesheet and the browser scripts into the code, so that it bundles. */
const embedFiles = {
  name: 'embed-files',
  setup({ onLoad }) {
    const files = ['views', 'dist/browser'].flatMap((folder) =>
      readdirSync(folder).map((name) => [name, readFileSync(`${folder}/${name}`, 'utf8')]),
    );
    const contents = `const FILES = new Map(${JSON.stringify(files)});
      export function builtInFile(name) {
        if (!FILES.has(name)) throw new Error('lwa-gateway has no file ' + name);
        return FILES.get(name);
      }`;
    onLoad({ filter: /util[\\/]built-in-files\.ts$/ }, () => ({ contents }));
  },
};
/** An ES module has no `require`, so the file that needs it stays a file. */
const keepOnDemand = {
  name: 'keep-on-demand',
  setup({ onResolve }) {
    onResolve({ filter: /\/on-demand\.cjs$/ }, () => ({
      path: './core/util/on-demand.cjs',
      external: true,
    }));
  },
};

// A module for each source file, for the command line, the scripts and the benchmark.
const serverFiles = readdirSync('src', { recursive: true })
  .filter((name) => /(?<!\.d)\.ts$/.test(name) && !name.startsWith('browser'))
  .map((name) => `src/${name}`);
await build({
  ...node,
  entryPoints: serverFiles,
  outdir: 'dist/esm',
  format: 'esm',
  plugins: [embedFiles],
});
// Node 22 before 22.12 cannot require an ES module, so this file carries the one that it loads.
// That is no dependency of the package, since its `engines` would refuse those versions.
await build({
  ...node,
  entryPoints: ['src/core/util/on-demand.cjs'],
  outfile: 'dist/esm/core/util/on-demand.cjs',
  format: 'cjs',
  bundle: true,
  external: Object.keys(dependencies),
});
cpSync('src/core/util/on-demand.d.cts', 'dist/esm/core/util/on-demand.d.cts');
chmodSync('dist/esm/cli/main.js', 0o755);

// The copy in src/, which git ignores, is for `tsc` and ESLint.
const options = optionTypes(await import('./schema-docs.js'));
for (const folder of ['src', 'dist/esm']) writeFileSync(`${folder}/config/options.d.ts`, options);

// The entries are bundled, because Node spends more on finding many small modules than on their code.
const entries = { ...node, entryPoints: ENTRIES, bundle: true };
await build({
  ...entries,
  outdir: 'dist/esm',
  format: 'esm',
  splitting: true,
  packages: 'external',
  plugins: [embedFiles, keepOnDemand],
});
await build({
  ...entries,
  outdir: 'dist/cjs',
  format: 'cjs',
  plugins: [embedFiles],
  external: Object.keys({ ...dependencies, ...peerDependencies }).filter(
    (name) => !INLINED.includes(name),
  ),
  banner: { js: "'use strict';" },
  supported: { 'dynamic-import': false },
});
mkdirSync('dist/cjs', { recursive: true });
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
const licences = INLINED.map((name) => {
  const file = readdirSync(`node_modules/${name}`).find((each) => /^license/i.test(each));
  return `# ${name}\n\n${readFileSync(`node_modules/${name}/${file}`)}`;
});
writeFileSync('dist/THIRD-PARTY-LICENSES.md', licences.join('\n'));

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
