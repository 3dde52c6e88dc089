import { auth } from '../../auth.js';

export async function GET(request) {
  const found = await auth.require(request);
  if (found instanceof Response) return found;
  return found.accessToken().then(
    (token) => Response.json({ end: token.slice(-6) }),
    ({ code, status }) => Response.json({ error: code }, { status }),
  );
}
