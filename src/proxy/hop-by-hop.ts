import type { IncomingHttpHeaders } from 'node:http';

const HOP_BY_HOP: ReadonlySet<string> = new Set([
  'connection',
  'http2-settings',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);

/** The headers that concern one connection only: the standard ones, and those `Connection` names. */
export function hopByHop(connection: string | string[] | undefined): ReadonlySet<string> {
  if (connection === undefined || connection === 'keep-alive') return HOP_BY_HOP;
  const named = String(connection).toLowerCase().split(',');
  return new Set([...HOP_BY_HOP, ...named.map((name) => name.trim())]);
}

/** Whether a body has a transfer coding besides `chunked`. Relayed without its header, it is garbage. */
export function hasUnknownCoding(headers: IncomingHttpHeaders): boolean {
  return !/^\s*(chunked|identity)?\s*$/i.test(headers['transfer-encoding'] ?? '');
}
