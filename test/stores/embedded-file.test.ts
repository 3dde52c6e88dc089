import { randomBytes } from 'node:crypto';
import {
  copyFileSync,
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { open as openLmdb } from 'lmdb';
import { backUpFolder, verifyFolder } from '../../src/stores/lmdb/backup.js';
import { DAY, startServe } from '../support/app.js';
import { BIN, runCli, startProgram } from '../support/cli.js';
import { codeBlocks } from '../support/docs.js';
import { storeFixture } from '../support/fixtures.js';
import { send } from '../support/http-browser.js';
import { eventually, tempFolder } from '../support/net.js';
import { times } from '../support/times.js';
import { add, diagnose, entry, listKeys, newName, open, startScript, textOf } from './support.js';

const PAGE = 16_384;
const dataOf = (folder) => join(folder, 'lwa-store.mdb');

describe('a damaged file', () => {
  const [tag, values] = [newName(), new Map()];
  let sound;
  beforeAll(async () => {
    const folder = tempFolder();
    const { store } = open(folder);
    for (const bytes of [1800, 300, 40_000]) {
      await times(bytes > PAGE ? 3 : 150, async () => {
        const value = randomBytes(bytes / 2).toString('hex');
        values.set(await add(store, value, [tag], 3_600_000), value);
      });
    }
    await store.close();
    sound = readFileSync(dataOf(folder));
  });
  const folderWith = (bytes) => {
    const folder = tempFolder();
    writeFileSync(dataOf(folder), bytes);
    return folder;
  };
  const zeroed = (start, length) => Buffer.from(sound).fill(0, start, start + length);

  test.each([
    ['cut inside its header', () => sound.subarray(0, 5000)],
    ['cut after its header', () => sound.subarray(0, 2 * PAGE)],
    ['cut in half', () => sound.subarray(0, sound.length / 2)],
    ['zeroed at its first header', () => zeroed(0, 4096)],
    ['zeroed at its second header', () => zeroed(PAGE, 4096)],
    ['zeroed in the middle', () => zeroed(sound.length / 4, sound.length / 2)],
  ])('%s is refused with its name and the fix, and left alone', async (_how, damage) => {
    const folder = folderWith(damage());
    const { store, log } = open(folder);
    await expect(store.get(newName())).rejects.toThrow(`${dataOf(folder)} is damaged`);
    await expect(add(store)).rejects.toThrow('is damaged');
    expect(log).toMatchObject([{ event: 'store_down', reason: expect.stringMatching(/a backup/) }]);
    expect(await diagnose(folder)).toMatch(/^fail: .*lwa-store.mdb is damaged.*=> .*a backup/);
    await expect(backUpFolder(folder, join(tempFolder(), 'copy'))).rejects.toThrow('is damaged');
    expect(readFileSync(dataOf(folder)).equals(damage())).toBe(true);
  });

  test('whichever disk block is zeroed, the full check fails or every record is intact', async () => {
    let found = 0;
    for (let start = 0; start < sound.length; start += 13 * 4096) {
      const folder = folderWith(zeroed(start, 4096));
      const error = await verifyFolder(folder).catch((failure) => failure);
      if (error) {
        expect(error.message).toContain('is damaged');
        found++;
        continue;
      }
      const { store } = open(folder);
      const keys = await listKeys(store, tag);
      const read = await times(keys.length, async (i) => [
        keys[i],
        textOf(await store.get(keys[i])),
      ]);
      expect(read.filter(([key, text]) => values.get(key) === text)).toHaveLength(values.size);
      await store.close();
    }
    expect(found).toBeGreaterThan(3);
  });

  test('a large file opens when sound, and not when its inner pages are zeroed', async () => {
    const [whole, broken] = [sound, zeroed(2 * PAGE, sound.length - 2 * PAGE)].map(folderWith);
    for (const folder of [whole, broken]) truncateSync(dataOf(folder), 200 * 1024 * 1024);
    expect(await listKeys(open(whole).store, tag)).toHaveLength(values.size);
    await expect(open(broken).store.get(newName())).rejects.toThrow('is damaged');
  });

  test('one that was cut to nothing is refused, and not taken for a new store', async () => {
    const folder = tempFolder();
    const first = open(folder).store;
    const key = await add(first);
    await first.close();
    truncateSync(dataOf(folder));
    await expect(open(folder).store.get(key)).rejects.toThrow(/is damaged: it is empty.*a backup/);
    expect(statSync(dataOf(folder)).size).toBe(0);
  });

  test('one of no bytes fails doctor, which leaves it so', async () => {
    const folder = folderWith('');
    expect(await diagnose(folder)).toMatch(/^fail: .*empty lwa-store.mdb/);
    expect(statSync(dataOf(folder)).size).toBe(0);
  });
});

test('a store that another process keeps rewriting is never taken for damaged, nor is its backup', async () => {
  const [folder, tag] = [tempFolder(), newName()];
  const writer = startScript(
    folder,
    `const fresh = () => ({ value: randomBytes(Math.random() < 0.1 ? 30000 : 1500), tags: ['${tag}'], ttl: 600000, durable: true });
     const keys = Array.from({ length: 300 }, newName);
     await Promise.all(keys.map((key) => store.create(key, fresh())));
     console.log('writing');
     for (let turn = 0; ; turn += 10) await Promise.all(keys.slice(turn % 300, turn % 300 + 10).map(
       async (key) => store.update(key, (await store.get(key)).version, fresh())));`,
  );
  await writer.printed(/writing/);
  for (let round = 0; round < 5; round++) {
    const copy = join(tempFolder(), 'copy');
    await backUpFolder(folder, copy);
    expect(await listKeys(open(copy).store, tag)).toHaveLength(300);
  }
  expect([writer.child.exitCode, writer.stderr]).toEqual([null, '']);
});

describe('while the store is open', () => {
  const replace = (path, from) => (
    copyFileSync(from, `${path}.new`),
    renameSync(`${path}.new`, path)
  );

  test.each([
    ['its folder is deleted', 'deleted', (folder) => rmSync(folder, { recursive: true })],
    ['its file is replaced', 'replaced', (folder, old) => replace(dataOf(folder), old)],
    ['its lock file is deleted', 'deleted', (folder) => rmSync(`${dataOf(folder)}-lock`)],
    [
      'another lock file is deleted',
      'deleted',
      (folder) => rmSync(`${dataOf(folder)}-opening-lock`),
    ],
    ['its file is emptied', 'overwritten', (folder) => truncateSync(dataOf(folder))],
    [
      'an older copy is written over its file',
      'overwritten',
      (folder, old) => writeFileSync(dataOf(folder), readFileSync(old), { flag: 'r+' }),
    ],
  ])('and %s, the log says so unasked, and every call fails', async (_how, word, change) => {
    const [folder, old] = [tempFolder(), join(tempFolder(), 'old')];
    const { store, log } = open(folder);
    const key = await add(store);
    copyFileSync(dataOf(folder), old);
    await add(store);
    change(folder, old);
    await eventually(() =>
      expect(log).toMatchObject([
        {
          event: 'store_down',
          reason: expect.stringMatching(`lwa-store.mdb.* was ${word}.*Restart`),
        },
      ]),
    );
    await expect(store.get(key)).rejects.toThrow(word);
    await expect(add(store)).rejects.toThrow(word);
  });

  test('and its folder is moved away, the very next read fails, until it is moved back', async () => {
    const folder = join(tempFolder(), 'store');
    const { store, events } = open(folder);
    const key = await add(store, 'kept');
    renameSync(folder, `${folder}.away`);
    await expect(store.get(key)).rejects.toThrow('deleted or moved');
    renameSync(`${folder}.away`, folder);
    expect(textOf(await store.get(key))).toBe('kept');
    expect(events()).toEqual(['store_down', 'store_up']);
  });
});

test('serve stops honouring cookies when its store is replaced, and doctor says why', async () => {
  const folder = join(tempFolder(), 'store');
  const gateway = await startServe({ LWA_STORE: folder });
  const browser = await gateway.signedIn();
  renameSync(folder, `${folder}.old`);
  cpSync(`${folder}.old`, folder, { recursive: true });
  expect((await browser.fetch('/auth/session')).status).toBe(503);
  expect((await send(`${gateway.url}/readyz`)).status).toBe(503);
  await gateway.program.printed(/store_down.*lwa-store.mdb was replaced/);
  await eventually(() => expect(readdirSync(folder)).toContain('lwa-store.mdb-replaced'));
  expect(await diagnose(folder)).toMatch(/^fail: .*was replaced while a gateway.*=> Restart/);
  const revoked = await runCli(['sessions', 'revoke', '--all'], { env: gateway.env });
  expect([revoked.status, revoked.stderr]).toEqual([1, expect.stringContaining('was replaced')]);

  await gateway.program.stop('SIGTERM');
  expect(await diagnose(folder)).toMatch(/^ok: /);
});

test('a backup copied into a volume, beside the store in use, counts as a replacement', async () => {
  const [volume, backup] = [tempFolder(), join(tempFolder(), 'backup')];
  mkdirSync(join(volume, 'lost+found'));
  const { store } = open(volume);
  const key = newName();
  await store.create(key, { ...entry('kept'), durable: true });
  await backUpFolder(volume, backup);
  cpSync(backup, volume, { recursive: true });
  await eventually(() => expect(store.get(key)).rejects.toThrow('was replaced by'));
  await eventually(async () => expect(await diagnose(volume)).toMatch(/^fail: .*was replaced/));

  await store.close();
  expect(textOf(await open(volume).store.get(key))).toBe('kept');
});

describe('lwa-gateway backup', () => {
  const BANNED = 'amzn1.account.BANNED';
  function recordsIn(folder) {
    const root = openLmdb({ path: dataOf(folder), noSubdir: true });
    const records = root.openDB('records', { encoding: 'binary', useVersions: true });
    const found = [...records.getRange()];
    void root.close();
    return found.map(({ value }) => ({
      isDurable: value[0] === 0xff,
      tags: value[6],
      ending: value.subarray(-32),
    }));
  }

  test("the manual's steps back up a running gateway, and restore its store", async () => {
    const cwd = tempFolder();
    const gateway = await startServe({}, { cwd });
    const { env, emulator } = gateway;
    const blocks = codeBlocks('docs/runbooks.md', 'sh').filter((code) => code.includes('monday'));
    const [backUp, restore] = blocks.map((code) => code.trim().split('\n'));
    const follow = async (lines) => {
      const bin = `'${process.execPath}' '${BIN}'`;
      const script = lines.join('\n').replaceAll('npx lwa-gateway', bin);
      const shell = startProgram('sh', ['-ec', script], { cwd, env });
      expect([await shell.exited, shell.stderr]).toEqual([0, '']);
    };

    const browser = await gateway.signedIn();
    await follow([`npx lwa-gateway users update ${BANNED} --ban`]);
    await follow(backUp);
    const copy = join(cwd, 'backups/monday');
    expect([copy, dataOf(copy)].map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o600]);
    await gateway.program.stop('SIGTERM');
    truncateSync(dataOf(join(cwd, '.lwa-gateway')), 2 * PAGE);

    await follow(restore);
    await startServe(env, { cwd, emulator });
    expect(await browser.session()).toEqual({ authenticated: false });
    expect((await runCli(['users', 'get', BANNED], { cwd, env })).stdout).toMatch(
      `${BANNED}  banned`,
    );
  });

  test('holds no byte of a session, even of one that lasts ten years or has ended', async () => {
    const [store, copy] = [tempFolder(), join(tempFolder(), 'copy')];
    const limits = { LWA_SESSION_IDLE: '3650d', LWA_SESSION_MAX_AGE: '3650d' };
    const gateway = await startServe({ LWA_STORE: store, ...limits });
    const [, ended] = [await gateway.signedIn(), await gateway.signedIn()];
    const written = recordsIn(store).filter(({ tags, isDurable }) => tags > 1 && !isDurable);
    expect(written.length).toBeGreaterThanOrEqual(2);
    await ended.fetch('/auth/logout', { method: 'POST', headers: { origin: gateway.url } });
    expect((await runCli(['backup', copy], { env: gateway.env })).status).toBe(0);
    const [source, backup] = [store, copy].map((folder) => readFileSync(dataOf(folder)));
    expect(written.filter(({ ending }) => source.includes(ending))).not.toEqual([]);
    expect(written.filter(({ ending }) => backup.includes(ending))).toEqual([]);
  });

  test("holds every namespace's durable records, and those of the last release", async () => {
    const fixture = storeFixture('7f6351d');
    const [folder, copy, tag] = [fixture.folder(), join(tempFolder(), 'copy'), newName()];
    const { store } = open(folder);
    const others = await times(4500, newName);
    await times(others.length, (i) =>
      store.create(others[i], { ...entry(others[i], [tag]), durable: true }),
    );
    const { durableKeys, madeAt } = fixture.json('expected.json');
    // Every record of the fixture was given a hundred years more.
    const later = jest.spyOn(Date, 'now').mockReturnValue(madeAt + 100 * 365 * DAY);
    await backUpFolder(folder, copy).finally(() => later.mockRestore());

    const restored = open(copy).store;
    const kept = [...durableKeys, ...others];
    const valuesIn = (from) =>
      times(kept.length, async (i) => (await from.get(kept[i])).value.toString('hex'));
    expect(await valuesIn(restored)).toEqual(await valuesIn(store));
    expect(await listKeys(restored, tag)).toEqual(others.sort());
    expect(recordsIn(copy)).toHaveLength(kept.length);
  });

  test('overwrites nothing, and makes no backup of a store that is not there', async () => {
    const [cwd, store] = [tempFolder(), tempFolder()];
    await add(open(store).store);
    mkdirSync(join(cwd, 'taken'));
    const env = {
      LWA_CLIENT_ID: 'amzn1.application-oa2-client.test',
      LWA_CLIENT_SECRET: 'secret',
      LWA_BASE_URL: 'http://localhost:3000',
      LWA_SESSION_SECRET: newName(),
    };
    for (const [LWA_STORE, name, message] of [
      [store, 'taken', 'exists already'],
      [join(cwd, 'absent'), 'new', 'There is no store'],
      ['memory:', 'new', 'not a folder'],
    ]) {
      const { status, stderr } = await runCli(['backup', name], {
        cwd,
        env: { ...env, LWA_STORE },
      });
      expect([status, stderr]).toEqual([1, expect.stringContaining(message)]);
    }
    expect(readdirSync(cwd, { recursive: true })).toEqual(['taken']);
  });
});
