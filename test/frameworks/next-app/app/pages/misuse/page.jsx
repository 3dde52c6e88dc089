import { auth } from '../../../auth.js';

export default async function Misuse({ searchParams }) {
  await ((await searchParams).login ? auth.login() : auth.logout());
}
