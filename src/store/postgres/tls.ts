import type { Client, ClientConfig, PoolConfig } from 'pg';
import { reasonOf } from '../../common/errors.js';
import { StoreFault } from '../shared/fault.js';
import { badStoreUrl, readNamedFile } from '../shared/urls.js';

const VERIFYING_MODES = ['prefer', 'require', 'verify-ca', 'verify-full'];
const SSL_MODES = ['disable', 'allow', 'no-verify', ...VERIFYING_MODES];
/** With any of these, the driver decides by itself whether to use TLS. */
const CHOOSES_TLS = ['sslmode', 'ssl', 'sslrootcert', 'sslcert', 'sslkey', 'sslnegotiation'];
/** The SQLSTATE of a refusal by pg_hba.conf. */
const NOT_LET_IN = '28000';
const NOT_BOUND = 'The server did not use channel binding, which the URL requires.';

const FIXES: readonly (readonly [cause: RegExp, fix: string])[] = [
  [
    /self.signed|unable to (verify|get)/,
    "Add sslrootcert=<file> to the URL, with the CA certificate from your database's host. Unlike " +
      'psql, the gateway checks the certificate under prefer and require too. To encrypt without ' +
      'that check, write sslmode=no-verify.',
  ],
  [
    /altnames|cert's CN/,
    'Put the host name that the certificate has in the URL. To check only the CA, as psql does, ' +
      'write sslmode=verify-ca&uselibpqcompat=true beside sslrootcert.',
  ],
  [
    /certificate (has expired|is not yet valid)/,
    "Renew the server's certificate, or correct this machine's clock.",
  ],
  [
    /does not support SSL/,
    'Turn on ssl in the server, or write sslmode=disable in the URL to do without TLS.',
  ],
  [
    /valid client certificate|certificate required/,
    'Add sslcert=<file>&sslkey=<file> to the URL, with a client certificate that the server trusts.',
  ],
  [
    /no encryption|SSL off|SSL required|connection is insecure/,
    'If the server takes only TLS, write sslmode=verify-full in the URL, with sslrootcert=<file> ' +
      'for a private CA. Otherwise allow this host and user in pg_hba.conf.',
  ],
  [
    /channel binding/,
    'It needs TLS all the way to the server and a scram-sha-256 password. Provide those, or take ' +
      'channel_binding out of the URL.',
  ],
];

/** How to connect, given what the URL says about TLS. */
export interface TlsPlan {
  readonly config: PoolConfig;
  /** What to use instead if the server takes no TLS. Absent where the URL insists. */
  readonly fallback: PoolConfig | undefined;
  readonly mustBind: boolean;
}

/**
 * Reads libpq's TLS parameters, or throws a `ConfigError`. They mean what they do in libpq, except
 * that `prefer`, `require` and `verify-ca` check as much as `verify-full`.
 */
export function planTls(location: string): TlsPlan {
  const [, base = '', query = ''] = /^([^?]*)\??(.*)$/s.exec(location) ?? [];
  // The driver takes the last of a repeated parameter.
  const given = new Map(new URLSearchParams(query));
  const parameters = new Map(given);
  const mode = given.get('sslmode');
  const binding = given.get('channel_binding') ?? 'disable';
  if (mode !== undefined && !SSL_MODES.includes(mode)) {
    throw badStoreUrl("the URL's sslmode is unknown. Use verify-full, or disable for no TLS.");
  }
  if (!['disable', 'prefer', 'require'].includes(binding)) {
    throw badStoreUrl("the URL's channel_binding is unknown. Use require, prefer or disable.");
  }

  if (given.get('sslrootcert') === 'system') {
    if (mode && !VERIFYING_MODES.includes(mode)) {
      throw badStoreUrl('sslrootcert=system needs sslmode=verify-full. Change one of the two.');
    }
    parameters.delete('sslrootcert');
    parameters.set('sslmode', 'verify-full');
  } else if (mode === 'allow') {
    parameters.delete('sslmode');
  } else if (mode && VERIFYING_MODES.includes(mode) && given.get('uselibpqcompat') !== 'true') {
    // The driver reads these modes so today, but warns that its next version will check less.
    parameters.set('sslmode', 'verify-full');
  }
  const rewritten = new URLSearchParams([...parameters]);
  for (const name of ['sslrootcert', 'sslcert', 'sslkey']) readNamedFile(rewritten, name);

  // The other parameters keep their spelling, which the driver decodes in a way of its own.
  const kept = query.split('&').filter((pair) => !/^(sslmode=|sslrootcert=system$|$)/.test(pair));
  if (parameters.has('sslmode')) kept.push(`sslmode=${rewritten.get('sslmode')}`);
  const connectionString = kept.length > 0 ? `${base}?${kept.join('&')}` : base;
  const isChosen = CHOOSES_TLS.some((name) => parameters.has(name)) || !!process.env.PGSSLMODE;
  const mustBind = binding === 'require';
  const config = { connectionString, enableChannelBinding: binding !== 'disable' };
  if (isChosen) return { config, fallback: undefined, mustBind };
  return {
    config: { ...config, ssl: { rejectUnauthorized: false } },
    fallback: mustBind ? undefined : { connectionString },
    mustBind,
  };
}

/** Connects by the plan. An error whose cause is TLS names its fix. */
export async function followPlan<T>(
  { config, fallback }: TlsPlan,
  connect: (config: PoolConfig) => Promise<T>,
): Promise<T> {
  try {
    return await connect(config);
  } catch (error) {
    if (!fallback || !refusesTls(error)) throw explainTls(error);
    return connect(fallback).catch((second: unknown) => {
      // A server that turns both away has said more about the attempt with TLS.
      throw explainTls(
        codeOf(second) === NOT_LET_IN && codeOf(error) === NOT_LET_IN ? error : second,
      );
    });
  }
}

/** Whether the server has no TLS, or may let this client in only without it. */
export function refusesTls(error: unknown): boolean {
  const code = codeOf(error);
  if (code === NOT_LET_IN || code.startsWith('ERR_SSL_')) return true;
  return /does not support SSL|establishing an SSL|before secure TLS/.test(reasonOf(error));
}

function codeOf(error: unknown): string {
  return (error as { code?: string }).code ?? '';
}

/** The error with its fix, if TLS is the cause. */
function explainTls(error: unknown): unknown {
  const reason = reasonOf(error).replace(/\.$/, '');
  const fix = FIXES.find(([cause]) => cause.test(reason))?.[1];
  return fix ? new StoreFault(`${reason}.`, fix) : error;
}

/** The fix that `explainTls` put in a message, if any. */
export function tlsFixIn(message: string): string | undefined {
  return FIXES.map(([, fix]) => fix).find((fix) => message.includes(fix));
}

/**
 * The driver binds the channel where a server offers that, but cannot insist. This client hangs up
 * on any other way of logging in, before it has sent a password or a query.
 */
export function insistingOnBinding(Base: typeof Client): typeof Client {
  return class extends Base {
    constructor(config?: string | ClientConfig) {
      super(config);
      const { connection } = this;
      let isProven = false;
      const refuse = (): void => {
        connection.removeAllListeners('readyForQuery');
        connection.stream.destroy(new Error(NOT_BOUND));
      };
      connection
        .on('authenticationCleartextPassword', refuse)
        .on('authenticationMD5Password', refuse)
        .on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
          if (!mechanisms.includes('SCRAM-SHA-256-PLUS')) refuse();
        })
        // The driver fails the connection itself if this message's proof is wrong.
        .on('authenticationSASLFinal', () => (isProven = true))
        .on('authenticationOk', () => isProven || refuse());
    }
  };
}
