// A change that is made under other settings than the service's would be reported as done, and yet
// miss the user's sessions or the record that the service reads.
import type { Core } from '../gateway/core.js';
import type { ServiceTraits, Tenant } from '../store/durable/tenancy.js';
import { CommandError } from './command.js';
import { printable } from './terminal.js';

interface Change {
  /** Whom it is about. Absent means anyone. */
  readonly userId?: string;
  /** Whether the settings are meant to differ from those that the service last ran with. */
  readonly force?: boolean | undefined;
}

/** Throws if the store shows that the service has other settings. Resolves to the namespace's owner. */
export async function checkSameGateway(
  { durables: { tenancy }, operations }: Core,
  { userId, force = false }: Change,
): Promise<Tenant | undefined> {
  // The namespace's own record rejects under a wrong secret. Until there is one, sessions must tell.
  const owner = await tenancy.owner();
  if (force) return owner;
  if (!owner && !(await opensAnySession(operations)) && operations.unreadable > 0) {
    throw new CommandError(
      "Nothing was changed: LWA_SESSION_SECRET opens none of the store's sessions. Give this command the service's secret. If that is new, add --force.",
    );
  }
  const [other] = await tenancy.otherLiveUrls();
  if (other !== undefined) {
    throw new CommandError(
      `Nothing was changed: this namespace is in use by ${printable(other)}, whose sessions these settings do not reach. Give this command that gateway's LWA_BASE_URL and LWA_BASE_PATH, or each gateway its own LWA_NAMESPACE.`,
    );
  }
  const difference = owner && differenceOf(owner, tenancy.self, userId);
  if (difference === undefined) return owner;
  throw new CommandError(
    `Nothing was changed: the service last ran ${printable(difference)}. Give this command the service's settings, its --config too. If these are its new settings, add --force.`,
  );
}

export async function opensAnySession(operations: Core['operations']): Promise<boolean> {
  for await (const page of operations.stored()) if (page.length > 0) return true;
  return false;
}

function differenceOf(owner: Tenant, self: Tenant, userId?: string): string | undefined {
  if (!owner.service || !self.service) return undefined;
  if (owner.url !== self.url) return `at ${owner.url}, not at ${self.url}`;
  if (owner.service.sessions !== self.service.sessions) {
    return 'with another client id, issuer, endpoint URL, sandbox or cookie name';
  }
  const id = otherProviderOf(owner.service, self.service, userId);
  return (
    id && `with a provider "${id}" that these settings lack, or give another issuer or client id`
  );
}

function otherProviderOf(
  theirs: ServiceTraits,
  ours: ServiceTraits,
  userId?: string,
): string | undefined {
  return Object.keys(theirs.providers).find(
    (id) => (userId?.startsWith(`${id}:`) ?? true) && theirs.providers[id] !== ours.providers[id],
  );
}
