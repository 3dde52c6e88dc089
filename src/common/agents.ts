import type { Agent, Dispatcher } from 'undici';
import { loadUndici } from './on-demand.cjs';

const PROXY_VARIABLES = ['http_proxy', 'HTTP_PROXY', 'https_proxy', 'HTTPS_PROXY'];

/** Pools of outgoing connections. undici is loaded with the first call, unless a proxy is set. */
export class Agents {
  readonly #options: Agent.Options;
  readonly #proxied: Dispatcher | undefined;
  #direct: Dispatcher | undefined;
  #closed = false;

  constructor(options: Agent.Options = {}) {
    this.#options = options;
    // The proxy's agent is made now, so that a malformed proxy URL stops start-up.
    if (PROXY_VARIABLES.some((name) => process.env[name])) {
      this.#proxied = new (loadUndici().EnvHttpProxyAgent)(options);
    }
  }

  /** Never goes through a proxy. */
  get direct(): Dispatcher {
    if (this.#direct) return this.#direct;
    this.#direct = new (loadUndici().Agent)(this.#options);
    // A call that comes after `close` must fail, and not open a pool that nothing will close.
    if (this.#closed) void this.#direct.destroy();
    return this.#direct;
  }

  /** Honours `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`. */
  get proxied(): Dispatcher {
    return this.#proxied ?? this.direct;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([this.#direct?.destroy(), this.#proxied?.destroy()]);
  }
}
