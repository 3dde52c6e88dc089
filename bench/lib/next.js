// Builds and starts an app of Next.js with two route handlers: /me is guarded, and /bare is not.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { scratch, startServer } from './processes.js';

const NEXT = 'node_modules/next/dist/bin/next';
const FILES = {
  'package.json': '{ "type": "module" }',
  'next.config.js': `export default {
    agentRules: false,
    experimental: { agentUpgrade: false },
    turbopack: { root: '/' },
  };`,
  'auth.js': `import { createNextGateway } from 'lwa-gateway/next';
    export const auth = createNextGateway();`,
  'app/auth/[...path]/route.js': `import { auth } from '../../../auth.js';
    export const { GET } = auth.handlers;`,
  'app/me/route.js': `import { auth } from '../../auth.js';
    export async function GET(request) {
      const result = await auth.require(request);
      return result instanceof Response ? result : Response.json(result.user);
    }`,
  'app/bare/route.js': `export const dynamic = 'force-dynamic';
    export async function GET() {
      return Response.json({ id: 'customer', name: 'Bench Customer', email: 'customer@example.com' });
    }`,
};

export function startNext(env) {
  const cwd = join(scratch, 'next');
  const packages = join(cwd, 'node_modules');
  for (const [name, text] of Object.entries(FILES)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), text);
  }
  for (const name of ['package.json', 'dist', 'views']) {
    cpSync(name, join(packages, 'lwa-gateway', name), { recursive: true });
  }
  for (const name of readdirSync('node_modules').filter((name) => !name.startsWith('.'))) {
    symlinkSync(resolve('node_modules', name), join(packages, name));
  }
  console.error('Building the app of Next.js');
  const offline = { PATH: process.env.PATH, NEXT_TELEMETRY_DISABLED: '1' };
  execFileSync(process.execPath, [NEXT, 'build'], { cwd, env: offline });
  const args = [NEXT, 'start', '-H', '127.0.0.1'];
  return startServer('node', args, { port: env.PORT, env: { ...offline, ...env }, cwd });
}
