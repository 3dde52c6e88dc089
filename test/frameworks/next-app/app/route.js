import { auth } from '../auth.js';

export const GET = async () => Response.json({ auth: (await auth.getAuth()) ?? null });
