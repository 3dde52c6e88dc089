import { createNextGateway } from 'lwa-gateway/next';

export const auth = createNextGateway({
  ...JSON.parse(process.env.GATEWAY_OPTIONS ?? '{}'),
  onLogin: ({ context }) => ({ context }),
});
