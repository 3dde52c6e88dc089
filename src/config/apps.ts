// Reads `apps`, and fills in what each inherits.
import { readMembers } from './fields.js';
import { APP } from './schema.js';
import type { AppSettings, Root } from './settings.js';

export function readApps(root: Root): AppSettings[] {
  return [...readMembers(root, 'apps', APP)].map(([id, { values, refuse }]) => {
    const { label = id, device = false, redirectUris = [] } = values;
    if (values.device === false && values.redirectUris?.length === 0) {
      const fix = 'Set it, or set device to true.';
      refuse('redirectUris', `is not set, so this app cannot sign in. ${fix}`);
    }
    const limit = (key: 'session.idle' | 'session.maxAge'): number =>
      values[key] ?? root.values[key] ?? 0;
    const session = { idle: limit('session.idle'), maxAge: limit('session.maxAge') };
    return { id, label, device, redirectUris, session };
  });
}
