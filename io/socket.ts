import type { Address } from "./address.ts";
import type { TlsDetails } from "./tls_types.ts";

type Facts =
  & Pick<Socket, "localAddress" | "remoteAddress">
  & Partial<Pick<Socket, "alpnProtocol" | "subprotocol" | "tls">>;

export let newSocket: (facts: Facts, close: (socket: Socket) => void) => Socket;

/**
 * A connection that has no protocol yet. It can be used once: adopt it, send it to an
 * actor on any core, or close it. Until then nothing is read from it.
 *
 * It can be anywhere in a message, a result or the `args` of `spawn`, but not in a broadcast or a
 * supervised actor's `args`. It closes if its message is a dead letter or an unwanted result, if
 * its holder stops, or if the handler of its ask throws without having adopted or sent it. A
 * message that waits across a restart keeps it for the next instance.
 *
 * The thread that accepted it relays the bytes, with backpressure, in one hop however often it was
 * sent on. An adopted socket outlives the actor that accepted it. If the main thread relays it, it
 * closes with `"error"` when the engine stops.
 *
 * @example
 * ```ts
 * import { accept, connect, type Socket } from "@troupe/actors/io";
 * import { lines } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * await using listener = await accept("tcp://127.0.0.1:0", (socket: Socket) => socket.close());
 * const turnedAway = await connect(listener.address.uri, { protocol: lines() });
 * assertEquals((await turnedAway.closed).kind, "peer");
 * ```
 */
export class Socket {
  /** This end. */
  readonly localAddress: Address;
  /** The other end. */
  readonly remoteAddress: Address;
  /** The application protocol that TLS negotiated, if any. */
  readonly alpnProtocol: string | undefined;
  /** The subprotocol that a WebSocket agreed on, if any. */
  readonly subprotocol: string | undefined;
  /** What TLS agreed on, and who the peer is. `undefined` if it is not encrypted. */
  readonly tls: TlsDetails | undefined;
  readonly #close: (socket: Socket) => void;

  static {
    newSocket = (facts, close) => new Socket(facts, close);
  }

  private constructor(facts: Facts, close: (socket: Socket) => void) {
    this.#close = close;
    this.localAddress = facts.localAddress;
    this.remoteAddress = facts.remoteAddress;
    this.alpnProtocol = facts.alpnProtocol;
    this.subprotocol = facts.subprotocol;
    this.tls = facts.tls;
  }

  /** Turns the peer away. Does nothing if the socket was adopted, sent or closed before. */
  close(): void {
    this.#close(this);
  }
}
