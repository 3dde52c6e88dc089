import { auth } from '../../../auth.js';

export default async function Private() {
  const { user, data } = await auth.require({ returnTo: '/pages/private' });
  return <p>{`Private to ${user.name}: ${JSON.stringify(data)}`}</p>;
}
