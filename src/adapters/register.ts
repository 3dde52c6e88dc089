/**
 * Gives `data` its type in the whole app:
 *
 * ```ts
 * declare global {
 *   namespace LwaGateway {
 *     interface Register { data: { accountId: string } }
 *   }
 * }
 * ```
 */
declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- global, so that every entry and both builds see it
  namespace LwaGateway {
    // eslint-disable-next-line @typescript-eslint/no-empty-object-type -- apps add the member
    interface Register {}
  }
}

export type RegisteredData = LwaGateway.Register extends { data: infer Data } ? Data : unknown;
