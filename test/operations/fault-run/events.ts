import { ADMIN_KEY } from '../../events/support.js';
import { send } from '../../support/http-browser.js';
import { eventually, sleep } from '../../support/net.js';
import { times } from '../../support/times.js';

const PATIENCE = 2000;
/** A killed replica's lease must lapse, and the receiver fails now and then. */
const LONGEST_WAIT = 60_000;
export const CREATED_OR_RENEWED = 'connection.created|connection.renewed';

/** Undefined if the replica is down, or too slow. */
export function callAdmin({ adminUrl }, method, path, json?) {
  return send(adminUrl + path, {
    method,
    headers: { authorization: `Bearer ${ADMIN_KEY}`, 'content-type': 'application/json' },
    body: json && JSON.stringify(json),
    signal: AbortSignal.timeout(PATIENCE),
  }).catch(() => undefined);
}

/** Notes which changes were asked for and which were acknowledged, and holds the events to that. */
export class EventLedger {
  #asked = new Set();
  #acknowledged = new Set();

  constructor(world, run, random) {
    Object.assign(this, { world, run, random });
    world.receiver.respond = () => ({ status: random.between(0, 9) ? 200 : 500 });
  }

  /** `subject` is a session's id, a connection's or a user's. */
  asked(type, subject) {
    this.#asked.add(`${type} ${subject}`);
  }

  /** `type` may be several, with `|` between them, of which one must arrive. */
  acknowledged(type, subject) {
    this.asked(type, subject);
    this.#acknowledged.add(`${type} ${subject}`);
  }

  /** Each change is to a user of its own and is not repeated, so the store tells whether it was made. */
  async changeUsers() {
    const { world, run, random } = this;
    await times(2, async () => {
      while (!run.isOver) {
        const id = `user-${this.#asked.size}`;
        const [type, method, body] = random.between(0, 3)
          ? ['user.updated', 'PATCH', { banned: true }]
          : ['user.deleted', 'DELETE'];
        this.asked(type, id);
        const replica = random.pick(world.replicas);
        const response = await callAdmin(replica, method, `/v1/users/${id}`, body);
        if (response?.status === 200) this.acknowledged(type, id);
        await sleep(random.between(50, 400));
      }
    });
  }

  async check() {
    const { world, run } = this;
    const arrived = () =>
      new Set(
        world.receiver.accepted.map(
          ({ message: { type, data } }) =>
            `${type} ${data.sessionId ?? data.connection?.id ?? data.user.id}`,
        ),
      );
    const missing = (events = arrived()) =>
      [...this.#acknowledged].filter((event) => {
        const [types, subject] = event.split(' ');
        return !types.split('|').some((type) => events.has(`${type} ${subject}`));
      });
    await eventually(() => expect(missing()).toEqual([]), LONGEST_WAIT).catch(() => {
      for (const event of missing()) run.violate('an acknowledged change has no event', event);
    });
    for (const event of arrived()) {
      const [type, subject] = event.split(' ');
      run.count(type);
      if (!(await this.#mayHaveHappened(type, subject))) {
        run.violate('an event reports a change that was not made', event);
      }
    }
  }

  async #mayHaveHappened(type, subject) {
    // Nobody knows the id that a login or an import made, if it got no response.
    if (['session.created', 'connection.created', 'connection.renewed'].includes(type)) return true;
    if (type === 'session.ended' && !this.#asked.has(`session.created ${subject}`)) return true;
    const event = `${type} ${subject}`;
    if (type !== 'user.updated' || this.#acknowledged.has(event)) return this.#asked.has(event);
    const path = `/v1/users/${subject}`;
    return eventually(async () => {
      const response = await callAdmin(this.world.replicas[0], 'GET', path);
      expect(response?.status).toBe(200);
      return response.json.banned;
    });
  }
}
