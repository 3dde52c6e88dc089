import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { readRows } from '../../src/features/connections/cli/rows.js';
import { SESSION_SECRET, startApp, startServe, testEmulator, tokenCalls } from '../support/app.js';
import { runCli, startCli } from '../support/cli.js';
import { codeBlocks } from '../support/docs.js';
import { eventually, listen, tempFolder } from '../support/net.js';
import { startRedis } from '../support/servers.js';

const ADS = 'advertising::campaign_management';
const HEADER = 'connector,owner,refreshToken,region,accountId';

/** Settings for a folder, with no gateway yet. `cli(words, input)` runs the bin with them. */
async function start(more = {}) {
  const [emulator, folder] = [await testEmulator(), tempFolder()];
  const settings = {
    ...emulator.options,
    baseUrl: 'http://127.0.0.1:3000',
    sessionSecret: SESSION_SECRET,
    store: join(folder, 'store'),
    connectors: { ads: { scope: ADS }, seller: { type: 'seller', ...emulator.sellerApp } },
    ...more,
  };
  writeFileSync(join(folder, 'gateway.json'), JSON.stringify(settings));
  const argsOf = (words) => ['connections', ...words.split(' '), '--config', 'gateway.json'];
  const begin = (words) => startCli(argsOf(words), { cwd: folder });
  async function cli(words, input?, env?) {
    const result = await runCli(argsOf(words), { cwd: folder, env, input });
    expect(result.stdout + result.stderr).not.toMatch(/Atz|[\w-]{100}/);
    return result;
  }
  const ads = (customer) =>
    emulator.issueRefreshToken({ customer, scope: `${ADS} profile:user_id` });
  const seller = (key) => emulator.issueRefreshToken({ seller: key });
  const gateway = async () => (await startApp(settings, { emulator })).auth;
  return { emulator, folder, cli, begin, ads, seller, gateway };
}

const jsonLines = (text) =>
  text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

test('16 tokens of another client are each named, and the rows after them go in', async () => {
  const { emulator, cli, seller } = await start();
  const rows = Array.from({ length: 24 }, (_, n) => `seller,team,${seller('acme')},na,A${n}`);
  emulator.fail('token', 'unauthorized_client', { times: 16 });
  const { status, stdout, stderr } = await cli('import -', [HEADER, ...rows].join('\n'));
  expect([status, stdout]).toEqual([2, 'Imported: 8. Already there: 0. Refused: 16.\n']);
  expect(stderr.match(/Line \d+: .*token \(unauthorized_client\)/g)).toHaveLength(16);
  expect(stderr).not.toContain('secret');
});

test('rows bring a label and metadata, also for a token that is in already', async () => {
  const { cli, seller } = await start();
  const [first, second] = ['A1', 'A2'].map((id) => `seller,team,${seller('acme')},na,${id}`);
  await cli('import -', `${HEADER}\n${first}`);
  const rows = [
    `${HEADER},Label,metadata`,
    `${first},"Müller, Söhne","{""crm"":""7""}"`,
    `${second},Nan,`,
    `${second},,crm=7`,
  ];
  const { stdout, stderr } = await cli('import -', rows.join('\n'));
  expect(stdout).toBe('Imported: 2. Already there: 0. Refused: 1.\n');
  expect(stderr).toMatch(/Line 4: metadata must be JSON/);
  const listed = jsonLines((await cli('list --json')).stdout);
  expect(listed.map(({ label, metadata }) => [label, metadata])).toEqual([
    ['Müller, Söhne', { crm: '7' }],
    ['Nan', undefined],
  ]);
});

