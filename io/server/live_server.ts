import { type Address, parseUri } from "../address.ts";
import { LiveConnection } from "../connection/live_connection.ts";
import type { ConnectionConfig } from "../options.ts";
import type { ByteStream, DatagramStream } from "../transport/stream.ts";
import type { Server } from "../types.ts";
import { type ListenerParts, LiveListener } from "./live_listener.ts";

type SendTo<Out> = (peer: Address, message: Out) => boolean;

/** A listener that makes a connection of each peer, and keeps them. */
export class LiveServer<In, Out> extends LiveListener implements Server<In, Out> {
  readonly connections: Set<LiveConnection<In, Out>>;
  readonly #config: ConnectionConfig<In, Out>;
  readonly #sendTo: SendTo<Out> | undefined;
  readonly #hooks = { onEnded: (ended: LiveConnection<In, Out>) => this.connections.delete(ended) };

  constructor(config: ConnectionConfig<In, Out>, parts: ListenerParts, sendTo?: SendTo<Out>) {
    const connections = new Set<LiveConnection<In, Out>>();
    super(config.owner, parts, connections);
    this.connections = connections;
    this.#config = config;
    this.#sendTo = sendTo;
  }

  admit(stream: ByteStream | DatagramStream): LiveConnection<In, Out> | undefined {
    try {
      const connection = new LiveConnection(stream, this.#config, this.#hooks);
      this.connections.add(connection);
      return connection;
    } catch {
      // The owner is stopping, and has closed the stream.
      return undefined;
    }
  }

  sendTo(address: Address | string | URL, message: Out): boolean {
    if (this.#sendTo === undefined) {
      throw new TypeError(
        `Cannot use sendTo on ${this.address.uri}: it is not for datagrams; use connection.send`,
      );
    }
    const uri = typeof address === "string" || address instanceof URL ? address : address?.uri;
    const peer = parseUri("send to", uri);
    if (peer.transport !== this.address.transport) {
      throw new TypeError(
        `Cannot send to ${peer.uri}: it must be a ${this.address.transport}:// address`,
      );
    }
    return this.#sendTo(peer, message);
  }
}
