// The files under the base path that are the same for every visitor.
import { readFileSync } from 'node:fs';
import type { Views } from '../../pages/views.js';
import type { Handler } from '../http/request.js';
import type { LoginContext } from '../login/context.js';
import { ERROR_URI, STAND_IN } from '../login/results.js';
import { builtInFile } from '../util/built-in-files.js';

const SCRIPT = 'text/javascript; charset=utf-8';

/** The handler of each file, by its path. A file is made when it is first asked for. */
export function publicFiles(
  ctx: LoginContext,
  views: Views,
  jwks: object,
): Record<string, Handler> {
  const serve = (type: string, make: () => string | Buffer): Handler => {
    let file: Handler | undefined;
    return (request) => (file ??= ctx.responses.file(type, make()))(request);
  };
  const assets = [...views.assets].map(
    ([route, { file, type }]) => [route, serve(type, () => readFileSync(file))] as const,
  );
  return {
    ...Object.fromEntries(assets),
    '/jwks.json': serve('application/json; charset=utf-8', () => JSON.stringify(jwks)),
    '/login1.js': serve(SCRIPT, () => loginScript(ctx)),
    '/page.js': serve(SCRIPT, () => builtInFile('page.js')),
    '/popup.js': serve(SCRIPT, () => builtInFile('popup.js')),
    '/style.css': serve('text/css; charset=utf-8', () => views.stylesheet),
  };
}

/** `amazon.Login`, with the few public settings that it checks a page's calls against. */
function loginScript({ settings, providers: { amazon, areSeveral }, site }: LoginContext): string {
  const { clientId, sandbox, region } = amazon.settings;
  const given = JSON.stringify({
    url: site.url(''),
    provider: areSeveral ? amazon.id : undefined,
    clientId,
    sandbox,
    region,
    cookieDomain: settings.cookie.domain,
    standIn: STAND_IN,
    errorUri: ERROR_URI,
  });
  return `(function(GATEWAY_SETTINGS){${builtInFile('login1.js')}})(${given});\n`;
}
