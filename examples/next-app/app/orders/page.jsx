import Link from 'next/link';
import { auth } from '../../auth.js';
import { OnlyFor } from '../session.jsx';

export default async function Orders() {
  const { user, data, accessToken } = await auth.require({ returnTo: '/orders' });
  const email = await emailAtAmazon(accessToken).catch(() => undefined);
  return (
    <OnlyFor userId={user.id}>
      <h2>Your orders</h2>
      {data.orders.map((order) => (
        <p key={order}>{order}</p>
      ))}
      <p>{email ? `Receipts go to ${email}.` : 'Your e-mail address could not be loaded.'}</p>
      <p>
        <Link href="/">Home</Link>
      </p>
    </OnlyFor>
  );
}

/** The token stays on the server. Never render it, or pass it to a client component. */
async function emailAtAmazon(accessToken) {
  const api = process.env.LWA_ENDPOINT_URL ?? 'https://api.amazon.com';
  const response = await fetch(`${api}/user/profile`, {
    headers: { authorization: `Bearer ${await accessToken()}` },
    cache: 'no-store',
    signal: AbortSignal.timeout(5000),
  });
  return response.ok ? (await response.json()).email : undefined;
}
