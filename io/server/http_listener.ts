import { type Address, isEncrypted, netAddress } from "../address.ts";
import { closerOfNewestServer } from "../internals/core.ts";
import { explain } from "../errors.ts";
import { flag } from "../options.ts";
import { loadWebTls } from "../transport/tls_options.ts";
import type { AcceptOptions } from "../types.ts";
import { BACKLOG } from "./bind.ts";
import { withoutContext } from "../internals/async_context.ts";

export interface HttpEvents {
  onRequest: Deno.ServeHandler<Deno.NetAddr>;
  onError(error: unknown): Response;
  /** The server has ended, and was not told to. */
  onLost(error: Error): void;
}

/** Loads any certificate, and gives what binds the port. */
export async function prepareHttpListener(
  address: Address,
  { tls, reusePort }: AcceptOptions,
): Promise<(events: HttpEvents) => HttpListener> {
  const identity = isEncrypted(address.transport)
    ? await loadWebTls("listen on", address, "server", tls)
    : {};
  const options = { ...identity, reusePort: flag("reusePort", reusePort) };
  return (events) => new HttpListener(address, options, events);
}

/** `Deno.serve`, and two ways to end it, of which only the first one used has any effect. */
export class HttpListener {
  readonly address: Address;
  /** Settles when the port is free and every connection has closed. Never rejects. */
  readonly finished: Promise<void>;
  readonly #server: Deno.HttpServer<Deno.NetAddr>;
  readonly #sever: (() => void) | undefined;
  #ending = false;

  constructor(address: Address, options: Deno.ServeTcpOptions, events: HttpEvents) {
    const { transport, hostname, port, path } = address;
    try {
      this.#server = withoutContext(() =>
        Deno.serve({
          ...options,
          hostname,
          port,
          tcpBacklog: BACKLOG,
          onListen() {},
          onError: events.onError,
        }, events.onRequest)
      );
    } catch (error) {
      throw explain("listen on", address, error);
    }
    this.#sever = closerOfNewestServer();
    this.address = netAddress(transport, this.#server.addr.hostname, this.#server.addr.port, path);
    const onEnd = (cause: unknown) => {
      if (this.#ending) return;
      this.#ending = true;
      events.onLost(explain("serve", this.address, cause ?? new Error("Deno closed the server")));
    };
    this.finished = this.#server.finished.then(onEnd, onEnd);
  }

  get isListening(): boolean {
    return !this.#ending;
  }

  /** Frees the port, and lets responses finish. It breaks off uploads, and closes the WebSockets. */
  shutDown(): void {
    if (this.#ending) return;
    this.#ending = true;
    this.#server.shutdown().catch(() => {});
  }

  /** Frees the port, and drops every connection but the WebSockets, which Deno has no call for. */
  sever(): void {
    if (this.#sever === undefined) return this.shutDown();
    if (this.#ending) return;
    this.#ending = true;
    this.#sever();
  }

  /** Lets the process end before it has finished. */
  unref(): void {
    this.#server.unref();
  }
}
