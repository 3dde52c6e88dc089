import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { open as openLmdb } from 'lmdb';
import { mountDisk } from '../support/disk.js';
import { tempFolder } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { times } from '../support/times.js';
import {
  add,
  entry,
  listKeys,
  newName,
  open,
  scriptCommand,
  startScript,
  textOf,
} from './support.js';

const modeOf = (path) => (statSync(path).mode & 0o777).toString(8);
const sizeOf = (folder) => statSync(join(folder, 'lwa-store.mdb')).size;

describeWith(['git'], "the embedded store's folder", () => {
  const seenByGit = (cwd) =>
    String(execFileSync('git', ['status', '--porcelain', '-uall'], { cwd }));

  test.each(['new', 'empty'])('is private and hidden from git when it was %s', async (state) => {
    const project = tempFolder();
    execFileSync('git', ['init', '-q'], { cwd: project });
    const folder = join(project, 'var', 'sessions.db');
    if (state === 'empty') mkdirSync(folder, { recursive: true, mode: 0o755 });
    await add(open(folder).store);
    expect(modeOf(folder)).toBe('700');
    const modes = readdirSync(folder).map((name) => modeOf(join(folder, name)));
    expect(new Set(modes)).toEqual(new Set(['600']));
    expect(seenByGit(project)).toBe('');
  });

  test('goes inside a folder that holds other things, which stays as it was', async () => {
    const project = join(tempFolder(), 'project');
    mkdirSync(project, { mode: 0o755 });
    const mode = modeOf(project);
    execFileSync('git', ['init', '-q'], { cwd: project });
    writeFileSync(join(project, '.gitignore'), 'dist\n');
    writeFileSync(join(project, 'app.js'), '');
    const key = await add(open(project).store, 'kept');
    expect([modeOf(project), modeOf(join(project, '.lwa-gateway'))]).toEqual([mode, '700']);
    expect(seenByGit(project)).toBe('?? .gitignore\n?? app.js\n');
    expect(readFileSync(join(project, '.gitignore'), 'utf8')).toBe('dist\n');

    for (const name of ['.git', '.gitignore', 'app.js'])
      rmSync(join(project, name), { recursive: true });
    expect(textOf(await open(project).store.get(key))).toBe('kept');
  });
});

test('a data file that is not a store is reported and left alone', async () => {
  const folder = tempFolder();
  writeFileSync(join(folder, 'lwa-store.mdb'), 'x'.repeat(50_000));
  const { store, events } = open(folder);
  await expect(store.get(newName())).rejects.toThrow('not an LMDB file');
  await expect(add(store)).rejects.toThrow('not an LMDB file');
  expect(events()).toEqual(['store_down']);
  expect(sizeOf(folder)).toBe(50_000);
});

test('stores in one process share a folder, and closing one leaves the others working', async () => {
  const folder = tempFolder();
  const { store } = open(folder);
  for (let round = 0; round < 10; round++) {
    const writing = times(20, () => add(store, 'first'));
    const other = open(folder).store;
    const key = await add(other, 'second');
    expect(textOf(await store.get(key))).toBe('second');
    const last = add(other).catch((error) => error.message);
    await other.close();
    await last;
    await expect(other.get(key)).rejects.toThrow('closed');
    expect(textOf(await store.get((await writing)[0]))).toBe('first');
  }
});

test("works in a process that has already imported lmdb's other build", async () => {
  const script = startScript(
    'memory:',
    `(await import('${process.cwd()}/node_modules/lmdb/node-index.js')).open({ path: '${tempFolder()}' });
     const [embedded, key] = [openStore('${tempFolder()}', console), newName()];
     await embedded.create(key, entry());
     console.log(await embedded.delete(key, (await embedded.get(key)).version));`,
  );
  expect([await script.exited, script.stdout]).toEqual([0, 'true\n']);
});

test('the very next read sees what another process wrote, within one tick', async () => {
  const folder = tempFolder();
  const { store } = open(folder);
  const tag = newName();
  const key = await add(store, 'signed in', [tag]);
  const [command, ...args] = scriptCommand(
    folder,
    `await store.delete('${key}', (await store.get('${key}')).version);`,
  );
  expect(textOf(await store.get(key))).toBe('signed in');
  expect(spawnSync(command, args).status).toBe(0);
  expect(await store.get(key)).toBeUndefined();
  expect(await listKeys(store, tag)).toEqual([]);
});

