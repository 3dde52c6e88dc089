// `/auth/login1.js`. The gateway wraps this bundle in a function that takes its settings.
import type { GatewaySettings } from './amazon/authorize.js';
import { createAmazonLogin } from './amazon/namespace.js';

declare const GATEWAY_SETTINGS: GatewaySettings;

const OURS = Symbol.for('lwa-gateway');

// Amazon Pay's scripts keep their own members on `amazon`.
const namespace = ((window as { amazon?: { Login?: object } }).amazon ??= {});
// A second load keeps the first one's settings and requests.
if (!(OURS in Object(namespace.Login))) {
  namespace.Login = Object.assign(createAmazonLogin(GATEWAY_SETTINGS), { [OURS]: true });
}
if (typeof window.onAmazonLoginReady === 'function') window.onAmazonLoginReady();
