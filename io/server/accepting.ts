import type { Address } from "../address.ts";
import { count, type Warn } from "../options.ts";
import type { ByteStream } from "../transport/stream.ts";
import type { AcceptOptions } from "../types.ts";
import type { ListenerParts } from "./live_listener.ts";

export interface AcceptorEvents {
  onStream(stream: ByteStream): void;
  /** The listener is gone for good. */
  onLost(error: Error): void;
  warn: Warn;
}

/** A bound listener that gives a stream for each peer, once it has been told to run. */
export interface Accepting extends ListenerParts {
  run(events: AcceptorEvents): void;
}

export function maxConnectionsOf(options: AcceptOptions): number {
  return count("maxConnections", options.maxConnections ?? 65_536);
}

export function turnedAway(peer: Address, listener: Address, open: number): string {
  return `Turned away ${peer.uri}: ${listener.uri} has ${open} connections, which is its ` +
    `maxConnections; raise that to allow more`;
}
