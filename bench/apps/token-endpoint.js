// A token endpoint that refreshes any token after LATENCY ms, and costs next to nothing itself.
// GET tells how many refreshes it has had since the last GET, and the most that it had at once.
import { randomBytes } from 'node:crypto';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';

let [calls, open, most] = [0, 0, 0];

createServer({ keepAliveTimeout: 600_000 }, async (req, res) => {
  res.setHeader('content-type', 'application/json');
  if (req.method === 'GET') {
    res.end(JSON.stringify({ calls, most }));
    [calls, most] = [0, 0];
    return;
  }
  calls++;
  most = Math.max(most, ++open);
  req.resume();
  await sleep(Number(process.env.LATENCY));
  open--;
  const token = `Atza|${randomBytes(375).toString('base64url')}`;
  res.end(JSON.stringify({ access_token: token, token_type: 'bearer', expires_in: 3600 }));
}).listen(process.env.PORT, '127.0.0.1');
