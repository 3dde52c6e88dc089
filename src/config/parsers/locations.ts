import { statSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, resolve } from 'node:path';
import { languageTagOf } from '../../core/util/messages.js';
import { must } from '../issues.js';
import { mediaTypeOf } from '../media-types.js';
import { folderOf, type StoreLocation } from '../store-folder.js';
import { isPlainRemote } from './network.js';
import { filled, list, matching, oneLine, parser, text, TEXT } from './parser.js';

/** One letter before the colon is a Windows drive. */
const SCHEME = /^[a-z][a-z\d+.-]+:/i;
const SERVER_SCHEME = /^(rediss?(\+sentinel|\+cluster)?|postgres(ql)?):$/;

/** Each of these would make a folder with an odd name, and perhaps a password in it. */
const MEANT_AS_SERVER =
  /:\/\/|:\d+(\/\d*)?$|^[^:]{2,}:.*@|^["']|\b(host|password)=|^:?(memory|redis|valkey|postgres(ql)?):?$/i;

/** No shell expands a `~` that is written in a file. */
export function absolutePath(path: string, folder: string): string {
  return resolve(folder, withHome(path));
}

function withHome(path: string): string {
  return path.replace(/^~(?=$|[/\\])/, () => homedir());
}

/**
 * `memory:`, a server's URL, or the absolute path of a folder. Only a URL's scheme is checked: one
 * that lists several hosts does not parse as a URL.
 */
export const storeLocation = text((value, folder): StoreLocation => {
  const scheme = SCHEME.exec(value)?.[0].toLowerCase() ?? '';
  if (scheme === 'memory:') return { location: scheme };
  if (SERVER_SCHEME.test(scheme)) return { location: scheme + value.slice(scheme.length) };
  must(
    !scheme && !MEANT_AS_SERVER.test(value),
    'must be a folder such as ./sessions, memory: (with the colon), or a URL that starts with ' +
      'redis://, redis+sentinel://, redis+cluster:// or postgres://. Write rediss for TLS.',
  );
  const location = absolutePath(value, folder);
  return isAbsolute(withHome(value)) ? { location } : { location, relativePath: value };
});

/** A folder that is already there, as an absolute path. */
export const existingFolder = text((value, folder) => {
  const path = absolutePath(value, folder);
  must(isFolder(path), `must be a folder that exists. A relative path starts at ${folder}.`);
  return path;
});

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

export const namespace = text(
  matching(
    /^[a-z\d][a-z\d._-]{0,63}$/,
    'must be up to 64 lower-case letters, digits, dots, _ and -, such as shop.',
  ),
);

export const locales = filled(
  list((entry) => {
    const tag = languageTagOf(entry);
    must(tag, 'is not a language tag such as de or pt-BR.');
    return tag;
  }),
  'Name a language, such as en.',
);

export const siteName = parser(TEXT, (given) => {
  must(typeof given === 'string', 'must be text.');
  // Not `text`: emoji and Persian words hold joiners, which it takes for a mistake.
  return oneLine(given, /[\p{Cc}\u2028\u2029]/u);
});

/** An image's URL, or the absolute path of its file. */
export const logo = text((value, folder) => {
  if (SCHEME.test(value)) {
    const url = URL.parse(value);
    // The host goes into the content security policy, whose syntax has `;`, `,` and `*`.
    must(
      url && /^https?:\/\/[\w.:-]+\//.test(url.href) && !isPlainRemote(url.href),
      'must be an image file such as ./logo.svg, or an https URL with no password.',
    );
    return url.href;
  }
  const path = absolutePath(value, folder);
  const isImage = mediaTypeOf(path)?.startsWith('image/');
  must(isImage, 'must end in .svg, .png, .jpg, .webp, .avif, .gif or .ico.');
  must(folderOf(path), `must be a file that can be read. A relative path starts at ${folder}.`);
  return path;
});

/** As `#rrggbb`. The `#` may be left out, since it begins a comment in `.env` and YAML. */
export const color = text((value) => {
  const digits = /^#?([\da-f]{3}|[\da-f]{6})$/i.exec(value)?.[1]?.toLowerCase();
  must(digits, 'must be a hex colour such as "#0b7a5c", in quotes.');
  return `#${digits.length === 3 ? digits.replace(/./g, '$&$&') : digits}`;
});
