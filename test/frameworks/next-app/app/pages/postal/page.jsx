import { auth } from '../../../auth.js';

export default async function Postal() {
  const { scope } = await auth.require({ returnTo: '/pages/postal', scope: 'postal_code' });
  return <p>{`Granted ${scope.join(' ')}`}</p>;
}
