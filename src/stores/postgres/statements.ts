// These tables are in users' databases: docs/storage-format.md describes them, and later releases
// must read them. No statement is named or leaves a setting behind, so all pass through PgBouncer.
import { PAGE_SIZE } from '../shared/reads.js';

export const SWEEP_BATCH = 500;

/**
 * Fails if the tables are missing. Without the lock timeout, each new attempt would leave one more
 * server process waiting behind a locked table.
 */
export const PROBE = `
SET LOCAL lock_timeout = '1s';
SELECT FROM lwa_records, lwa_tags LIMIT 0`;

export const IS_STANDBY = 'SELECT pg_is_in_recovery() AS standby';

/** Starts a transaction that changes the catalogue, which fails if two replicas do it at once. */
export const ONE_AT_A_TIME = `
SET LOCAL lock_timeout = '1s';
SELECT pg_advisory_xact_lock(7108449);`;

/** One transaction. A database's default privileges may give every role the new tables. */
export const CREATE_TABLES = `${ONE_AT_A_TIME}
CREATE TABLE IF NOT EXISTS lwa_records (
  key text COLLATE "C" PRIMARY KEY,
  version text NOT NULL,
  expires timestamptz NOT NULL,
  value bytea NOT NULL
) WITH (toast_tuple_target = 8160);
CREATE INDEX IF NOT EXISTS lwa_records_expires ON lwa_records (expires);
CREATE TABLE IF NOT EXISTS lwa_tags (
  tag text COLLATE "C",
  key text COLLATE "C" REFERENCES lwa_records ON DELETE CASCADE,
  PRIMARY KEY (tag, key)
);
CREATE INDEX IF NOT EXISTS lwa_tags_key ON lwa_tags (key);
REVOKE ALL ON lwa_records, lwa_tags FROM PUBLIC`;

const ROW = 'key, version, value, expires <= now() AS expired';

export const GET = `SELECT ${ROW} FROM lwa_records WHERE key = ANY ($1::text[])`;

/** $3 is the record's life, or null for a durable record. */
const EXPIRES = `coalesce(now() + $3 * interval '1 millisecond', 'infinity')`;

export const INSERT = `
WITH created AS (
  INSERT INTO lwa_records (key, version, expires, value)
  VALUES ($1, $2, ${EXPIRES}, $4)
  ON CONFLICT DO NOTHING
  RETURNING key
), tagged AS (
  INSERT INTO lwa_tags (tag, key) SELECT DISTINCT tag, key FROM created, unnest($5::text[]) AS tag
)
SELECT FROM created`;

export const UPDATE = `
UPDATE lwa_records SET version = $2, expires = ${EXPIRES}, value = $4
WHERE key = $1 AND version = $5 AND expires > now()`;

export const DELETE = 'DELETE FROM lwa_records WHERE key = $1 AND version = $2 AND expires > now()';

export const DELETE_EXPIRED = `
DELETE FROM lwa_records WHERE key = ANY ($1::text[]) AND expires <= now()`;

/** The limit comes before the join, so that a page is a bounded amount of work. */
export const LIST = `
SELECT ${ROW}
FROM (SELECT key FROM lwa_tags WHERE tag = $1 AND key > $2 ORDER BY key LIMIT ${PAGE_SIZE}) AS page
JOIN lwa_records USING (key)
ORDER BY key`;

/**
 * Replicas that sweep at the same time take different rows. $1 is the gateway's time, so that one
 * wrong clock does not empty the table.
 */
export const SWEEP = `
DELETE FROM lwa_records WHERE key = ANY (ARRAY(
  SELECT key FROM lwa_records WHERE expires <= least(now(), to_timestamp($1::float8 / 1000))
  ORDER BY expires LIMIT ${SWEEP_BATCH} FOR UPDATE SKIP LOCKED
))`;
