import { isIP } from 'node:net';
import { reasonOf } from '../../core/util/errors.js';
import type { Logger } from '../../core/util/logger.js';
import { Health } from '../shared/errors.js';
import { ServerLink } from '../shared/link.js';
import type { Watchdog } from '../shared/watchdog.js';
import { evictionWarning, type Warning } from './persistence.js';
import { nameOf, type RedisLocation, type ServerAddress } from './url.js';

const PROTOCOL = { RESP: 2 } as const;
const COMMANDS_AT_ONCE = 1024;
/**
 * The driver stops writing at the socket's high-water mark until the next turn of the event loop.
 * At Node's 16 KB, a busy process would send a dozen sessions a turn.
 */
const SOCKET = { highWaterMark: 4 * 1024 * 1024, reconnectStrategy: false } as const;

/** A command and its arguments. */
export type RedisCommand = readonly (string | Buffer)[];

/** What all of a store's connections share. */
export interface RedisContext {
  readonly location: RedisLocation;
  readonly watchdog: Watchdog;
  readonly logger: Logger;
}

type Role = 'primary' | 'cluster node' | 'sentinel';

interface Client {
  sendCommand(command: RedisCommand): Promise<unknown>;
}

/** One Redis process. The driver only speaks the protocol: its own reconnecting knows no deadline. */
export class Server {
  readonly address: ServerAddress;
  readonly #role: Role;
  readonly #context: RedisContext;
  readonly #link: ServerLink<Client>;
  #warned: Warning['event'] | undefined;

  constructor(address: ServerAddress, role: Role, context: RedisContext) {
    this.address = address;
    this.#role = role;
    this.#context = context;
    this.#link = new ServerLink(
      {
        atOnce: COMMANDS_AT_ONCE,
        load: () => import('@redis/client'),
        connect: (signal, lost) => this.#connect(signal, lost),
        // After a failover behind one host name, only a new connection finds the new primary.
        isFatal: (error) => reasonOf(error).includes('READONLY'),
      },
      context.watchdog,
      new Health('connection', `Redis ${role} ${nameOf(address)}`, context.logger),
    );
  }

  /** Whether any call is waiting for this server. */
  get isBusy(): boolean {
    return this.#link.isBusy;
  }

  /** `isAsking` is for a slot that is on its way to this node. */
  send(command: RedisCommand, isAsking = false): Promise<unknown> {
    return this.#link.use((client) => {
      // If this fails, so does the command.
      if (isAsking) client.sendCommand(['ASKING']).catch(() => undefined);
      return client.sendCommand(command);
    });
  }

  /** For routine questions, amid which the process may exit. */
  inquire(...commands: RedisCommand[]): Promise<unknown[]> {
    const askAll = (client: Client): Promise<unknown[]> =>
      Promise.all(commands.map((command) => client.sendCommand(command)));
    return this.#link.use(askAll, 'background');
  }

  /** The reply to INFO, which is empty if the server withholds it. */
  info(): Promise<string> {
    return this.#link.use((client) => ask(client, 'INFO'));
  }

  close(): void {
    this.#link.close();
  }

  async #connect(signal: AbortSignal, lost: () => void): Promise<Client> {
    const redis = await import('@redis/client');
    const { tls, access, sentinelAccess } = this.#context.location;
    const { username, ...login } = this.#role === 'sentinel' ? sentinelAccess : access;
    const socket = { ...this.address, ...SOCKET, signal };
    const servername = [tls?.servername, socket.host].find((name) => name && !isIP(name));
    // `createClient` builds a class for each new address, which stalls the process for 40 ms.
    const client = redis.RedisClient.factory(PROTOCOL)({
      socket: tls ? { ...socket, ...tls, tls: true, servername } : socket,
      ...(username && { username }),
      ...login,
      ...PROTOCOL,
      disableOfflineQueue: true,
      disableClientInfo: true,
      // By default the driver keeps a deadline for each command, which the watchdog does for less.
      commandOptions: { timeout: 0, typeMapping: { [redis.RESP_TYPES.BLOB_STRING]: Buffer } },
    });
    // Each error also reaches the calls that it fails.
    client.on('error', () => undefined);

    signal.addEventListener('abort', () => client.destroy());
    client.unref();
    await client.connect().catch((error: unknown) => {
      // A server that does not know AUTH quotes the password back.
      throw new Error(reasonOf(error).split(', with args')[0]);
    });
    await this.#inspect(client);
    client.on('terminated', () => queueMicrotask(lost));
    return client;
  }

  async #inspect(client: Client): Promise<void> {
    const hello = await ask(client, 'HELLO', '2');
    // A cluster's replica serves nothing itself: it redirects each command to its primary.
    const isCluster = hello.includes(',mode,cluster');
    if (this.#role === 'primary' && hello.includes(',role,replica') && !isCluster) {
      throw new Error('It is a replica, and the gateway reads only from the primary.');
    }
    if (this.#role === 'sentinel') return;
    const info = await ask(client, 'INFO', 'memory');
    const warning = evictionWarning(info, this.#context.location.isVouchedFor);
    if (warning && warning.event !== this.#warned) {
      const store = `Redis ${nameOf(this.address)}`;
      this.#context.logger.warn({ event: warning.event, store }, warning.message);
    }
    this.#warned = warning?.event;
  }
}

/** A proxy or an access rule may withhold a command, and then its reply is the empty string. */
async function ask(client: Client, ...command: string[]): Promise<string> {
  const { ErrorReply } = await import('@redis/client');
  return client.sendCommand(command).then(String, (error: unknown) => {
    if (error instanceof ErrorReply && !/^(NOAUTH|BUSY)/.test(error.message)) return '';
    throw error;
  });
}
