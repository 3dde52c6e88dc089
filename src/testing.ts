export type { Customer } from './emulator/customers.js';
export type { AuthorizeOptions } from './emulator/driver/act-as-customer.js';
export {
  type ConnectAccountOptions,
  type ConnectAccountResult,
  connectAccount,
} from './emulator/driver/connect-account.js';
export { type SignInOptions, type SignInResult, signIn } from './emulator/driver/sign-in.js';
export { type Emulator, type EmulatorOptions, startEmulator } from './emulator/emulator.js';
export type { Endpoint, Fault, Gate } from './emulator/faults.js';
export type { SellerAppOptions } from './emulator/sellers/apps.js';
export type { Seller } from './emulator/sellers/sellers.js';
export { storeConformance } from './store/conformance.js';