describeWith(['strace'], 'a process that opens the file', () => {
  test('loses no other’s commit', async () => {
    const [folder, key] = [join(tempFolder(), 'store'), newName()];
    const { store } = open(folder);
    await store.create(key, entry('0'));
    const reopening = `
    await store.close();
    for (let count = 0; count < 20; count++) {
      const again = openStore(${JSON.stringify(folder)}, { info: note, warn: note, error: note });
      await again.get('${key}');
      await again.close();
      await new Promise((resolve) => setTimeout(resolve, 30));
    }`;
    // LMDB maps the file between reading the last transaction's id and publishing it.
    const slowly = [
      'strace',
      '-qq',
      '-P',
      join(folder, 'lwa-store.mdb'),
      '--inject=mmap:delay_enter=20000',
    ];
    const scripts = await times(2, () => startScript(folder, reopening, slowly));
    let statuses;
    void Promise.all(scripts.map(({ exited }) => exited)).then((all) => (statuses = all));
    for (let count = 0; !statuses; count++) {
      const record = await store.get(key);
      expect(textOf(record)).toBe(String(count));
      expect(await store.update(key, record.version, entry(String(count + 1)))).toBe(true);
    }
    expect(statuses).toEqual([0, 0]);
  });
});

describeWith(['python3'], 'a file that is opened just as its last user closes it', () => {
  test.each(['-lock', '-opening-lock'])('asks for a restart, and is whole (%s)', async (lock) => {
    const [folder, key] = [tempFolder(), newName()];
    await startScript(folder, `await store.create('${key}', entry('kept'));`).exited;
    const read = `console.log(await store.get('${key}').then(({ value }) => \`\${value}\`, String));`;
    // While another process has this lock, LMDB takes the mutexes that it finds.
    const holder = `import fcntl, subprocess, sys
file = open(sys.argv[1], 'r+')
fcntl.lockf(file, fcntl.LOCK_SH, 1)
subprocess.run(sys.argv[2:])`;
    const held = ['python3', '-c', holder, join(folder, `lwa-store.mdb${lock}`)];
    const refused = startScript(folder, read, held);
    await refused.exited;
    expect(refused.stdout).toMatch(/closed just as this one opened it\. Restart every process/);
    expect(textOf(await open(folder).store.get(key))).toBe('kept');
  });
});

test('no process opens the file while another is stalled in a commit, until that one is killed', async () => {
  const [folder, key] = [tempFolder(), newName()];
  const stalled = startScript(
    folder,
    `await store.create('${key}', entry('kept'));
     const tags = Object.assign([newName()], {
       // The store looks at the tags while it fills the transaction.
       [Symbol.iterator]() {
         console.log('stalled');
         Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
       },
     });
     await store.create(newName(), entry('never', tags));`,
  );
  await stalled.printed(/stalled/);
  let now = performance.now();
  const hurried = jest.spyOn(performance, 'now').mockImplementation(() => (now += 500));
  const refusal = await open(folder).store.get(key).catch(String);
  hurried.mockRestore();
  expect(refusal).toContain(`process ${stalled.child.pid} is stalled in a write`);
  await stalled.stop('SIGKILL');
  expect(textOf(await open(folder).store.get(key))).toBe('kept');
});

test('processes that start together and race for one record lose no update', async () => {
  const [folder, key] = [join(tempFolder(), 'store'), newName()];
  const source = `
    await store.create('${key}', entry('0'));
    for (let done = 0; done < 100; ) {
      await store.create(newName(), entry('x'.repeat(20000)));
      const { value, version } = await store.get('${key}');
      if (await store.update('${key}', version, entry(String(Number(value) + 1)))) done++;
    }`;
  const scripts = await times(3, () => startScript(folder, source));
  for (const script of scripts) expect([await script.exited, script.stderr]).toEqual([0, '']);
  expect(textOf(await open(folder).store.get(key))).toBe('300');
});

test('every acknowledged write survives kill -9, and the other processes carry on', async () => {
  const [folder, tag] = [tempFolder(), newName()];
  const acknowledged = [];
  let survivor;
  for (let round = 0; round < 4; round++) {
    const script = startScript(
      folder,
      `for (let writer = 0; writer < 8; writer++) (async () => {
         for (let key; await store.create((key = newName()), entry(key, ['${tag}'])); ) console.log(key);
       })();`,
    );
    await script.printed(/(.{43}\n){50}/);
    await script.stop('SIGKILL');
    acknowledged.push(...script.stdout.match(/^.{43}$/gm));
    // The first rounds reopen a file that nobody has open.
    if (round >= 1) await add((survivor ??= open(folder).store));
  }
  const listed = new Set(await listKeys(survivor, tag));
  expect(acknowledged.filter((key) => !listed.has(key))).toEqual([]);
  for (const key of acknowledged) expect(textOf(await survivor.get(key))).toBe(key);
});

