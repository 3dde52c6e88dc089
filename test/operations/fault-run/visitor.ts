import { FETCH, HttpBrowser, send } from '../../support/http-browser.js';
import { sleep } from '../../support/net.js';
import { times } from '../../support/times.js';
import { BASE_URL, CLOCK_JUMP } from './world.js';

const PATHS = ['/auth/session', '/auth/profile', '/api', '/me', '/me'];
const PATIENCE = 2000;

/** One customer, who signs in, calls, and signs out or expires, over and over, on any replica. */
export class Visitor {
  #ended = [];

  /** `run` has `isOver`, `events`, `count(name)` and `violate(invariant, details)`. */
  constructor(world, run, customer, random) {
    Object.assign(this, { world, run, customer, random });
  }

  async live() {
    while (!this.run.isOver) {
      const session = await this.#signIn();
      if (session) await this.#use(session);
      else await sleep(200);
    }
    for (const session of this.#ended) await this.#call(session);
  }

  async #signIn() {
    const { emulator, maxAge } = this.world;
    const reach = (url) => url.replace(BASE_URL, this.#anyReplica());
    const browser = new HttpBrowser({ baseUrl: BASE_URL, emulator, reach });
    const login = await browser.open('/auth/login').catch(() => undefined);
    if (login?.status !== 302) return undefined;
    const callback = await emulator.authorize(login.location, { customer: this.customer });
    const begunAt = Date.now();
    const standsUntil = begunAt + maxAge;
    const answer = await browser.open(callback).catch(() => undefined);
    if (answer?.status !== 303) return undefined;
    this.run.count('logins');
    return { cookie: browser.cookie, begunAt, standsUntil, expiredAt: Date.now() + maxAge };
  }

  async #use(session) {
    const { random, run } = this;
    const stay = random.between(0, 3) ? random.between(200, 4000) : Infinity;
    const leaveAt = Math.min(Date.now() + stay, session.expiredAt);
    while (Date.now() < leaveAt && !run.isOver) {
      await this.#burst(session);
      if (this.#ended.length > 0) await this.#call(random.pick(this.#ended.slice(-3)));
      await sleep(random.between(100, 900));
    }
    if (Date.now() > session.expiredAt) run.count('expiries');
    else await Promise.all([this.#burst(session), this.#signOut(session)]);
    this.#ended.push(session);
    await this.#burst(session);
  }

  async #signOut(session) {
    await sleep(this.random.between(0, 40));
    session.isLeaving = true;
    if (session.id) this.run.events.asked('session.ended', session.id);
    while ((await this.#send(session, '/auth/logout', 'POST'))?.status !== 200) {
      if (Date.now() > session.expiredAt) return;
      await sleep(100);
    }
    session.hasLeft = true;
    // A session that had expired was not ended by its logout.
    if (session.id && Date.now() < session.standsUntil - this.#doubt(session)) {
      this.run.events.acknowledged('session.ended', session.id);
    }
    this.run.count('logouts');
  }

  #burst(session) {
    return times(this.random.between(2, 4), () => this.#call(session));
  }

  async #call(session) {
    const { run } = this;
    const path = this.random.pick(PATHS);
    const [hadLeft, hadExpired] = [
      session.hasLeft,
      Date.now() > session.expiredAt + this.#doubt(session),
    ];
    const answer = await this.#send(session, path);
    if (!answer) return run.count('calls unanswered');
    const { status, json } = answer;
    const details = `${this.customer.key}: ${path} gave ${status}`;

    if (status === 401 || json?.authenticated === false) {
      run.count('calls signed out');
      const hasCause =
        session.isLeaving || Date.now() >= session.standsUntil - this.#doubt(session);
      if (!hasCause) run.violate('signed out without cause', details);
    } else if (status === 200) {
      run.count('calls signed in');
      if (path === '/auth/session' && !session.isLeaving) {
        session.id = answer.headers['x-session-id'];
        run.events.acknowledged('session.created', session.id);
      }
      const seen = json.user?.id ?? json.profile?.CustomerId ?? json.user_id;
      if (seen !== this.customer.id) run.violate("another's identity", `${details} for ${seen}`);
      if (hadLeft) run.violate('cookie worked after its logout', details);
      if (hadExpired) run.violate('cookie worked after its expiry', details);
    } else if (status === 503) {
      run.count('calls unavailable');
    } else if (path === '/me' && ['invalid_token', 'ServerError'].includes(json?.error)) {
      // The provider's own answer: it is failing, or a one-second token ran out on its way.
      run.count('calls the provider refused');
    } else {
      run.violate('unexpected answer', `${details} ${answer.text}`);
    }
  }

  /** A wrong clock may move a session's end by as much as it was wrong, and no more. */
  #doubt({ begunAt }) {
    return CLOCK_JUMP * this.world.clockJumps.filter(({ until }) => until >= begunAt).length;
  }

  /** Undefined if the replica is down, or the visitor gave up waiting. */
  #send({ cookie }, path, method = 'GET') {
    const options = {
      method,
      headers: { ...FETCH, cookie },
      signal: AbortSignal.timeout(PATIENCE),
    };
    return send(this.#anyReplica() + path, options).catch(() => undefined);
  }

  #anyReplica() {
    return this.random.pick(this.world.replicas).url;
  }
}
