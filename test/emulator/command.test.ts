import { runCli, startCli } from '../support/cli.js';
import { listen } from '../support/net.js';

test('it prints the settings to use, serves on loopback and stops on SIGTERM', async () => {
  const program = startCli(['emulator', '--port', '0']);
  const [, url] = await program.printed(/^LWA_ENDPOINT_URL=(http:\/\/127\.0\.0\.1:\d+)\n/m);
  expect(program.stdout).toMatch(/^LWA_CLIENT_ID=amzn1\.\S+\nLWA_CLIENT_SECRET=amzn1\.\S+$/m);
  expect(await (await fetch(url)).text()).toContain('Nobody is signed in');
  expect(await program.stop('SIGTERM')).toBe(0);
});

test('it takes credentials and several return URLs, and does not print a given secret', async () => {
  const flags =
    '--client-id mine --client-secret hush --return-url https://a.test/ --return-url https://b.test/';
  const program = startCli(['emulator', '--port', '0', ...flags.split(' ')]);
  const [, url] = await program.printed(/LWA_ENDPOINT_URL=(\S+)\n/);
  const statusFor = async (returnUrl) =>
    (
      await fetch(
        `${url}/ap/oa?client_id=mine&scope=profile&response_type=code&redirect_uri=${returnUrl}`,
        { redirect: 'manual' },
      )
    ).status;
  expect(
    await Promise.all(['https://a.test/', 'https://b.test/', 'http://localhost/'].map(statusFor)),
  ).toEqual([200, 200, 400]);
  const body = new URLSearchParams(
    'grant_type=refresh_token&refresh_token=x&client_id=mine&client_secret=hush',
  );
  const answer = await fetch(`${url}/auth/o2/token`, { method: 'POST', body });
  expect((await answer.json()).error).toBe('invalid_grant');
  expect(program.stdout).not.toContain('hush');
});

test('it takes --latency and --always-ask', async () => {
  const flags = '--port 0 --client-id mine --latency 150 --always-ask';
  const program = startCli(['emulator', ...flags.split(' ')]);
  const [, url, port] = await program.printed(/LWA_ENDPOINT_URL=(\S+:(\d+))\n/);
  const start = performance.now();
  const screen = await fetch(
    `${url}/ap/oa?client_id=mine&scope=profile&response_type=code&redirect_uri=http://localhost/`,
    { headers: { cookie: `emulator-customer-${port}=alice` } },
  );
  expect(performance.now() - start).toBeGreaterThan(140);
  expect(await screen.text()).toContain('Choose a test customer');
});

test('a port in use gets a clear message', async () => {
  const { port } = await listen();
  expect(await runCli(['emulator', '--port', String(port)])).toMatchObject({
    status: 1,
    stderr: `Port ${port} is in use. Stop the program that has it, or choose another with --port.\n`,
  });
});

test.each([
  [['--port', 'http'], '--port takes a number'],
  [['--port', '70000'], '--port takes a number'],
  [['--return-url', '/callback'], 'cannot be a return URL'],
  [['--latency', '400ms'], '--latency takes a number of milliseconds'],
  [['--prot', '1'], 'Usage: lwa-gateway emulator'],
])('%j is refused without a stack trace', async (args, message) => {
  const { status, stderr } = await runCli(['emulator', ...args]);
  expect(status).toBe(1);
  expect(stderr).toContain(message);
  expect(stderr).not.toMatch(/^\s+at /m);
});
