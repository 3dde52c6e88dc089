'use client';

export default function ErrorPage() {
  return <p>It failed</p>;
}
