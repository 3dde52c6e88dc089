// What code and the command line can do once the gateway has stopped after a change of settings.
import type { SessionServices } from '../session/services.js';

/** As `lwa-gateway store takeover` and `rebind`, which cannot open a store of your own. Both are safe to repeat. */
export interface StoreControl {
  /** Gives the namespace to this gateway's URLs. Resolves to an earlier one, whose sessions have ended. */
  takeover(): Promise<string | undefined>;
  /**
   * Carries bans, roles and connections over to this client id or provider, or with `drop` deletes
   * them. Resolves to a line of text for each.
   */
  rebind(options?: { readonly drop?: boolean | undefined }): Promise<string[]>;
}

export function storeControl({
  durables,
  userStatuses,
  leftBehind,
}: SessionServices): StoreControl {
  const { namespace } = durables;
  return {
    async takeover() {
      const previousUrl = await namespace.takeOver();
      // A URL that only kept sessions was never the namespace's owner.
      for (const { url } of await leftBehind.gateways()) {
        if (!namespace.urls.includes(url)) await leftBehind.endAt(url);
      }
      // These URLs' own sessions may have missed a ban or an erasure. If the gateway must still stop
      // for another cause, each checks its user at its next use.
      await namespace.check().then(
        () => userStatuses.updateSessionsOf(),
        () => undefined,
      );
      return previousUrl;
    },
    async rebind({ drop } = {}) {
      const lines: string[] = [];
      await namespace.rebind(async (record) => {
        lines.push(await (drop === true ? record.drop() : record.carry()));
      });
      return lines;
    },
  };
}
