import { createSecureContext, type SecureContext } from 'node:tls';
import { badStoreUrl, decodeUrlPart, ENCODE_PASSWORD, readNamedFile } from '../shared/errors.js';

const FORMS = {
  single: 'redis://user:password@host:6379/0',
  sentinel: 'redis+sentinel://user:password@host1:26379,host2:26379/primary-name/0',
  cluster: 'redis+cluster://user:password@host1:6379,host2:6379',
};
// `new URL` takes only one host.
const PARTS =
  /^redis(s?)(?:\+(sentinel|cluster))?:\/\/(?:([^/?#]*)@)?([^/?#@]+)(\/[^?#@]*)?(?:\?([^#]*))?$/i;
const HOST = /^(?:([\w.-]+)|\[([\da-f:.]+)\])(?::(\d{1,5}))?$/i;
const TLS_PARAMETERS = ['ca', 'cert', 'key', 'servername', 'verify'];
const SENTINEL_PARAMETERS = ['sentinelUsername', 'sentinelPassword'];

/** Where one server listens. */
export interface ServerAddress {
  readonly host: string;
  readonly port: number;
}

/** Options of `tls.connect`. */
interface Tls {
  readonly secureContext: SecureContext;
  readonly servername: string;
  readonly rejectUnauthorized: boolean;
}

/** How to be let in. Empty strings mean none. */
interface Access {
  readonly username: string;
  readonly password: string;
  readonly database: number;
}

/** What a Redis URL says. */
export interface RedisLocation {
  readonly kind: keyof typeof FORMS;
  readonly addresses: readonly [ServerAddress, ...ServerAddress[]];
  readonly tls: Tls | undefined;
  readonly access: Access;
  readonly primaryName: string;
  readonly sentinelAccess: Access;
  /** Whether the URL has `durable=true`. */
  readonly isVouchedFor: boolean;
}

/** Whether `LWA_STORE` is meant as a Redis URL, well formed or not. */
export function isRedisUrl(location: string): boolean {
  return /^rediss?(\+sentinel|\+cluster)?:/i.test(location);
}

/** Reads a Redis URL of any form, or throws a `ConfigError`. */
export function parseRedisUrl(url: string): RedisLocation {
  const [matched, secure, mode, userInfo = '', hosts = '', path = '', query] =
    PARTS.exec(url) ?? [];
  const kind = (/\+(sentinel|cluster):/i.exec(url)?.[1]?.toLowerCase() ??
    'single') as keyof typeof FORMS;
  const malformed = (problem: string): Error =>
    badStoreUrl(`the Redis URL ${problem}. Write it as ${FORMS[kind]}. ${ENCODE_PASSWORD}`);
  if (!matched) throw malformed('is malformed');

  const [first, ...others] = hosts.split(',').map((text) => {
    const [, name, ipv6, digits = kind === 'sentinel' ? 26379 : 6379] = HOST.exec(text) ?? [];
    const [host, port] = [name ?? ipv6, Number(digits)];
    if (!host || port < 1 || port > 65_535) throw malformed('has a bad host or port');
    return { host, port };
  });
  if (!first || (!mode && others.length > 0)) {
    throw malformed('has several hosts, which needs redis+sentinel:// or redis+cluster://');
  }

  const segments = path.split('/').filter(Boolean).map(decodeUrlPart);
  const primaryName = kind === 'sentinel' ? segments.shift() : '';
  if (primaryName === undefined) throw malformed("lacks the primary's name");
  if (!/^\d{0,5}$/.test(segments.join('/'))) throw malformed('has a bad database number');
  const database = Number(segments[0] ?? 0);
  if (kind === 'cluster' && database !== 0) throw malformed('cannot pick a database in a cluster');

  // A plus sign in a password or a path is not a space.
  const parameters = new URLSearchParams(query?.replaceAll('+', '%2B'));
  const known = [
    'durable',
    ...(secure ? TLS_PARAMETERS : []),
    ...(primaryName ? SENTINEL_PARAMETERS : []),
  ];
  if ([...parameters.keys()].some((name) => !known.includes(name))) {
    throw malformed(
      `has a parameter that it cannot use (any takes durable; rediss takes ${TLS_PARAMETERS.join(', ')}; ` +
        `Sentinel takes ${SENTINEL_PARAMETERS.join(', ')})`,
    );
  }

  for (const name of ['durable', 'verify']) {
    if (!parameters.getAll(name).every((value) => value === 'true' || value === 'false')) {
      throw malformed(`takes only true or false for ${name}`);
    }
  }

  const [username = '', ...password] = userInfo.split(':').map(decodeUrlPart);
  if (username && password.length === 0) throw malformed('needs a colon before the password');
  return {
    kind,
    addresses: [first, ...others],
    tls: secure ? readTls(parameters) : undefined,
    access: { username, password: password.join(':'), database },
    isVouchedFor: parameters.get('durable') === 'true',
    primaryName,
    sentinelAccess: {
      username: parameters.get('sentinelUsername') ?? '',
      password: parameters.get('sentinelPassword') ?? '',
      database: 0,
    },
  };
}

/** An address as Redis itself writes it. */
export function nameOf({ host, port }: ServerAddress): string {
  return `${host}:${port}`;
}

function readTls(parameters: URLSearchParams): Tls {
  const rejectUnauthorized = parameters.get('verify') !== 'false';
  if (!rejectUnauthorized && parameters.has('ca')) {
    throw badStoreUrl(
      'the Redis URL has both ca and verify=false, under which ca would check nothing. ' +
        'Take out verify=false, or else ca.',
    );
  }
  const [ca, cert, key] = ['ca', 'cert', 'key'].map((name) => readNamedFile(parameters, name));
  const unusable = badStoreUrl(
    'cannot use the files in the Redis URL. Give ca as a PEM certificate, and cert and key ' +
      'together, as a PEM certificate and its unencrypted key.',
  );
  if (ca?.includes('CERTIFICATE-----') === false || !cert !== !key) throw unusable;
  try {
    const secureContext = createSecureContext({ ca, cert, key });
    return { secureContext, servername: parameters.get('servername') ?? '', rejectUnauthorized };
  } catch {
    throw unusable;
  }
}
