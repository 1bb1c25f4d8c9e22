import type { Address } from "../address.ts";
import type { Owner, Resource } from "../owner.ts";
import type { ServerTlsOptions } from "../tls_types.ts";
import type { CloseReason, Listener } from "../types.ts";
import type { ServerTls } from "./server_tls.ts";

/** What a listener is made of, whatever its transport. */
export interface ListenerParts {
  readonly address: Address;
  readonly tls?: ServerTls;
  stopAccepting(): void;
  /** Runs last, when the connections have closed. Settles once the address is free. */
  release(): Promise<void>;
}

type Connections = Iterable<{ readonly resource: Resource }>;

/** The one way in which listeners and servers close. */
export class LiveListener implements Listener {
  readonly address: Address;
  readonly closed: Promise<CloseReason>;
  readonly #owner: Owner;
  readonly #parts: ListenerParts;
  readonly #connections: Connections;
  readonly #resource: Resource;
  readonly #settle: (reason: CloseReason) => void;
  #closing = false;

  /** Throws, with everything closed, if the owner has stopped. */
  constructor(owner: Owner, parts: ListenerParts, connections: Connections = []) {
    const { promise, resolve } = Promise.withResolvers<CloseReason>();
    this.address = parts.address;
    this.closed = promise;
    this.#settle = resolve;
    this.#owner = owner;
    this.#parts = parts;
    this.#connections = connections;
    this.#resource = {
      close: () => this.close(),
      abort: () => {
        this.close();
        for (const { resource } of [...connections]) resource.abort();
      },
      stopAccepting: () => parts.stopAccepting(),
    };
    owner.keep(this.#resource);
  }

  async setTls(tls: Partial<ServerTlsOptions>): Promise<void> {
    if (this.#parts.tls === undefined) {
      throw new TypeError(
        `Cannot set TLS on ${this.address.uri}: it is not encrypted; listen on stcp:// or wss://`,
      );
    }
    await this.#parts.tls.renew(this.address, tls);
  }

  close(): Promise<CloseReason> {
    this.#end({ kind: "local", unsent: 0 });
    return this.closed;
  }

  lose(error: Error): void {
    this.#owner.warn(`${error.message}. The listener is closed`, error);
    this.#end({ kind: "error", error, unsent: 0 });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  async #end(reason: CloseReason): Promise<void> {
    if (this.#closing) return;
    this.#closing = true;
    this.#parts.stopAccepting();
    await Promise.all([...this.#connections].map(({ resource }) => resource.close()));
    await this.#parts.release();
    this.#owner.release(this.#resource);
    this.#settle(reason);
  }
}
