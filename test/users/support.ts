import { startApp } from '../support/app.js';
import { testStore } from '../support/test-store.js';

export function adminRoutes(app, auth) {
  app.use(auth);
  app.get('/me', auth.require(), (req, res) => res.json(req.auth));
  app.get('/admin', auth.require({ roles: ['admin', 'owner'] }), (req, res) => res.json(req.auth));
}

/** An app with `/me` and `/admin`, and a replica of it. `id` is that of the user who signs in. */
export async function startPair(options = {}) {
  const store = testStore();
  const one = await startApp({ store, ...options }, { routes: adminRoutes });
  // The replica reaches the same records, past whatever a test does to the first one's calls.
  const other = await startApp({ store: store.inner }, { routes: adminRoutes, replicaOf: one });
  return { one, other, store, id: one.emulator.customers[0].id };
}

/** The response to the callback of a whole login, whether or not that succeeds. */
export async function tryLogin(app, browser = app.browser()) {
  return browser.open(await browser.beginLogin({ interactive: 'always' }));
}

export const statusAt = async (browser, path, app?) =>
  (await browser.fetch(path, app && { via: app.reach })).status;

/** Runs `act` just before the store's call number `n` from now, and resolves to whether it came. */
export function beforeCall(store, n, act) {
  let acted;
  store.before = async () => {
    if (n-- === 0) await (acted = act());
  };
  return async () => {
    store.before = async () => undefined;
    await acted;
    return acted !== undefined;
  };
}
