// Which file of a built site a path stands for, by the conventions that static hosts share, and how
// long a cache may keep it.
import { LRUCache } from 'lru-cache';
import { createHash } from 'node:crypto';
import { type BigIntStats, createReadStream } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { loadNegotiator } from '../../core/util/on-demand.cjs';

const NO_SUCH_FILE = new Set(['ENOENT', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP']);
/** The codings of precompressed files with their endings, best first. */
const CODINGS = [
  ['br', '.br'],
  ['gzip', '.gz'],
] as const;

export interface StaticFile {
  /** Its path in the folder, such as `/help/index.html`. */
  readonly name: string;
  readonly fullPath: string;
  readonly stats: BigIntStats;
}

async function fileAt(root: string, name: string): Promise<StaticFile | undefined> {
  const fullPath = join(root, name);
  const stats = await stat(fullPath, { bigint: true }).catch((error: unknown) => {
    if (!NO_SUCH_FILE.has((error as NodeJS.ErrnoException).code ?? '')) throw error;
  });
  return stats?.isFile() ? { name, fullPath, stats } : undefined;
}

/**
 * The file for a decoded path, or the path to redirect to. A page's relative links work only if
 * its URL has a trailing slash exactly when it is a folder's index.
 */
export async function findFile(
  root: string,
  path: string,
): Promise<StaticFile | string | undefined> {
  if (path.endsWith('/')) {
    const index = await fileAt(root, `${path}index.html`);
    if (index || path === '/') return index;
    return (await fileAt(root, `${path.slice(0, -1)}.html`)) && path.slice(0, -1);
  }
  const file = (await fileAt(root, path)) ?? (await fileAt(root, `${path}.html`));
  return file ?? ((await fileAt(root, `${path}/index.html`)) && `${path}/`);
}

/** A precompressed copy beside the file, if the client takes its coding, or else the file. */
export async function bestCoded(
  root: string,
  original: StaticFile,
  acceptEncoding: string | string[] = '',
): Promise<{ file: StaticFile; coding?: string }> {
  const headers = { 'accept-encoding': String(acceptEncoding).toLowerCase() };
  const accepted = new (loadNegotiator())({ headers }).encodings();
  for (const [coding, ending] of CODINGS) {
    const file = accepted.includes(coding) && (await fileAt(root, original.name + ending));
    if (file) return { file, coding };
  }
  return { file: original };
}

/** The page for a path that has none: a single-page app's shell, or a site's own error page. */
export async function fallbackPage(
  root: string,
): Promise<{ file: StaticFile | undefined; status: 200 | 404 }> {
  const shell = await fileAt(root, '/200.html');
  if (shell) return { file: shell, status: 200 };
  const errorPage = await fileAt(root, '/404.html');
  if (errorPage && (await hasOtherPages(root))) return { file: errorPage, status: 404 };
  return { file: await fileAt(root, '/index.html'), status: 200 };
}

/** Single-page apps often carry a `404.html` for some other host, and still need their shell. */
async function hasOtherPages(root: string): Promise<boolean> {
  const names = (await readdir(root)).filter((name) => !/^(index|404)\.html$/.test(name));
  for (const name of names) {
    if (name.endsWith('.html')) return true;
    if (name.includes('.')) continue;
    // A folder that may not be read, such as a volume's `lost+found`, holds no page.
    if (await fileAt(root, `/${name}/index.html`).catch(() => undefined)) return true;
  }
  return false;
}

/** Whether a name begins with a dot, as `..` does. The one exception is RFC 8615's folder. */
export function isHidden(path: string): boolean {
  return /[/\\](\.|%2e)/i.test(path.replace(/^\/\.well-known\//, '/'));
}

const LARGEST_HASHED = 16 * 1024 * 1024;
const TAGS = new LRUCache<string, string>({ max: 10_000 });

/** Next.js, SvelteKit and Astro put nothing but fingerprinted files here. */
const IMMUTABLE_FOLDER = /^\/(_next\/static|_app\/immutable|_astro)\//;
/** webpack's and Parcel's `main.3f2a9c1b.js`. Digits alone are more likely a date. */
const HEX_FINGERPRINT =
  /^\/(assets|static)\/.*[.-](?=\d*[a-f])(?=[a-f]*\d)[0-9a-f]{8,32}(\.[a-z0-9]+)+$/;
/** Vite's `assets/index-BxT3k_9a.js`. */
const VITE_FINGERPRINT = /^\/assets\/.*-([\w-]{8})\.[a-z0-9]+(\.map)?$/;
/** What people write in the same place: `Inter-SemiBold`, `photo-IMG_1234`, `icon-16x16-v2`. */
const WORDS = /^([^A-Z]*|[^a-z]*|([A-Z]?[a-z]{2,}|[A-Z]?[\d_-]+x?)+[A-Z]{0,2})$/;

/** A file is kept for a year only if its name changes with its content. In doubt it is revalidated. */
export function cacheControlOf(name: string): string {
  const suffix = VITE_FINGERPRINT.exec(name)?.[1];
  const isFingerprinted =
    IMMUTABLE_FOLDER.test(name) ||
    HEX_FINGERPRINT.test(name) ||
    (suffix !== undefined && !WORDS.test(suffix));
  return isFingerprinted && !name.endsWith('.html')
    ? 'public, max-age=31536000, immutable'
    : 'public, max-age=0';
}

/**
 * It is made from the content. Reproducible builds give every file one time, and two builds'
 * `index.html` one size, so neither says that a file is unchanged.
 */
export async function entityTagOf({ fullPath, stats }: StaticFile): Promise<string> {
  // No program can set the change time, so it moves with every write.
  const version = [fullPath, stats.ino, stats.size, stats.mtimeNs, stats.ctimeNs].join(':');
  let tag = TAGS.get(version);
  if (tag) return tag;
  const content = stats.size > LARGEST_HASHED ? [version] : createReadStream(fullPath);
  const digest = createHash('sha256');
  for await (const chunk of content) digest.update(chunk as Buffer | string);
  tag = `"${digest.digest('base64url')}"`;
  TAGS.set(version, tag);
  return tag;
}

/** Whether an `If-Match` or `If-None-Match` value names `tag`. Only the second takes a weak one. */
export function namesTag(list: string, tag: string, comparison: 'strong' | 'weak'): boolean {
  const accepted = comparison === 'weak' ? ['*', tag, `W/${tag}`] : ['*', tag];
  return list.split(',').some((entry) => accepted.includes(entry.trim()));
}
