// @redis/client has Sentinel and Cluster clients, which do less than this store promises. Its Sentinel
// client believes the first sentinel that answers, and fails or holds every command while none does.
// Neither notices a frozen primary without constant pings, and neither can let an idle process exit.
import { reasonOf } from '../../core/util/errors.js';
import { type RedisCommand, type RedisContext, Server } from './server.js';
import { nameOf, type ServerAddress } from './url.js';

const SLOTS = 16_384;
const POLL_EVERY_MS = 250;
const MOST_REDIRECTS = 5;
const REDIRECT = /^(MOVED|ASK) \d+ (.*):(\d+)$/;

type SlotRange = [first: number, last: number, primary: [host: Buffer | null, port: number]];

/** Sends each command to the primary that holds its key. Strings come back as Buffers. */
export interface Router {
  send(key: string, command: RedisCommand): Promise<unknown>;
  primaries(): Promise<readonly Server[]>;
  close(): void;
}

/**
 * Follows the primary that most of the sentinels name. It keeps asking, because after a planned
 * failover the old primary goes on taking writes for some seconds, and then forgets them.
 */
export function sentinelRouter(context: RedisContext): Router {
  const { addresses, primaryName } = context.location;
  const sentinels = addresses.map((address) => new Server(address, 'sentinel', context));
  const votes = new Map<Server, string>();
  const votesFor = (address: ServerAddress): number =>
    [...votes.values()].filter((vote) => vote === nameOf(address)).length;
  const discover = discovery(context, sentinels, ask, 'No sentinel names the Redis primary');
  const poller = poll(() => Promise.all(sentinels.map(ask)));
  let primary: Server | undefined;
  let isClosed = false;

  async function ask(sentinel: Server): Promise<Server> {
    try {
      const question = ['SENTINEL', 'GET-MASTER-ADDR-BY-NAME', primaryName];
      const [reply] = (await sentinel.inquire(question)) as [Buffer[] | null];
      if (!reply) throw new Error(`It watches no primary called ${primaryName}.`);
      const address = { host: String(reply[0]), port: Number(reply[1]) };
      votes.set(sentinel, nameOf(address));
      return consider(address);
    } catch (error) {
      votes.delete(sentinel);
      throw error;
    }
  }

  function consider(candidate: ServerAddress): Server {
    if (isClosed) throw new Error('The store is closed.');
    if (primary && votesFor(candidate) <= votesFor(primary.address)) return primary;
    if (primary) {
      primary.close();
      const store = `Redis primary ${nameOf(candidate)}`;
      context.logger.warn({ event: 'store_failover', store }, 'Redis has a new primary.');
    }
    return (primary = new Server(candidate, 'primary', context));
  }

  return {
    send: async (_key, command) => (primary ?? (await discover())).send(command),
    primaries: async () => [await discover()],
    close() {
      isClosed = true;
      clearInterval(poller);
      for (const server of [primary, ...sentinels]) server?.close();
    },
  };
}

/**
 * Sends each key to the primary of its slot, and follows failovers and resharding. Hosting services
 * give `redis://` URLs for clusters too, so such a server holds every slot until it redirects.
 */