test('expired records are swept with their index entries, and live ones stay', async () => {
  const [folder, tag] = [tempFolder(), newName()];
  const writer = open(folder).store;
  const renewed = await add(writer, 'short', [tag], 5000);
  await writer.update(renewed, (await writer.get(renewed)).version, entry('long', [tag]));
  await times(450, () => add(writer, 'brief', [tag, newName()], 1));
  await writer.close();

  const { store } = open(folder);
  const script = startScript(
    'memory:',
    `const lmdb = (await import('node:module')).createRequire('${process.cwd()}/')('lmdb');
     const root = lmdb.open({ path: '${folder}/lwa-store.mdb', overlappingSync: false });
     const tables = ['records', 'tags', 'expiry'].map((name) => root.openDB(name));
     setInterval(() => console.log(tables.map((table) => table.getStats().entryCount).join()), 50);`,
  );
  await script.printed(/^1,1,1$/m);
  expect(await listKeys(store, tag)).toEqual([renewed]);
});

test('writes that come turn after turn share one commit', async () => {
  const folder = tempFolder();
  const { store } = open(folder);
  await add(store);
  const root = openLmdb({ path: join(folder, 'lwa-store.mdb'), overlappingSync: false });
  const before = root.getStats().lastTxnId;
  const stopped = jest.spyOn(performance, 'now').mockReturnValue(performance.now());
  const writes = [];
  await new Promise((done) => {
    const turn = () => {
      if (writes.length === 49) done();
      else setImmediate(turn);
      writes.push(add(store));
    };
    turn();
  });
  await Promise.all(writes).finally(() => stopped.mockRestore());
  expect(root.getStats().lastTxnId - before).toBe(1);
  await root.close();
});

test('an open store does not keep an idle process alive', async () => {
  for (const location of [tempFolder(), 'memory:']) {
    const script = startScript(location, 'console.log(await store.create(newName(), entry()))');
    expect([await script.exited, script.stdout]).toEqual([0, 'true\n']);
  }
});