test('imports the good rows of a file, names the bad ones, lists and deletes', async () => {
  const events = [];
  const receiver = await listen(async (req, res) => {
    events.push(JSON.parse(Buffer.concat(await req.toArray()).toString()).type);
    res.end();
  });
  const { emulator, folder, cli, ads, seller, gateway } = await start({
    webhookUrl: receiver.url,
    webhookSecret: `whsec_${Buffer.from(SESSION_SECRET).toString('base64')}`,
  });
  const withdrawn = seller('globex');
  emulator.withdrawSellerConsent('globex');
  const lines = [
    HEADER,
    `ads,team-7,${ads('bob')},eu,`,
    `seller,team-7,${withdrawn},na,A1`,
    `seller,"team-7,${seller('acme')},na,A2`,
    `${seller('acme')},team-7,seller,na,A3`,
    `seller,team-7,${seller('acme')},asia,A4`,
    `seller,,${seller('acme')},na,A5`,
    `seller,"Smith, Jones",${seller('sakura')},FE,A6`,
  ];
  writeFileSync(join(folder, 'tokens.csv'), lines.join('\r\n'));
  const result = await cli('import tokens.csv');
  expect(result).toMatchObject({
    status: 2,
    stdout: 'Imported: 2. Already there: 0. Refused: 5.\n',
  });
  expect(result.stderr.match(/^Line .*/gm)).toEqual(
    [
      /3: The provider refused/,
      /4: A quotation/,
      /5: connector holds a token/,
      /6: region must/,
      /7: It has no owner/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );

  const [shop] = jsonLines((await cli('list --json --connector seller')).stdout);
  expect(shop).toMatchObject({ owner: 'Smith, Jones', ownerIsUser: false, region: 'fe' });
  expect((await cli('list --owner team-7')).stdout).toMatch(
    new RegExp(`^con_\\S+  ads  active  eu  owner team-7  account ${emulator.customers[1].id}\n$`),
  );
  expect(await cli(`delete ${shop.id} ${withdrawn}`)).toMatchObject({
    status: 1,
    stdout: `Deleted ${shop.id}.\n`,
    stderr: expect.stringContaining('There is no connection'),
  });

  const { connections } = await gateway();
  const [only, ...others] = await connections.list();
  expect([await connections.accessToken(only.id), others]).toEqual([
    expect.stringMatching(/^Atza/),
    [],
  ]);
  await eventually(() =>
    expect(events.toSorted()).toEqual([
      'connection.created',
      'connection.created',
      'connection.deleted',
    ]),
  );
});

test('a repeated import offers no token twice, and leaves a newer consent alone', async () => {
  const { emulator, cli, seller, gateway } = await start();
  emulator.rotateRefreshTokens();
  const [first, second] = [seller('acme'), seller('globex')];
  const input = [
    ['A1', first],
    ['A1', first],
    ['A2', second],
  ]
    .map(([seller_id, refresh_token]) => JSON.stringify({ seller_id, refresh_token }))
    .join('\n');
  const words = 'import - --json --connector seller --owner amzn1.account.X --owner-is-user';
  const run = async () => jsonLines((await cli(words, input)).stdout).map(({ outcome }) => outcome);
  expect(await run()).toEqual(['imported', 'unchanged', 'imported']);
  expect(await run()).toEqual(['unchanged', 'unchanged', 'unchanged']);
  const offered = tokenCalls(emulator, 'refresh_token').map(({ params }) => params.refresh_token);
  expect(offered).toEqual([first, second]);
  expect(await (await gateway()).connections.list({ ownerIsUser: true })).toHaveLength(2);
});

test('stops in an outage, shows its progress, and the same command finishes the work', async () => {
  const { emulator, cli, seller } = await start();
  const rows = Array.from(
    { length: 20 },
    (_, index) => `seller,team,${seller('acme')},na,A${index}`,
  );
  const input = [HEADER, ...rows].join('\n');
  emulator.fail('token');
  const stopped = await cli('import -', input);
  expect(stopped).toMatchObject({
    status: 2,
    stdout: expect.stringContaining('Refused: 0. Left to try again: 20.'),
  });
  expect(stopped.stderr).toMatch(/Done \d+ of 20 rows[^]*Stopped before line 1[4-7]/);
  emulator.fail('token', 'server_error', { times: 2 });
  expect(await cli('import -', input)).toMatchObject({
    status: 0,
    stdout: 'Imported: 20. Already there: 0. Refused: 0.\n',
  });
});

test('at a signal the rows under way finish, and a second run offers no token twice', async () => {
  const { emulator, cli, begin, seller, gateway } = await start();
  emulator.rotateRefreshTokens();
  const tokens = Array.from({ length: 20 }, () => seller('acme'));
  const input = [HEADER, ...tokens.map((token, n) => `seller,team,${token},na,A${n}`), ''].join(
    '\n',
  );
  const gates = Array.from({ length: 8 }, () => emulator.hold('token'));
  const program = begin('import -');
  program.child.stdin.write(input);
  await Promise.all(gates.map((gate) => gate.arrived));
  program.child.kill('SIGINT');
  await program.printed(/Stopping/);
  program.child.kill('SIGINT');
  await program.printed(/Stopping[^]*Stopping/);
  for (const gate of gates) gate.release();
  expect(await program.exited).toBe(2);
  expect(program.stdout).toMatch(/^Imported: 8\..* Left to try again: the rest/);
  expect(await cli('import -', input)).toMatchObject({
    status: 0,
    stdout: 'Imported: 12. Already there: 8. Refused: 0.\n',
  });
  const offered = tokenCalls(emulator, 'refresh_token').map(({ params }) => params.refresh_token);
  expect(offered.toSorted()).toEqual(tokens.toSorted());
  const { connections } = await gateway();
  for (const { id } of await connections.list()) {
    expect((await connections.check(id)).status).toBe('active');
  }
});

test('a Redis that fills up costs no token, and a second run finishes the job', async () => {
  const redis = await startRedis();
  const { emulator, cli, seller } = await start({ store: redis.url });
  emulator.rotateRefreshTokens();
  const rows = Array.from({ length: 200 }, (_, n) => `seller,team,${seller('acme')},na,A${n}`);
  const input = [HEADER, ...rows].join('\n');
  await cli('import -', [HEADER, rows[0]].join('\n'));
  const used = Number(/used_memory:(\d+)/.exec(await redis.command('INFO', 'memory'))[1]);
  await redis.command('CONFIG', 'SET', 'maxmemory', String(used + 400_000));
  expect((await cli('import -', input)).stdout).toMatch(/^Imported: [1-9].*Refused: 0. Left to/);
  await redis.command('CONFIG', 'SET', 'maxmemory', '0');
  expect((await cli('import -', input)).status).toBe(0);
  expect(tokenCalls(emulator, 'refresh_token')).toHaveLength(200);
});

test.each(['csv', 'jsonl'])('reads a %s file that is larger than its heap', async (format) => {
  const { folder, cli, seller } = await start();
  const note = 'x'.repeat(20_000);
  const row = (owner, refreshToken) =>
    format === 'csv'
      ? `${owner},${refreshToken},${note}`
      : JSON.stringify({ owner, refreshToken, note });
  const lines = [
    ...Array(3000).fill(row('', 'a-token-with-no-owner')),
    row('team', seller('acme')),
  ];
  const header = format === 'csv' ? 'owner,refreshToken,note\n' : '';
  writeFileSync(join(folder, 'rows'), header + lines.join('\n'));
  const env = { NODE_OPTIONS: '--max-old-space-size=56' };
  expect((await cli('import rows --connector seller --ignore-unknown', '', env)).stdout).toBe(
    'Imported: 1. Already there: 0. Refused: 3000.\n',
  );
});

test('imports nothing from a file that is missing, has no rows or is damaged further down', async () => {
  const { folder, emulator, cli, seller } = await start();
  const good = `${HEADER}\nseller,team,${seller('acme')},na,A1\n`;
  writeFileSync(join(folder, 'cut.csv'), Buffer.from(`${good}M\xc3`, 'latin1'));
  for (const [file, reason] of [
    ['absent.csv', /^The file cannot be read \(ENOENT\)/],
    ['-', /^The input has a header and no rows/],
    ['cut.csv', /The input is not UTF-8 text, at line 3/],
  ]) {
    expect(await cli(`import ${file}`, HEADER)).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(reason),
    });
  }
  expect(tokenCalls(emulator, 'refresh_token')).toEqual([]);
});

