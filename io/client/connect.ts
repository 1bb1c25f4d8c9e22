import { checkOptions } from "../../protocols/checks.ts";
import { parseUri } from "../address.ts";
import { prepareDial } from "./dial.ts";
import { LiveConnection } from "../connection/live_connection.ts";
import type { Owner, Resource } from "../owner.ts";
import { withRetries } from "./reconnect.ts";
import { configOf, CONNECTION_OPTIONS } from "../options.ts";
import type { Connection, ConnectOptions } from "../types.ts";

const CONNECT_OPTIONS = [
  ...CONNECTION_OPTIONS,
  "tls",
  "mode",
  "datagram",
  "reconnect",
  "connectTimeout",
  "handshakeTimeout",
  "keepAlive",
  "signal",
  "subprotocols",
  "headers",
];

export async function connectFor<In, Out>(
  owner: Owner,
  uri: string | URL,
  options: ConnectOptions<In, Out>,
): Promise<Connection<In, Out>> {
  const address = parseUri("connect to", uri);
  const isFile = address.transport === "file";
  // A disk always catches up, so for a file the limit would only lose data.
  const config = configOf(owner, options, isFile ? { maxUnsent: Infinity } : {});
  checkOptions(`${isFile ? "open" : "connect to"} ${address.uri}`, options, CONNECT_OPTIONS);
  const { reconnect } = options;
  if (isFile && reconnect) {
    throw new TypeError(
      `Cannot open ${address.uri} with reconnect: that is for sockets; leave it out`,
    );
  }

  const stopped = new AbortController();
  const signal = AbortSignal.any([stopped.signal, ...options.signal ? [options.signal] : []]);
  const abort = () => {
    stopped.abort(
      new Deno.errors.Interrupted(`Cannot connect to ${address.uri}: its owner stopped`),
    );
  };
  const attempt: Resource = { abort, close: () => Promise.resolve(abort()) };
  owner.keep(attempt);
  try {
    const once = await prepareDial(address, options, config);
    const redial = reconnect ? withRetries(once, reconnect, config.warn) : undefined;
    const stream = await (redial ?? once)(signal);
    if (signal.aborted) {
      stream.close();
      throw signal.reason;
    }
    const connection = new LiveConnection(stream, config, { redial, dialed: address });
    connection.start();
    return connection;
  } finally {
    owner.release(attempt);
  }
}
