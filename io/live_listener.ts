import type { Address } from "./address.ts";
import type { Owner, Resource } from "./owner.ts";
import type { CloseReason, Listener } from "./types.ts";

/** What a listener is made of, whatever its transport. */
export interface ListenerParts {
  readonly address: Address;
  stopAccepting(): void;
  /** What closes with it. */
  dependents?(): Iterable<{ readonly resource: Resource }>;
  /** Runs last, when the dependents have closed. */
  release?(): void | Promise<void>;
}

/** The one way in which listeners and servers close. */
export class LiveListener implements Listener {
  readonly address: Address;
  readonly closed: Promise<CloseReason>;
  readonly #owner: Owner;
  readonly #parts: ListenerParts;
  readonly #resource: Resource;
  readonly #settle: (reason: CloseReason) => void;
  #closing = false;

  /** Throws, with everything closed, if the owner has stopped. */
  constructor(owner: Owner, parts: ListenerParts) {
    const { promise, resolve } = Promise.withResolvers<CloseReason>();
    this.address = parts.address;
    this.closed = promise;
    this.#settle = resolve;
    this.#owner = owner;
    this.#parts = parts;
    this.#resource = {
      close: () => this.close(),
      abort: () => {
        this.close();
        for (const { resource } of [...parts.dependents?.() ?? []]) resource.abort();
      },
      stopAccepting: () => parts.stopAccepting(),
    };
    owner.keep(this.#resource);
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
    const dependents = [...this.#parts.dependents?.() ?? []];
    await Promise.all(dependents.map(({ resource }) => resource.close()));
    await this.#parts.release?.();
    this.#owner.release(this.#resource);
    this.#settle(reason);
  }
}