test('changes nothing under the wrong secret, or with a flag that it would pass over', async () => {
  const { cli, seller } = await start();
  const input = (id) => `${HEADER}\nseller,team,${seller('acme')},na,${id}`;
  const [{ id }] = jsonLines((await cli('import - --json', input('A1'))).stdout);
  const wrong = { LWA_SESSION_SECRET: `another-${SESSION_SECRET}` };
  expect(await cli('import -', input('A2'), wrong)).toMatchObject({ status: 1, stdout: '' });
  expect((await cli(`delete ${id} --owner other`)).stderr).toBe('delete does not take --owner.\n');
  expect((await cli('list --connector sellers')).stderr).toMatch(/must be one of: ads, seller/);
  expect(jsonLines((await cli('list --json')).stdout)).toMatchObject([{ id }]);
});

test('under other settings than the service’s, it changes nothing without --force', async () => {
  const { cli, seller, emulator, folder } = await start();
  const input = (id) => `${HEADER}\nseller,team,${seller('acme')},na,${id}`;
  expect((await cli('import -', input('A1'))).status).toBe(0);
  const service = await startServe(
    { LWA_BASE_URL: 'http://127.0.0.1:3000' },
    { emulator, cwd: folder, args: ['--config', 'gateway.json'] },
  );
  await service.program.stop('SIGTERM');
  const moved = { LWA_COOKIE_NAME: 'other' };
  expect((await cli('import -', input('A2'), moved)).stderr).toMatch(
    /Nothing was changed.*--force/,
  );
  expect((await cli('import - --force', input('A2'), moved)).status).toBe(0);
  expect(jsonLines((await cli('list --json')).stdout)).toHaveLength(2);
});

