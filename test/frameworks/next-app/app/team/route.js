import { auth } from '../../auth.js';

export const GET = (request) =>
  auth.connect(request, { connector: 'ads', owner: 'team-7', returnTo: '/' });
