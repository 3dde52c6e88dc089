import { createNextGateway } from 'lwa-gateway/next';

// The settings come from the LWA_ variables, which a real app keeps in .env.local.
export const auth = createNextGateway({
  // What this returns is the session's `data`. A real app would look the user up in its database.
  onLogin: ({ user }) => ({ orders: [`A teapot for ${user.name ?? 'you'}`] }),
});
