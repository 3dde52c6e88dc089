// One outgoing call with a deadline and a size limit, for providers and hooks. No redirect is followed.
import type { IncomingHttpHeaders } from 'node:http';
import type { Dispatcher } from 'undici';
import { SECOND } from './clock.js';

export interface Call {
  readonly method: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string | null;
  /** In milliseconds, for the whole response. */
  readonly timeout: number;
  readonly mostBytes: number;
}

export interface Received {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  /** An error if the body was too large, too slow or cut short. */
  readonly body: Buffer | Error;
}

/** Rejects if no status arrives. undici's `request` would cost a stream and an abort signal for each call. */
export function call(dispatcher: Dispatcher, url: URL, given: Call): Promise<Received> {
  const { method, body, timeout, mostBytes } = given;
  // Some firewalls refuse a request that names no client. Unless it is told not to, a server is
  // free to compress (RFC 9110, section 12.5.3).
  const headers = { 'user-agent': 'lwa-gateway', 'accept-encoding': 'identity', ...given.headers };
  const request = { origin: url.origin, path: url.pathname + url.search, method, headers, body };
  let timer: NodeJS.Timeout | undefined;
  return new Promise<Received>((resolve, reject) => {
    const chunks: Buffer[] = [];
    let head: Omit<Received, 'body'> | undefined;
    let bytes = 0;
    let controller: Dispatcher.DispatchController | undefined;
    let failure: Error | undefined;
    const fail = (error: Error): void => (head ? resolve({ ...head, body: error }) : reject(error));
    const giveUp = (reason: string): void => {
      fail((failure = new Error(reason)));
      controller?.abort(failure);
    };
    timer = setTimeout(() => giveUp(`no answer in ${timeout} ms`), timeout).unref();
    dispatcher.dispatch(request, {
      onRequestStart(started) {
        controller = started;
        // A call that was given up while it waited for a connection must not be sent.
        if (failure) started.abort(failure);
      },
      onResponseStart(_, status, received) {
        if (status >= 200) head = { status, headers: received };
      },
      onResponseData(_, chunk) {
        bytes += chunk.length;
        if (bytes <= mostBytes) chunks.push(chunk);
        else giveUp(`the body is over ${mostBytes / 1024} KB`);
      },
      onResponseEnd: () => head && resolve({ body: Buffer.concat(chunks), ...head }),
      onResponseError: (_, error) => fail(error),
    });
  }).finally(() => clearTimeout(timer));
}

/** The milliseconds that `Retry-After` asks for, in either form of RFC 9110, section 10.2.3. */
export function retryAfterOf(headers: IncomingHttpHeaders): number | undefined {
  const text = String(headers['retry-after']);
  if (/^\d+$/.test(text)) return Number(text) * SECOND;
  // A date is by the sender's clock, which may differ from ours.
  const wait = Date.parse(text) - (Date.parse(String(headers.date)) || Date.now());
  return wait >= 0 ? wait : undefined;
}
