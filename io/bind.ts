import type { Address } from "./address.ts";
import { explain, NEEDS_UNSTABLE } from "./errors.ts";
import { loadServerTls, refuseMisplacedTls } from "./tls.ts";
import { prepareTlsServer, type Secure } from "./tls_server_link.ts";
import type { AcceptOptions } from "./types.ts";

/** The unstable part of Deno's API, typed here so that the package checks without the flag. */
export interface DenoDatagramConn {
  readonly addr: Deno.Addr;
  receive(into: Uint8Array): Promise<[Uint8Array, Deno.Addr]>;
  send(bytes: Uint8Array, to: object): Promise<number>;
  close(): void;
}

/** Present only with `"unstable": ["net"]`, so it also tells whether that is on. */
export const { listenDatagram } = Deno as unknown as {
  listenDatagram?: (options: object) => DenoDatagramConn;
};

export function checkListenOptions(address: Address, options: AcceptOptions): void {
  const cannot = `Cannot listen on ${address.uri}`;
  if (address.transport === "file") {
    throw new TypeError(`${cannot}: a file has no peers; use connect() or watchFiles()`);
  }
  refuseMisplacedTls("listen on", address, options.tls);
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

/** Whether a URI and its `datagram` option mean datagrams rather than a stream. */
export function isDatagram(action: string, address: Address, datagram = false): boolean {
  if (address.transport === "udp") return true;
  if (!datagram || address.transport === "unix") return datagram;
  throw new TypeError(
    `Cannot ${action} ${address.uri} with datagram: that is for unix:// only; use udp://`,
  );
}

// Deno's default of 511 makes clients wait a second when many connect at once. The system caps it.
const BACKLOG = 4096;

export async function bindStream(
  address: Address,
  options: AcceptOptions,
): Promise<{ listener: Deno.Listener; secure?: Secure }> {
  const { transport, hostname, port, path } = address;
  const tls = transport === "stcp" ? await loadServerTls(address, options.tls) : undefined;
  const tcp = { hostname, port, reusePort: Boolean(options.reusePort), tcpBacklog: BACKLOG };
  try {
    if (transport === "unix") return { listener: Deno.listen({ transport, path }) };
    const secure = tls && await prepareTlsServer(tls);
    return { listener: Deno.listen(tcp), secure };
  } catch (error) {
    throw explain("listen on", address, error);
  }
}