describe('an import file', () => {
  /** A byte at a time, so that every character and line ending is cut in two. */
  function read(text, ignoresUnknown = false) {
    const bytes = Readable.from([...Buffer.from(text)].map((byte) => Buffer.of(byte)));
    return Readable.from(readRows(bytes, ignoresUnknown)).toArray();
  }
  const fields = { owner: '7', refreshToken: 'Atzr|x', region: 'eu' };

  test.each([
    ['a BOM and CRLF', '\uFEFFowner,refreshToken,region\r\n7,Atzr|x,eu\r\n', 2],
    [
      'semicolons under a title',
      'sep=;\nTokens, 2027\n\nOwner;Refresh token;Region\n7;Atzr|x;EU',
      5,
    ],
    [
      'tabs, and an empty first cell',
      'accountId\towner\trefresh_token\tregion\n\t7\tAtzr|x\teu',
      2,
    ],
    ['padding and empty rows', 'owner, refreshToken, region,\n,,,\n\n"7" , "Atzr|x", eu,\n', 4],
    ['a repeated header', 'owner,refreshToken,region\nowner,refreshToken,region\n7,Atzr|x,eu', 3],
    ['CR alone', 'owner,refreshToken,region\r7,Atzr|x,eu\r', 2],
    ['a NULL', 'owner,refreshToken,region,accountId\n7,Atzr|x,eu,NULL', 2],
    ['JSON', '\n{"owner":7,"refresh_token":"Atzr|x","region":"eu","accountId":null}\r\n\n', 2],
    [
      'JSON with its token in the middle',
      '{"owner":"7", "refreshToken": "Atzr|x", "region":"eu"}',
      1,
    ],
  ])('may have %s', async (_what, text, line) => {
    expect(await read(text)).toEqual([{ line, fields }]);
  });

  test('has its lines counted through a cell of several lines', async () => {
    const text = 'note,refreshToken\r\n"one\r\ntwo",a\r\n"open,b\r\n"three",c\r\n,d,e\r\n';
    expect(await read(text, true)).toEqual([
      { line: 2, fields: { refreshToken: 'a' } },
      { line: 4, problem: expect.stringContaining('quotation mark') },
      { line: 5, fields: { refreshToken: 'c' } },
      { line: 6, problem: expect.stringContaining('3 values') },
    ]);
  });

  test('never pairs one row’s owner with another’s token across stray quotation marks', async () => {
    const text = 'owner,note,refreshToken\na,",Atzr|a\nb,,Atzr|b\nc,",Atzr|c\nd,,Atzr|d';
    expect(await read(text, true)).toEqual([
      { line: 2, problem: expect.stringContaining('quotation mark') },
      { line: 3, fields: { owner: 'b', refreshToken: 'Atzr|b' } },
      { line: 4, problem: expect.stringContaining('quotation mark') },
      { line: 5, fields: { owner: 'd', refreshToken: 'Atzr|d' } },
    ]);
  });

  test('loses one row to a quotation mark that is never closed, however much follows', async () => {
    const rows = await read(`owner,refreshToken\n"a,x\n${'Möller,x\n'.repeat(150)}`);
    expect(rows.map((row) => row.fields?.owner)).toEqual([undefined, ...Array(150).fill('Möller')]);
  });

  test('may name an owner Nan, who is not NaN', async () => {
    const rows = await read('owner,refreshToken\nNan,a\nNaN,b\nnan,c');
    expect(rows.map((row) => row.fields.owner)).toEqual(['Nan', undefined, undefined]);
  });

  test.each([
    ['owner,refreshToken\n1.23457E+15,Atzr|x', 'rounded'],
    ['owner,refreshToken,region\n7,Atzr|x', '2 values'],
    ['{"refreshToken":"Atzr|x"', 'not a JSON object'],
    ['{"Atzr|x":"7"}', 'A key is none of'],
    ['{"regoin":"eu"}', 'The key "regoin"'],
    ['{"sellerId":"A1","accountId":"A2"}', 'accountId twice'],
  ])('loses the row of %j', async (text, message) => {
    const [{ problem }] = await read(text);
    expect(problem).toContain(message);
    expect(problem).not.toContain('Atzr');
  });

  test.each([
    [' \n', 'is empty'],
    ['ads,7,Atzr|x', 'no header'],
    ['[{"owner":"7"}]', 'JSON array'],
    ['refreshToken,regoin\nAtzr|x,eu', 'The column "regoin"'],
    ['refreshToken,Refresh Token', 'Two columns'],
    [Buffer.from('\uFEFFrefreshToken', 'utf16le'), 'not UTF-8'],
  ])('is refused whole if it is %j', async (text, message) => {
    await expect(read(text)).rejects.toThrow(message);
  });

  test("may be the manual's", async () => {
    expect(await read(codeBlocks('docs/connections.md', 'csv')[0])).toMatchObject([
      { fields: { connector: 'ads', region: 'eu' } },
      { fields: { connector: 'seller', accountId: 'A2EXAMPLE34567' } },
    ]);
  });
});
