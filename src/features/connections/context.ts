import { settingsBySite } from '../../config/settings.js';
import type { FeatureContext } from '../../core/gateway/features.js';
import { Site } from '../../core/http/site.js';
import type { DurableRecords } from '../../core/store/durable/durable-records.js';
import { Records } from '../../core/store/records.js';
import { HOUR } from '../../core/util/clock.js';
import { ConnectionIndex } from './connection-index.js';
import {
  type ConnectionRecords,
  connectionRecordsOf,
  type LinkRecord,
  type Receipt,
} from './connection-records.js';
import { type Connector, Connectors } from './connectors.js';
import { OwnerLimit } from './owners.js';
import { Redemptions } from './redemptions.js';

/** The core, and the parts that all of this feature's functions share. */
export interface Context extends FeatureContext {
  /** Every base URL's, in the order of the list. */
  readonly sites: readonly Site[];
  readonly connectors: Connectors;
  readonly records: ConnectionRecords;
  readonly index: ConnectionIndex;
  readonly links: Records<LinkRecord>;
  readonly receipts: DurableRecords<Receipt>;
  /** What the command of release 1.0.0 noted of each imported row. They are only read. */
  readonly notes: Records<{ readonly id: string }>;
  readonly limit: OwnerLimit;
  readonly redemptions: Redemptions;
}

/** One connector's connect flow. */
export interface Flow extends Context {
  readonly connector: Connector;
}

export function contextOf(core: FeatureContext): Context {
  const { durables } = core;
  const records = core.shared('connection records', () => connectionRecordsOf(durables));
  const index = new ConnectionIndex(durables, records);
  return {
    ...core,
    sites: settingsBySite(core.settings).map((each) => new Site(each)),
    connectors: new Connectors(core),
    records,
    index,
    links: new Records<LinkRecord>(core.store, durables.keys, {
      name: 'connect-link',
      // A link that has just expired can still say so.
      ttl: ({ expiresAt }) => expiresAt + 24 * HOUR - core.clock(),
      tags: ({ owner, ownerServer }) => (ownerServer === undefined ? [] : [linksTag(core, owner)]),
    }),
    receipts: durables.of<Receipt>({ name: 'import', tags: (one) => [one.connection] }),
    notes: new Records(durables.store, durables.keys, { name: 'imported', ttl: () => HOUR }),
    limit: new OwnerLimit(core, index),
    redemptions: new Redemptions(core),
  };
}

export function linksTag({ durables }: FeatureContext, userId: string): string {
  return durables.keys.name('connect-links', userId);
}
