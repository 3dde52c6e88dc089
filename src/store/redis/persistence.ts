/** A way in which a Redis may lose keys. Each message names the fix. */
export interface Risk {
  readonly event: 'store_evicts' | 'store_unchecked';
  readonly message: string;
}

/** What the reply to `INFO memory` says of eviction. A reply that was withheld is the empty string. */
export function evictionRisk(info: string): Risk | undefined {
  const policy = /^maxmemory_policy:(\S+)/m.exec(info)?.[1];
  if (!policy) {
    return {
      event: 'store_unchecked',
      message:
        'This Redis does not say whether it evicts keys, which would sign users out and hide ' +
        "sessions from revocation. Add +info to the end of the user's ACL rules, or see for " +
        'yourself that maxmemory-policy is noeviction.',
    };
  }
  if (policy === 'noeviction' || /^maxmemory:0\s/m.test(info)) return undefined;
  return {
    event: 'store_evicts',
    message:
      'When full, this Redis evicts keys, which signs users out and hides sessions from ' +
      'revocation. Set maxmemory-policy to noeviction.',
  };
}

/** What the reply to `INFO persistence` says of a restart. */
export function restartRisk(info: string): string | undefined {
  if (!/^aof_enabled:0/m.test(info)) return undefined;
  return (
    'This Redis keeps no append-only file, so a restart loses every write since its last ' +
    'snapshot, or everything if it takes none. Set appendonly to yes.'
  );
}