describeWith(['prlimit'], 'the embedded store on a full disk', () => {
  /** A real small disk where this user may mount one, and otherwise a limit on the size of files. */
  function smallDisk() {
    const disk = mountDisk('2m');
    return disk ? { ...disk, wrapper: [], free: () => disk.resize('50m') } : limitedFiles();
  }
  function limitedFiles() {
    return {
      folder: tempFolder(),
      wrapper: ['prlimit', '--fsize=2000000:unlimited'],
      free: (pid) => execFileSync('prlimit', [`--pid=${pid}`, '--fsize=unlimited']),
    };
  }

  test.each([
    ['the disk is full', smallDisk],
    ['the file may not grow', limitedFiles],
  ])('when %s, writes reject, reads go on, and it recovers', async (_when, makeDisk) => {
    const { folder, wrapper, free } = makeDisk();
    const script = startScript(
      folder,
      `const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
       const [tag, kept, refused] = [newName(), [], []];
       const write = (key = newName()) => store.create(key, entry('x'.repeat(2000), [tag])).then(
         (wrote) => (wrote ? kept.push(key) : console.log('wrongly exists')),
         (error) => void refused.push([key, error.message]),
       );
       for (let failures = 0; failures < 4; ) {
         const outcomes = await Promise.all(Array.from({ length: 20 }, () => write()));
         if (outcomes.includes(undefined)) failures++, await sleep(550);
       }
       const present = async (from, keys) => (await Promise.all(keys.map((key) => from.get(key)))).filter(Boolean).length;
       const reopened = openStore('${folder}', { error() {} });
       console.log(JSON.stringify({
         kept: kept.length,
         readable: await present(store, kept),
         readableAfterOpening: await present(reopened, kept),
         refusedButPresent: await present(store, refused.map(([key]) => key)),
         message: refused[0][1],
       }));
       await new Promise((resolve) => process.stdin.once('data', resolve));
       while (log.length < 2) await write(), await sleep(100);
       console.log(log.join());
       await Promise.all([store.close(), reopened.close()]);`,
      wrapper,
    );
    const full = JSON.parse((await script.printed(/^{"kept.*/m))[0]);
    expect(full.kept).toBeGreaterThan(100);
    expect(full).toEqual({
      kept: full.kept,
      readable: full.kept,
      readableAfterOpening: full.kept,
      refusedButPresent: 0,
      message: expect.stringContaining('Is the disk full?'),
    });

    const restarted = startScript(folder, `console.log(await store.get(newName()))`, wrapper);
    expect([await restarted.exited, restarted.stdout]).toEqual([0, 'undefined\n']);

    free(script.child.pid);
    script.child.stdin.end('go');
    expect(await script.exited).toBe(0);
    expect(script.stdout).toMatch(/^{.*}\nstore_writes_refused,store_writes_accepted\n$/);
  });

  test('a store that has no lock files yet is refused until there is room for them', async () => {
    const disk = mountDisk('2m');
    const folder = disk?.folder ?? tempFolder();
    const { store } = open(folder);
    const key = await add(store, 'kept');
    await store.close();
    // As in a backup.
    for (const name of readdirSync(folder)) if (name.includes('.mdb-')) rmSync(join(folder, name));
    const ballast = join(folder, 'ballast');
    if (disk) expect(() => writeFileSync(ballast, Buffer.alloc(3e6))).toThrow('ENOSPC');
    else writeFileSync(ballast, '');
    const script = startScript(
      'memory:',
      `const { default: fs } = await import('node:fs');
       if (${!disk}) fs.statfsSync = () => ({ blocks: 999, bavail: fs.existsSync('${ballast}') ? 0 : 999 });
       (await import('node:module')).syncBuiltinESMExports();
       const embedded = openStore('${folder}', { info: note, error: note });
       const read = () => embedded.get('${key}').then(({ value }) => String(value), String);
       console.log(await read());
       fs.rmSync('${ballast}');
       while ((await read()) !== 'kept') await new Promise((resolve) => setTimeout(resolve, 50));`,
    );
    expect([await script.exited, script.stdout]).toEqual([0, expect.stringContaining('is full')]);
  });

  test('an expired record that cannot be deleted reads as absent, beside live ones', async () => {
    const [folder, tag] = [tempFolder(), newName()];
    const { store } = open(folder);
    const [live, brief] = [await add(store, 'live', [tag], 9e9), await add(store, 'brief', [tag])];
    await store.close();
    const script = startScript(
      folder,
      `const { now } = Date;
       Date.now = () => now() + 120_000;
       const found = await Promise.all(['${live}', '${brief}'].map((key) => store.get(key)));
       console.log(found.map(Boolean).join(), (await store.list('${tag}')).records.length, log.join());`,
      ['prlimit', '--fsize=1000'],
    );
    await script.exited;
    expect(script.stdout).toBe('true,false 1 store_writes_refused\n');
  });

  test('when some commits fail and others do not, each write is told its own outcome', async () => {
    // A write allocates between its steps. A pause there lets lmdb's thread commit what came
    // before, as it does on a busy machine.
    const script = startScript(
      tempFolder(),
      `const { alloc } = Buffer;
       let seed = 1;
       const chance = (share) => (seed = (seed * 48271) % 2147483647) < share * 2147483647;
       const pause = () => chance(0.6) && Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 4);
       Buffer.alloc = (...args) => (pause(), alloc(...args));
       const tooLarge = entry('x'.repeat(3_000_000));
       const tally = { written: 0, refused: 0, lost: 0, writtenThoughRefused: 0 };
       for (const shareTooLarge of [0, 0.2, 0.2]) {
         const writes = Array.from({ length: shareTooLarge ? 300 : 10 }, async () => {
           const [key, record] = [newName(), chance(shareTooLarge) ? tooLarge : entry('small', chance(0.3) ? [newName()] : [])];
           return [key, await store.create(key, record).catch(() => false)];
         });
         for (const [key, wrote] of await Promise.all(writes)) {
           if (await store.get(key)) tally[wrote ? 'written' : 'writtenThoughRefused']++;
           else tally[wrote ? 'lost' : 'refused']++;
         }
         await new Promise((resolve) => setTimeout(resolve, 550));
       }
       console.log(JSON.stringify(tally));
       await store.close();`,
      ['prlimit', '--fsize=2000000'],
    );
    const { written, refused, ...wrong } = JSON.parse(
      (await script.printed(/^{"writ.*/m, 55_000))[0],
    );
    expect(wrong).toEqual({ lost: 0, writtenThoughRefused: 0 });
    expect(Math.min(written, refused)).toBeGreaterThan(0);
  });
});
