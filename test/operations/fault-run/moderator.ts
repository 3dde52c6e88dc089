import { FETCH, HttpBrowser, send } from '../../support/http-browser.js';
import { sleep } from '../../support/net.js';
import { callAdmin } from './events.js';
import { BASE_URL } from './world.js';

const PATIENCE = 2000;
const GRANT = { roles: ['admin'], banned: false };
const CHANGES = [
  { name: 'ban', change: { banned: true }, path: '/api' },
  { name: 'loss of role', change: { roles: [] }, path: '/admin' },
];

/** Over and over: makes a user an admin, then bans or demotes them in the middle of a login. */
export class Moderator {
  constructor(world, run, customers, random) {
    Object.assign(this, { world, run, customers, random });
  }

  async live() {
    for (let turn = 0; !this.run.isOver; turn++) {
      const customer = this.customers[turn % this.customers.length];
      // A grant that got no response may yet be applied, and then the user would rightly pass.
      while (!this.run.isOver && (await this.#change(customer, GRANT)) === 1) {
        await this.#round(customer);
      }
    }
  }

  async #round(customer) {
    const { world, run, random } = this;
    const [earlier, racing] = [this.#browser(), this.#browser()];
    const [first, second] = await Promise.all(
      [earlier, racing].map((browser) => this.#callbackFor(browser, customer)),
    );
    if (!first || !second) return sleep(200);
    await earlier.open(first).catch(() => undefined);
    if (await this.#passes(earlier, '/admin')) run.count('calls as an admin');

    const { name, change, path } = random.pick(CHANGES);
    const [raced] = await Promise.all([
      sleep(random.between(0, 100)).then(() => racing.open(second).catch(() => undefined)),
      sleep(random.between(0, 200)).then(() => this.#change(customer, change)),
    ]);
    run.count(raced?.status === 303 ? 'raced logins admitted' : 'raced logins stopped');
    const checks = [earlier, racing].flatMap((browser) =>
      world.replicas.map((replica) => this.#passes(browser, path, replica)),
    );
    if ((await Promise.all(checks)).includes(true)) {
      run.violate('request passed after its ban or loss of role', `${customer.id}: ${name}`);
    }
    run.count('bans and losses of role');
  }

  /** Repeats the change until it is acknowledged. Resolves to how many calls that took. */
  async #change({ id }, change) {
    for (let calls = 1; ; calls++) {
      const replica = this.random.pick(this.world.replicas);
      if ((await callAdmin(replica, 'PATCH', `/v1/users/${id}`, change))?.status === 200) {
        this.run.events.acknowledged('user.updated', id);
        return calls;
      }
      await sleep(100);
    }
  }

  #browser() {
    const { emulator, replicas } = this.world;
    const reach = (url) => url.replace(BASE_URL, this.random.pick(replicas).url);
    return new HttpBrowser({ baseUrl: BASE_URL, emulator, reach });
  }

  async #callbackFor(browser, customer) {
    const login = await browser.open('/auth/login').catch(() => undefined);
    return login?.status === 302 && this.world.emulator.authorize(login.location, { customer });
  }

  async #passes({ cookie }, path, { url } = this.random.pick(this.world.replicas)) {
    const options = { headers: { ...FETCH, cookie }, signal: AbortSignal.timeout(PATIENCE) };
    return (await send(url + path, options).catch(() => undefined))?.status === 200;
  }
}
