import { auth } from '../../auth.js';

export async function GET(request) {
  const found = await auth.require(request, { scope: 'postal_code' });
  return found instanceof Response ? found : Response.json(found);
}
