import type { Address } from "../address.ts";
import { explain, NEEDS_UNSTABLE } from "../errors.ts";
import { refuseWebSocketOptions } from "../options.ts";
import { listenDatagram } from "../transport/datagram_socket.ts";
import { wantsKeepAlive } from "../transport/socket_stream.ts";
import { refuseMisplacedTls } from "../transport/tls_options.ts";
import type { AcceptOptions } from "../types.ts";

export function checkListenOptions(address: Address, options: AcceptOptions): void {
  const cannot = `Cannot listen on ${address.uri}`;
  if (address.transport === "file") {
    throw new TypeError(`${cannot}: a file has no peers; use connect() or watchFiles()`);
  }
  refuseMisplacedTls("listen on", address, options.tls);
  wantsKeepAlive("listen on", address, options.keepAlive);
  refuseWebSocketOptions("listen on", address, options, ["origins", "subprotocols"]);
  if (!options.reusePort) return;
  if (address.transport === "unix" || address.transport === "udp") {
    throw new TypeError(`${cannot} with reusePort: Deno has that for tcp:// and stcp:// only`);
  }
  if (Deno.build.os !== "linux") {
    throw new Deno.errors.NotSupported(
      `${cannot} with reusePort: only Linux shares a port; use accept() and send the sockets on`,
    );
  }
  // Deno would end the process rather than throw.
  if (listenDatagram === undefined) {
    throw new Deno.errors.NotSupported(`${cannot} with reusePort: ${NEEDS_UNSTABLE}`);
  }
}

// Deno's default of 511 makes clients wait a second when many connect at once. The system caps it.
export const BACKLOG = 4096;

export function bindStream(address: Address, options: AcceptOptions): Deno.Listener {
  const { transport, hostname, port, path } = address;
  const tcp = { hostname, port, reusePort: Boolean(options.reusePort), tcpBacklog: BACKLOG };
  try {
    return transport === "unix" ? Deno.listen({ transport, path }) : Deno.listen(tcp);
  } catch (error) {
    throw explain("listen on", address, error);
  }
}
