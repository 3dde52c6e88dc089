import { createHmac } from 'node:crypto';
import { call, type Received } from '../../core/util/call.js';
import { SECOND } from '../../core/util/clock.js';
import { Agents } from '../../core/util/network.js';

const MOST_BYTES = 64 * 1024;

interface WebhookClient {
  /** Rejects unless a status comes in time. */
  post(id: string, message: object): Promise<Received>;
  /** Calls that are under way are cut off. */
  close(): Promise<void>;
}

/** Posts messages that are signed as Standard Webhooks. It follows no redirect. */
export function webhookClient(
  address: string,
  secrets: readonly string[],
  timeout: number,
): WebhookClient {
  const agents = new Agents();
  const url = new URL(address);
  const keys = secrets.map((secret) => Buffer.from(secret, 'base64'));

  async function post(id: string, message: object): Promise<Received> {
    const body = JSON.stringify(message);
    const timestamp = String(Math.floor(Date.now() / SECOND));
    const sign = (key: Buffer): string =>
      `v1,${createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64')}`;
    const headers = {
      'content-type': 'application/json',
      'webhook-id': id,
      'webhook-timestamp': timestamp,
      // Each secret signs, so that the receiver may hold any one of them during a rotation.
      'webhook-signature': keys.map(sign).join(' '),
    };
    const request = { method: 'POST', headers, body, timeout, mostBytes: MOST_BYTES };
    return call(agents.proxied, url, request);
  }

  return { post, close: () => agents.close() };
}
