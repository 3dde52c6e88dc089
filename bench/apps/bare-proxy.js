// The least that a proxy in Node can do: it checks nothing, and relays by undici's cheapest call.
// Arguments: the upstream's URL and, to read one key for each call, that of Redis.
import { createServer } from 'node:http';
import { Pool } from 'undici';

const [upstream, redisUrl] = process.argv.slice(2);
const pool = new Pool(upstream);
const redis =
  redisUrl &&
  (await import('@redis/client')).createClient({
    url: redisUrl,
    RESP: 2,
    commandOptions: { timeout: 0 },
  });
if (redis) await (await redis.connect()).set('session', 'x'.repeat(1500));

function relay({ method, url: path, headers }, res) {
  pool.dispatch(
    { method, path, headers },
    {
      onRequestStart: () => undefined,
      onResponseStart: (_, status, given) => void res.writeHead(status, given),
      onResponseData: (_, chunk) => void res.write(chunk),
      onResponseEnd: () => void res.end(),
      onResponseError: () => void res.destroy(),
    },
  );
}

createServer(async (req, res) => {
  if (redis) await redis.sendCommand(['GET', 'session']);
  relay(req, res);
}).listen(process.env.PORT, '127.0.0.1');
