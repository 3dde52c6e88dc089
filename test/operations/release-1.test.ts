// A rolling update: release 1 and this build on one store. And release 1's users, on this build.
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { runModel } from '../login/model/run.js';
import {
  HOUR,
  SESSION_SECRET,
  startApp,
  startServe,
  testEmulator,
  tokenCalls,
} from '../support/app.js';
import { startWithBoth } from '../providers/support.js';
import { signInAtEmulator, useChromium } from '../support/chromium.js';
import { startProgram } from '../support/cli.js';
import { codeBlocks } from '../support/docs.js';
import { HttpBrowser } from '../support/http-browser.js';
import { eventually, freePort, tempFolder } from '../support/net.js';
import { describeWith } from '../support/programs.js';
import { describeWithRelease1 } from '../support/release-1.js';
import { startRedis } from '../support/servers.js';

const POPUP = { mode: 'popup', popup_id: 'a-random-id-of-22-or-more' };

describeWithRelease1('release 1', (release) => {
  describeWith(['redis-server'], 'beside this build, on one Redis', () => {
    let redis;
    beforeAll(async () => (redis = await startRedis()));

    async function startBoth() {
      const next = await startApp({ store: redis.url, onLogin: ({ context }) => ({ context }) });
      const old = await startApp({}, { replicaOf: next, createGateway: release.createGateway });
      for (const { app, auth } of [next, old]) {
        app.get('/link', (req, res) => auth.login(req, res, { context: 7 }));
      }
      return { next, old };
    }

    test('a session that release 1 made is checked against its user’s roles and ban', async () => {
      const { next, old } = await startBoth();
      const [{ id }] = next.emulator.customers;
      const signedInByOld = async () => {
        const user = next.browser({ reach: old.reach });
        await user.signIn();
        return () => user.fetch('/orders', { via: next.reach });
      };
      await next.auth.users.update(id, { roles: ['admin'] });
      expect((await (await signedInByOld())()).json.roles).toEqual(['admin']);
      await next.auth.users.update(id, { banned: true });
      expect((await (await signedInByOld())()).status).toBe(401);
      await next.auth.users.update(id, { roles: [], banned: false });
    });

    test.each([
      ['old', 'old', 'next'],
      ['old', 'next', 'old'],
      ['next', 'old', 'next'],
      ['next', 'next', 'old'],
    ])('a login begun on %s and finished on %s is served and ended by %s', async (...names) => {
      const both = await startBoth();
      const [begins, finishes, ends] = names.map((name) => ({ via: both[name].reach }));
      const user = both.next.browser();
      const { location } = await user.open('/link', begins);
      expect((await user.open(await user.emulator.authorize(location), finishes)).status).toBe(303);
      const headers = { cookie: user.cookie };
      const read = (app) => user.fetch('/orders', { via: app.reach, headers });
      const [first, second] = [await read(both.old), await read(both.next)];
      expect(first.json).toMatchObject({
        user: { email: 'alice@example.com' },
        data: { context: 7 },
      });
      expect(second.json).toMatchObject(first.json);
      await user.fetch('/auth/logout', { method: 'POST', ...ends });
      expect([(await read(both.old)).status, (await read(both.next)).status]).toEqual([401, 401]);
    });

    test.each([
      ['old', 'next'],
      ['next', 'old'],
    ])('a popup that succeeds on %s is reported by %s', async (...names) => {
      const both = await startBoth();
      const [runs, asks] = names.map((name) => ({ via: both[name].reach }));
      const user = both.next.browser();
      await user.open(await user.beginLogin(POPUP), runs);
      expect((await user.fetch(`/auth/popup?id=${POPUP.popup_id}`, asks)).json.done).toBe(true);
    });

    test('a logout here stops a login that release 1 began', async () => {
      const { next, old } = await startBoth();
      const user = await next.signedIn();
      const { location } = await user.open('/auth/login?interactive=always', { via: old.reach });
      await user.fetch('/auth/logout', { method: 'POST' });
      expect([(await user.visit(location)).status, await user.session()]).toEqual([
        400,
        { authenticated: false },
      ]);
    });

    test('they share one refresh of a token that works once', async () => {
      const { next, old } = await startBoth();
      next.emulator.rotateRefreshTokens();
      const user = await next.signedIn();
      next.emulator.delay('token', 400);
      for (const round of [1, 2]) {
        next.clock.advance(HOUR);
        const apps = round === 1 ? [old, next, old, next] : [next, old, next, old];
        const calls = await Promise.all(
          apps.map(({ reach }) => user.fetch('/token', { via: reach })),
        );
        expect(calls.map(({ status }) => status)).toEqual([200, 200, 200, 200]);
        expect(new Set(calls.map(({ json }) => json.end)).size).toBe(1);
        expect(tokenCalls(next.emulator, 'refresh_token')).toHaveLength(round);
      }
    });
  });

  test('opens neither a further provider’s session nor its login', async () => {
    const next = await startWithBoth();
    const options = { ...next.settings, providers: undefined };
    const { reach: via } = await startApp(options, {
      replicaOf: next,
      createGateway: release.createGateway,
    });
    const [atAmazon, atCorp] = [await next.signedIn('amazon'), await next.signedIn('corp')];
    next.clock.advance(HOUR);
    expect((await atCorp.fetch('/token', { via })).status).toBe(401);
    const { location } = await atCorp.open('/auth/login?provider=corp&interactive=always');
    const callback = (await atCorp.atCorp.authorize(location)).replace(
      '/callback/corp',
      '/callback',
    );
    expect((await atCorp.open(callback, { via })).status).toBe(400);
    expect(
      ['refresh_token', 'authorization_code'].map((type) => tokenCalls(next.emulator, type).length),
    ).toEqual([0, 1]);
    expect([
      (await atAmazon.fetch('/token', { via })).status,
      (await atCorp.fetch('/token')).status,
    ]).toEqual([200, 200]);
  });

  test('breaks the rules that the model checks', async () => {
    await expect(runModel(1, release.createGateway)).rejects.toThrow(/^Rule \d is broken/);
  });

  describe('on this build', () => {
    /** Release 1's samples, in a project where `lwa-gateway` is this package. */
    function project() {
      const folder = tempFolder();
      for (const name of ['examples', 'test/package/project']) {
        cpSync(join(release.folder, name), join(folder, name), { recursive: true });
      }
      writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
      mkdirSync(join(folder, 'node_modules'));
      symlinkSync(resolve('.'), join(folder, 'node_modules/lwa-gateway'));
      for (const name of ['express', 'express-session', 'eta']) {
        symlinkSync(resolve('node_modules', name), join(folder, 'node_modules', name));
      }
      return folder;
    }

    test.each(['by-import.mjs', 'by-require.cjs'])('its program %s signs in', async (file) => {
      const program = startProgram(process.execPath, [`test/package/project/${file}`, 'express'], {
        cwd: project(),
      });
      expect([await program.exited, program.stdout]).toEqual([
        0,
        expect.stringContaining('alice@example.com'),
      ]);
    });

    test('the app in its README signs in', async () => {
      const [cwd, emulator, port] = [project(), await testEmulator(), await freePort()];
      const baseUrl = `http://127.0.0.1:${port}`;
      writeFileSync(join(cwd, 'app.mjs'), codeBlocks(join(release.folder, 'README.md'), 'js')[0]);
      const env = {
        ...emulator.env,
        LWA_BASE_URL: baseUrl,
        LWA_SESSION_SECRET: SESSION_SECRET,
        PORT: port,
      };
      startProgram(process.execPath, ['app.mjs'], { cwd, env });
      const page = await eventually(() => new HttpBrowser({ baseUrl, emulator }).visit('/orders'));
      expect(page.json.email).toBe('alice@example.com');
    });

    test('its settings files and its templates work', async () => {
      const cwd = tempFolder();
      writeFileSync(join(cwd, '.env'), readFileSync(join(release.folder, '.env.example')));
      const args = ['--config', join(release.folder, 'config/gateway.yaml')];
      const { signedIn } = await startServe(
        { LWA_VIEWS_DIR: join(release.folder, 'views') },
        { args, cwd },
      );
      const user = await signedIn();
      const { text } = await user.open('/auth/account');
      expect([text.includes('alice@example.com'), text.includes('name="session"')]).toEqual([
        true,
        false,
      ]);
      expect((await user.open('/auth/logout')).status).toBe(200);
      await user.open('/auth/account', { form: { revoke: 'all' } });
      expect((await user.visit('/auth/signed-out')).text).toContain('You are signed out');
      expect((await user.fetch('/api/x')).status).toBe(401);
    });

    describeWith(['chromium'], 'in Chromium', () => {
      const newPage = useChromium();

      async function open(example) {
        const env = { PORT: String(await freePort()) };
        const program = startProgram(process.execPath, [`examples/${example}/server.js`], {
          cwd: project(),
          env,
        });
        const page = await newPage();
        await page.goto((await program.printed(/Open (\S+)/))[1]);
        return { page, click: (name) => page.getByRole('button', { name, exact: true }).click() };
      }

      test('its plain page signs in and out', async () => {
        const { page, click } = await open('plain-page');
        await page.getByText('You are signed out.').waitFor();
        const [popup] = await Promise.all([page.waitForEvent('popup'), click('Login with Amazon')]);
        await signInAtEmulator(popup);
        await page.getByText('Hello, Alice Example.').waitFor();
        await click('Sign out');
        await page.reload();
        await page.getByText('You are signed out.').waitFor();
      });

      test('its shop links an account, and signs in with it', async () => {
        const { page, click } = await open('express-shop');
        await page.getByLabel('Account').fill('first');
        await page.getByLabel('Password').fill('example');
        await click('Sign in');
        await click('Link Amazon');
        await signInAtEmulator(page);
        await page.getByText('An Amazon account is linked.').waitFor();
        await click('Sign out');
        await page.getByRole('link', { name: 'Login with Amazon' }).click();
        await page.getByText('Signed in as first.').waitFor();
      });
    });
  });
});