export function slotRouter(context: RedisContext): Router {
  const { kind, addresses } = context.location;
  const servers = new Map<string, Server>();
  const owners = new Array<Server | undefined>(SLOTS).fill(undefined);
  let isClosed = false;
  let turn = 0;
  /** The addresses in the URL, which are asked even when they hold no slot. */
  const seeds = addresses.map(serverAt);
  let only = kind === 'single' ? seeds[0] : undefined;
  const discover = discovery(context, seeds, learnFrom, 'No node describes the Redis cluster');
  let poller = only ? undefined : poll(learnFromNext);

  async function send(key: string, command: RedisCommand): Promise<unknown> {
    if (!only) return sendToOwner(slotOf(key), command);
    try {
      return await only.send(command);
    } catch (error) {
      // A redirected command has not run, and is safe to repeat.
      if (isClosed || !REDIRECT.test(reasonOf(error))) throw error;
      only = undefined;
      poller ??= poll(learnFromNext);
      return send(key, command);
    }
  }

  async function sendToOwner(slot: number, command: RedisCommand): Promise<unknown> {
    if (!owners[slot]) await discover();
    let server = owners[slot];
    if (!server) throw new Error(`No node of the Redis cluster serves slot ${slot}.`);
    for (let redirects = 0, isAsking = false; ; redirects++) {
      try {
        return await server.send(command, isAsking);
      } catch (error) {
        const [, redirect, host, port] = REDIRECT.exec(reasonOf(error)) ?? [];
        if (!redirect || redirects === MOST_REDIRECTS) throw error;
        server = serverNamedBy(server, host, Number(port));
        isAsking = redirect === 'ASK';
        if (!isAsking) owners[slot] = server;
      }
    }
  }

  /** A frozen primary sends no redirect, so only asking the others shows its successor. */
  async function learnFromNext(): Promise<void> {
    const server = [...servers.values()][turn++ % servers.size];
    if (server) await learnFrom(server);
  }

  async function learnFrom(source: Server): Promise<void> {
    const replies = await source.inquire(['CLUSTER', 'INFO'], ['CLUSTER', 'SLOTS']);
    const [info, ranges] = replies as [Buffer, SlotRange[]];
    // A node that is cut off from the others still believes in the old layout.
    if (!info.includes('cluster_state:ok')) throw new Error('The cluster is down.');
    for (const [first, last, [host, port]] of ranges) {
      owners.fill(serverNamedBy(source, host?.toString(), port), first, last + 1);
    }
    for (const [name, server] of servers) {
      // A node that is taking over its first slot gets calls before it owns any.
      if (server.isBusy || seeds.includes(server) || owners.includes(server)) continue;
      servers.delete(name);
      server.close();
    }
  }

  /** A node leaves the host out to mean "the one you reached me by". */
  function serverNamedBy(source: Server, host: string | undefined, port: number): Server {
    return serverAt({ host: host && host !== '?' ? host : source.address.host, port });
  }

  function serverAt(address: ServerAddress): Server {
    if (isClosed) throw new Error('The store is closed.');
    const role = kind === 'single' && servers.size === 0 ? 'primary' : 'cluster node';
    const server = servers.get(nameOf(address)) ?? new Server(address, role, context);
    servers.set(nameOf(address), server);
    return server;
  }

  return {
    send,
    async primaries() {
      if (only) return [only];
      await discover();
      return [...new Set(owners)].filter((server) => server !== undefined);
    },
    close() {
      isClosed = true;
      clearInterval(poller);
      for (const server of servers.values()) server.close();
    },
  };
}

/** Callers share one round of questions. The first reply ends it, so a frozen server holds nothing up. */
function discovery<T>(
  { watchdog }: RedisContext,
  servers: readonly Server[],
  ask: (server: Server) => Promise<T>,
  problem: string,
): () => Promise<T> {
  let round: Promise<T> | undefined;
  const askAll = (): Promise<T> =>
    Promise.any(servers.map(ask)).catch((failure: unknown) => {
      throw new Error(`${problem}: ${reasonOf((failure as AggregateError).errors[0])}`);
    });
  return () => (round ??= watchdog.run(askAll).finally(() => (round = undefined)));
}

function poll(ask: () => Promise<unknown>): NodeJS.Timeout {
  return setInterval(() => void ask().catch(() => undefined), POLL_EVERY_MS).unref();
}

/** CRC-16/XMODEM, as the cluster specification has it. Our keys are ASCII and have no hash tag. */
function slotOf(key: string): number {
  let crc = 0;
  for (let index = 0; index < key.length; index++) {
    let byte = (crc >> 8) ^ key.charCodeAt(index);
    byte ^= byte >> 4;
    crc = ((crc << 8) ^ (byte << 12) ^ (byte << 5) ^ byte) & 0xffff;
  }
  return crc % SLOTS;
}
