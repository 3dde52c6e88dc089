import { readFileSync } from 'node:fs';
import { packageFile } from '../common/package-files.js';
import { PublicFile } from '../pages/replies.js';
import { ERROR_URI, STAND_IN } from '../login/reports.js';
import type { Handler, Parts } from '../routes/parts.js';

const SCRIPT = 'text/javascript; charset=utf-8';

/** Serves a file that is made when it is first asked for. */
export function publicFile(make: (parts: Parts) => PublicFile): Handler {
  let file: PublicFile | undefined;
  return (req, res, parts) => parts.respond.file(req, res, (file ??= make(parts)));
}

export function stylesheet({ views }: Parts): PublicFile {
  return new PublicFile('text/css; charset=utf-8', views.stylesheet);
}

export function jwks({ identityTokens }: Parts): PublicFile {
  return new PublicFile('application/json; charset=utf-8', JSON.stringify(identityTokens.jwks));
}

export function popupScript(): PublicFile {
  return new PublicFile(SCRIPT, bundle('popup.js'));
}

export function pageScript(): PublicFile {
  return new PublicFile(SCRIPT, bundle('page.js'));
}

/** `amazon.Login`, with the few public settings that it checks a page's calls against. */
export function loginScript({ settings, site }: Parts): PublicFile {
  const { clientId, sandbox, region, cookie } = settings;
  const given = JSON.stringify({
    url: site.url(''),
    clientId,
    sandbox,
    region,
    cookieDomain: cookie.domain,
    standIn: STAND_IN,
    errorUri: ERROR_URI,
  });
  return new PublicFile(
    SCRIPT,
    `(function(GATEWAY_SETTINGS){${bundle('login1.js')}})(${given});\n`,
  );
}

function bundle(name: string): string {
  return readFileSync(packageFile('dist', 'browser', name), 'utf8');
}
