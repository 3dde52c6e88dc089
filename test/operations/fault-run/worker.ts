import { sleep } from '../../support/net.js';
import { times } from '../../support/times.js';
import { callAdmin, CREATED_OR_RENEWED } from './events.js';
import { healed } from './faults.js';

const KEPT = 2;

/** A backend that uses some connections all through the run, and deletes others amid a refresh. */
export class Worker {
  #imported = 0;

  constructor(world, run, owner, random) {
    Object.assign(this, { world, run, owner, random });
  }

  async live() {
    const { run, random } = this;
    const kept = await times(KEPT, () => this.#import());
    const deleted = [];
    while (!run.isOver) {
      const id = await this.#import();
      // By now its token is due, so the calls below refresh it.
      await Promise.all([sleep(550), ...kept.map((one) => times(2, () => this.#use(one)))]);
      await Promise.all([
        times(2, () => this.#call('GET', `/${id}/token`)),
        sleep(random.between(0, 120)).then(() => this.#delete(id)),
      ]);
      deleted.push(id);
      await this.#checkGone(id);
    }
    await healed(this.world);
    for (const id of deleted) await this.#checkGone(id);
    // The provider itself is asked, so a spent refresh token shows.
    for (const id of kept) {
      const { status, json } = await this.#insist('POST', `/${id}/check`);
      if (json.status !== 'active')
        run.violate('a connection was lost', `${status} ${json.status}`);
    }
  }

  async #import() {
    const accountId = `A${this.#imported++}`;
    let tries = 0;
    // An import that gets no response may have spent its token, so each try has a new one.
    const { json } = await this.#insist('POST', '', () => {
      tries++;
      const refreshToken = this.world.emulator.issueRefreshToken({ seller: 'acme' });
      return { connector: 'seller', owner: this.owner, accountId, refreshToken };
    });
    // It may also have made the connection, and then the try that is acknowledged renews it.
    this.run.events.acknowledged(tries > 1 ? CREATED_OR_RENEWED : 'connection.created', json.id);
    return json.id;
  }

  async #use(id) {
    const response = await this.#call('GET', `/${id}/token`);
    if (response?.status === 200) this.run.count('connection tokens');
    else if (response && response.status !== 503) {
      this.run.violate('a connection was lost', `${response.status} ${response.text}`);
    }
  }

  async #delete(id) {
    this.run.events.asked('connection.deleted', id);
    await this.#insist('DELETE', `/${id}`);
    this.run.events.acknowledged('connection.deleted', id);
    this.run.count('connections deleted');
  }

  async #checkGone(id) {
    const { status } = await this.#insist('GET', `/${id}`);
    if (status !== 404) this.run.violate('a connection came back after its deletion', id);
  }

  /** Repeats a call until it meets no outage. */
  async #insist(method, path, bodyOf?) {
    for (;;) {
      const response = await this.#call(method, path, bodyOf?.());
      if (response && response.status !== 503) return response;
      await sleep(100);
    }
  }

  #call(method, path, body?) {
    const replica = this.random.pick(this.world.replicas);
    return callAdmin(replica, method, `/v1/connections${path}`, body);
  }
}
