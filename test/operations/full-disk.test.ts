import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SESSION_SECRET, testEmulator } from '../support/app.js';
import { BIN, startProgram } from '../support/cli.js';
import { mountDisk } from '../support/disk.js';
import { HttpBrowser } from '../support/http-browser.js';
import { eventually, freePort, tempFolder } from '../support/net.js';
import { describeWith } from '../support/programs.js';

/** A real small disk where this user may mount one, and otherwise a limit on the size of files. */
function diskToFill() {
  const disk = mountDisk('8m');
  const folder = disk?.folder ?? tempFolder();
  if (disk) {
    const ballast = join(folder, 'ballast');
    const fill = () => expect(() => writeFileSync(ballast, Buffer.alloc(9e6))).toThrow('ENOSPC');
    return { folder, fill, free: () => rmSync(ballast) };
  }
  const limit = (pid, size) => execFileSync('prlimit', [`--pid=${pid}`, `--fsize=${size}:`]);
  return { folder, fill: (pid) => limit(pid, 1), free: (pid) => limit(pid, 'unlimited') };
}

describeWith(['prlimit'], 'serve on a full disk', () => {
  test('logins get 503 and no cookie, sessions stay readable, and it recovers', async () => {
    const [disk, emulator, port] = [diskToFill(), await testEmulator(), await freePort()];
    const baseUrl = `http://127.0.0.1:${port}`;
    const log = join(disk.folder, 'log');
    // The log is on the same disk, as it often is.
    const words = ['exec "$@" >"$0"', log, process.execPath, BIN];
    const { child } = startProgram('sh', ['-c', ...words, 'serve'], {
      env: {
        ...emulator.env,
        LWA_BASE_URL: baseUrl,
        LWA_SESSION_SECRET: SESSION_SECRET,
        LWA_STORE: join(disk.folder, 'store'),
        LWA_RATE_LIMIT: '0',
        PORT: String(port),
      },
    });
    await eventually(() => expect(readFileSync(log, 'utf8')).toContain('"listening"'), 25_000);
    const newBrowser = () => new HttpBrowser({ baseUrl, emulator });
    const [early, halfway] = [newBrowser(), newBrowser()];
    await early.signIn();
    const callback = await halfway.beginLogin();

    disk.fill(child.pid);
    // The store's file has some free pages to use up first.
    const refused = await eventually(async () => {
      const answers = await Promise.all([1, 2, 3, 4].map(() => newBrowser().open('/auth/login')));
      return answers.find(({ status }) => status !== 302) ?? Promise.reject(new Error('Not full'));
    });
    for (const { status, headers } of [refused, await halfway.open(callback)]) {
      expect([status, headers['retry-after'], headers['set-cookie']]).toEqual([
        503,
        '1',
        undefined,
      ]);
    }
    // Each of these is logged, so the log's last block fills too.
    emulator.fail('tokeninfo', 'server_error', { times: 20 });
    for (let round = 0; round < 20; round++) {
      await early.fetch('/auth/profile', { json: { access_token: 'Atza|any' } });
    }
    expect((await early.session()).authenticated).toBe(true);
    expect((await early.fetch('/auth/profile')).status).toBe(200);
    expect((await early.fetch('/readyz')).status).toBe(200);

    disk.free(child.pid);
    await eventually(() => halfway.signIn());
    expect((await halfway.session()).authenticated).toBe(true);
    expect((await early.session()).authenticated).toBe(true);
    expect(readFileSync(log, 'utf8').match(/"event":"login"/g)).toHaveLength(2);
    expect(child.exitCode).toBe(null);
  });
});
