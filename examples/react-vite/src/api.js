import { createAuthClient } from 'lwa-gateway/client';

export const client = createAuthClient();

/** Gives the orders of the user whom the page shows, or fails. */
export async function loadOrders(userId) {
  const response = await client.fetch('/api/orders').catch(() => undefined);
  const body = response?.ok ? await response.json().catch(() => undefined) : undefined;
  // The cookie may be another user's by now, from a login that this tab has not heard of.
  if (body?.userId === userId) return body.orders;
  // If the cause is an outage or a change of user, this check puts it on the page.
  await client.getSession().catch(() => undefined);
  throw new Error('Your orders could not be loaded. Try again.');
}
