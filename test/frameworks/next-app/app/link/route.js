import { auth } from '../../auth.js';

export const GET = (request) => auth.login(request, { context: 'account-7', returnTo: '/orders' });
