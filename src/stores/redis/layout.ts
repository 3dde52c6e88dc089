// These keys and bytes are in users' servers: docs/storage-format.md describes them, and later
// releases must read them.
import { HOUR } from '../../core/util/clock.js';
import { randomId } from '../../core/util/random.js';
import { LEAST_DURABLE_LIFE } from '../shared/expiry.js';
import type { RedisCommand } from './server.js';

/** The front of a version. It is drawn when the record is created, and kept by every update. */
const BIRTH_LENGTH = 8;
/** The version is the head of a packed record. */
export const VERSION_LENGTH = 20;
/** How many sets a large tag is spread over. */
export const SHARDS = 1024;
/** How long a durable record is indexed: 1,000 years. Listings page by score, so it is finite. */
export const DURABLE_LIFE = 1000 * 365 * 24 * HOUR;

export const recordKey = (key: string): string => `lwa:r:${key}`;
export const headKey = (tag: string): string => `lwa:t:${tag}`;
export const shardKey = (tag: string, shard: number): string => `lwa:t:${tag}:${shard}`;

/** The first ten bits of the key that a member starts with. */
export function shardOf(member: string): number {
  return Buffer.from(member.slice(0, 4), 'base64url').readUInt16BE() >> 6;
}

/** The version that follows `current`, which is empty for a new record. */
export function newVersion(current: string): string {
  return (current.slice(0, BIRTH_LENGTH) + randomId(15)).slice(0, VERSION_LENGTH);
}

/**
 * How an index names a record. With the birth in it, cleaning up after a deleted record cannot
 * unlist a new one under the same key.
 */
export function memberOf(key: string, version: string): string {
  return key + version.slice(0, BIRTH_LENGTH);
}

export function evalOf(
  script: string,
  key: string,
  ...values: (string | number | Buffer)[]
): RedisCommand {
  const args = values.map((value) => (typeof value === 'number' ? String(value) : value));
  return ['EVAL', script, '1', key, ...args];
}

// Each script touches one key, so it runs on any node of a cluster. Each also makes its growing
// write first: a full Redis lets a script go on once it has written anything.

/** In a tag's first set, this member says that the tag's shards are in use. */
export const SPILLED = '+';
/** The most members in a tag's first set. It is well over the sessions that one user may have. */
const HEAD_LIMIT = 500;

/**
 * The server's time. Where a script may not call TIME, it is a key's expiry less the time that the
 * key has left, which needs Redis 7. A key that is absent or has no expiry gets one for that moment.
 */
const NOW = `
local time, now = redis.pcall('TIME')
if time.err then
  local left = redis.call('PTTL', KEYS[1])
  if left == -2 then redis.call('SET', KEYS[1], '') end
  if left < 0 then redis.call('PEXPIRE', KEYS[1], 60000) end
  now = redis.call('PEXPIRETIME', KEYS[1]) - redis.call('PTTL', KEYS[1])
  if left < 0 then redis.call(left == -2 and 'DEL' or 'PERSIST', KEYS[1]) end
else
  now = time[1] * 1000 + math.floor(time[2] / 1000)
end`;

/** An index has no expiry, so that no `volatile-*` policy evicts it. Redis deletes an empty one. */
const TIDY = `
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
redis.call('PERSIST', KEYS[1])`;

/** The first command changes nothing. A full Redis refuses it, before `NOW` can write. */
const INDEX_HELPERS = `
redis.call('ZADD', KEYS[1], 'XX', 0, '')${NOW}
local function score(member)
  return tonumber(redis.call('ZSCORE', KEYS[1], member)) or 0
end
local function keep(member, life)
  local ends = math.max(score(member), now + life)
  redis.call('ZADD', KEYS[1], ends, member)${TIDY}
  return ends
end`;

/** Arguments: member, life. Returns the time until which the member is kept. */
export const KEEP = `${INDEX_HELPERS}
return keep(ARGV[1], ARGV[2])`;

/**
 * Arguments: member, life, the life of the mark. As `KEEP`, in a tag's first set. If the member
 * belongs in a shard, it keeps the mark instead and returns 0.
 */
export const KEEP_OR_SPILL = `${INDEX_HELPERS}
local room = score('${SPILLED}') <= now and redis.call('ZCOUNT', KEYS[1], now, '+inf') < ${HEAD_LIMIT}
if room or score(ARGV[1]) > now then return keep(ARGV[1], ARGV[2]) end
keep('${SPILLED}', ARGV[3])
return 0`;

/** Arguments: a member to remove, if any. Removes the lapsed ones too, and returns 1 if none is left. */
export const FORGET = `
if redis.call('EXISTS', KEYS[1]) == 0 then return end${NOW}
if ARGV[1] then redis.call('ZREM', KEYS[1], ARGV[1]) end${TIDY}
return 1 - redis.call('EXISTS', KEYS[1])`;

/**
 * Arguments: the score to start after, a count. Returns the score to go on from (0 at the end)
 * and the live members. Scores only rise, so a member can move ahead of a reader but never behind.
 */
export const READ_INDEX = `
if redis.call('EXISTS', KEYS[1]) == 0 then return { 0, {} } end${NOW}
local after = string.format('(%.0f', math.max(now, tonumber(ARGV[1])))
local last = redis.call('ZRANGEBYSCORE', KEYS[1], after, '+inf', 'WITHSCORES', 'LIMIT', ARGV[2], 1)[2]
return { tonumber(last) or 0, redis.call('ZRANGEBYSCORE', KEYS[1], after, last or '+inf') }`;

/** What `WRITE` returns. */
export const WRITTEN = 1;
/** The record was updated by someone else, and still needs its index entries. */
export const OVERTAKEN = 2;

/**
 * Arguments: the expected version ('' for none), the record, its life ('' for a durable one), and
 * the time until which it is indexed (0 for no tags). A write that a frozen server runs late must
 * not outlive its index.
 */
export const WRITE = `
local version = redis.call('GETRANGE', KEYS[1], 0, ${VERSION_LENGTH - 1})
if version ~= ARGV[1] then
  return version:sub(1, ${BIRTH_LENGTH}) == ARGV[1]:sub(1, ${BIRTH_LENGTH}) and ${OVERTAKEN} or 0
end
local life = tonumber(ARGV[3])
if life then${NOW}
  if ARGV[4] ~= '0' then life = math.min(life, ARGV[4] - now) end
  redis.call('SET', KEYS[1], ARGV[2], 'PX', life)
else
  redis.call('SET', KEYS[1], ARGV[2])
end
return ${WRITTEN}`;

/** Arguments: the expected version. Returns the record that it deleted, or nil. */
export const DELETE = `
local record = redis.call('GET', KEYS[1])
if not record or record:sub(1, ${VERSION_LENGTH}) ~= ARGV[1] then return nil end
redis.call('DEL', KEYS[1])
return record`;

/**
 * Takes the expiry off a durable record of version 1 that has no tags, such as the hash of an
 * adopted token. No listing finds it, so the namespace's upgrade cannot.
 */
export const UPGRADE_UNTAGGED = `
if redis.call('PTTL', KEYS[1]) < ${LEAST_DURABLE_LIFE} then return end
local tags = redis.call('GETRANGE', KEYS[1], ${VERSION_LENGTH}, ${VERSION_LENGTH})
if tags:byte() == 0 then return redis.call('PERSIST', KEYS[1]) end`;
