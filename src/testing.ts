export type { Customer, Seller } from './testing/accounts.js';
export type { SellerAppOptions } from './testing/apps.js';
export {
  connectAccount,
  type ConnectAccountOptions,
  type ConnectAccountResult,
  signIn,
  type SignInOptions,
  type SignInResult,
} from './testing/driver/flows.js';
export type { AuthorizeOptions } from './testing/driver/screens.js';
export { type Emulator, type EmulatorOptions, startEmulator } from './testing/emulator.js';
export type { Endpoint, Fault, Gate } from './testing/faults.js';
export { storeConformance } from './testing/store-conformance.js';
