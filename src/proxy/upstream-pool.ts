import type { Dispatcher } from 'undici';
import { Agents } from '../common/agents.js';
import { isLoopback } from '../common/loopback.js';

/** Each call keeps its own time, since an event stream may be silent for as long as it likes. */
const OPTIONS = { headersTimeout: 0, bodyTimeout: 0 };

/** Pooled connections to upstreams. */
export class UpstreamPool {
  readonly #agents = new Agents(OPTIONS);

  /** An https target on another machine may be on the internet, so it honours `HTTPS_PROXY`. */
  dispatcherFor({ protocol, hostname }: URL): Dispatcher {
    return protocol === 'https:' && !isLoopback(hostname)
      ? this.#agents.proxied
      : this.#agents.direct;
  }

  async close(): Promise<void> {
    await this.#agents.close();
  }
}
