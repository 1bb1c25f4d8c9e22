import { type Address, addressOf, netAddress, webAddress } from "../address.ts";
import { failure } from "../errors.ts";
import { wantsKeepAlive } from "../transport/socket_stream.ts";
import type { AcceptOptions } from "../types.ts";
import { type Accepting, type AcceptorEvents, maxConnectionsOf, turnedAway } from "./accepting.ts";
import { type HttpEvents, type HttpListener, prepareHttpListener } from "./http_listener.ts";
import { type OriginCheck, originCheckOf } from "./origins.ts";
import { responseTo, upgrade, whyNoUpgrade } from "./upgrade.ts";

/** An HTTP server that does nothing but upgrade. */
export class WebSocketAcceptor implements Accepting {
  readonly address: Address;
  readonly #listener: HttpListener;
  readonly #allows: OriginCheck;
  readonly #keepAlive: boolean;
  readonly #maxConnections: number;
  #events: AcceptorEvents | undefined;
  #open = 0;

  static async bind(address: Address, options: AcceptOptions): Promise<WebSocketAcceptor> {
    const cannot = `Cannot listen on ${address.uri}`;
    if (address.path.includes("?")) throw new TypeError(`${cannot}: a query is for clients`);
    if (options.handshakeTimeout !== undefined) {
      throw new TypeError(`${cannot} with handshakeTimeout: Deno's HTTP server has no such limit`);
    }
    return new WebSocketAcceptor(address, options, await prepareHttpListener(address, options));
  }

  private constructor(
    address: Address,
    options: AcceptOptions,
    listen: (events: HttpEvents) => HttpListener,
  ) {
    this.#allows = originCheckOf(options.origins);
    this.#keepAlive = wantsKeepAlive("listen on", address, options.keepAlive);
    this.#maxConnections = maxConnectionsOf(options);
    this.#listener = listen({
      onRequest: (request, { remoteAddr }) =>
        this.#admit(request, addressOf(address.transport, remoteAddr)),
      onError: (error) => {
        this.#events?.warn(failure(`Cannot accept on ${this.address.uri}`, error), error);
        return responseTo({ status: 400, why: "the handshake failed" });
      },
      onLost: (error) => this.#events?.onLost(error),
    });
    this.address = this.#listener.address;
  }

  run(events: AcceptorEvents): void {
    this.#events = events;
  }

  stopAccepting(): void {
    this.#events = undefined;
    this.#listener.sever();
  }

  release(): Promise<void> {
    return this.#listener.finished;
  }

  #admit(request: Request, remoteAddress: Address): Response {
    const events = this.#events;
    const { transport, hostname, port, path } = this.address;
    const url = URL.parse(request.url);
    if (events === undefined) return responseTo({ status: 503, why: "the server is closing" });
    if (path !== "" && url?.pathname !== path) {
      return responseTo({ status: 404, why: "there is nothing at this path" });
    }
    const refusal = whyNoUpgrade(request, this.#allows);
    if (refusal?.status === 403) events.warn(`Turned away ${remoteAddress.uri}: ${refusal.why}`);
    if (refusal !== undefined) return responseTo(refusal);
    if (this.#open >= this.#maxConnections) {
      events.warn(turnedAway(remoteAddress, this.address, this.#open));
      return responseTo({ status: 503, why: "there are too many connections" });
    }
    const { stream, response } = upgrade(request, {
      localAddress: netAddress(transport, hostname, port, webAddress(transport, url!).path),
      remoteAddress,
      keepAlive: this.#keepAlive,
      onRelease: () => void this.#open--,
    });
    this.#open++;
    // Later, since Deno closes the server if a handler throws after an upgrade.
    queueMicrotask(() => events.onStream(stream));
    return response;
  }
}
