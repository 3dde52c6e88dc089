import type { User } from '../providers/provider.js';

/** All but printable ASCII; the percent sign itself; and spaces that a parser would trim. */
const NEEDS_ENCODING = /[^\x20-\x24\x26-\x7e]+|^ | $/g;

/** The `X-Auth-` headers. Decoding one as a URI component gives the exact text. */
export function identityHeaders({ id, email, name }: User): Record<string, string> {
  const headers: Record<string, string> = { 'x-auth-user': encode(id) };
  if (email) headers['x-auth-email'] = encode(email);
  if (name) headers['x-auth-name'] = encode(name);
  return headers;
}

function encode(text: string): string {
  // The round trip replaces a lone surrogate, which `encodeURIComponent` would throw on.
  return text.replace(NEEDS_ENCODING, (run) => encodeURIComponent(Buffer.from(run).toString()));
}
