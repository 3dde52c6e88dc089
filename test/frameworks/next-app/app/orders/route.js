import { auth } from '../../auth.js';

export async function GET(request) {
  const found = await auth.require(request);
  return found instanceof Response ? found : Response.json(found);
}
export const POST = GET;
