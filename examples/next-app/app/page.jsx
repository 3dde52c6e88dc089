import Link from 'next/link';
import { Account } from './session.jsx';

// This page holds nothing personal, so Next.js renders it once, at build time.
export default function Home() {
  return (
    <>
      <Account />
      <p>
        <Link href="/orders">Your orders</Link> need a sign-in, and are rendered on the server.
      </p>
    </>
  );
}
