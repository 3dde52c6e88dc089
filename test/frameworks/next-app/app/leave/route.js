import { auth } from '../../auth.js';

export const POST = (request) => auth.logout(request);
