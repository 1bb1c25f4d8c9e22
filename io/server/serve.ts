import { checkOptions } from "../../protocols/checks.ts";
import { parseUri } from "../address.ts";
import { ACCEPT_OPTIONS, configOf, CONNECTION_OPTIONS } from "../options.ts";
import type { Owner } from "../owner.ts";
import { isDatagram } from "../transport/datagram_socket.ts";
import type { ServeOptions, Server } from "../types.ts";
import { acceptorFor } from "./acceptor.ts";
import { checkListenOptions } from "./bind.ts";
import { serveDatagrams } from "./datagram_server.ts";
import { LiveServer } from "./live_server.ts";

const SERVE_OPTIONS = [...CONNECTION_OPTIONS, ...ACCEPT_OPTIONS, "datagram"];

export async function serveFor<In, Out>(
  owner: Owner,
  uri: string | URL,
  options: ServeOptions<In, Out>,
): Promise<Server<In, Out>> {
  const address = parseUri("listen on", uri);
  const datagram = isDatagram("listen on", address, options?.datagram);
  const config = configOf(owner, options, datagram ? { idleTimeout: 60_000 } : {});
  checkOptions(`listen on ${address.uri}`, options, SERVE_OPTIONS);
  checkListenOptions(address, options);
  if (datagram) return await serveDatagrams(address, config, options);

  const acceptor = await acceptorFor(address, options);
  const server = new LiveServer(config, acceptor);
  acceptor.run({
    onStream: (stream) => server.admit(stream)?.start(),
    onLost: (error) => server.lose(error),
    warn: config.warn,
  });
  return server;
}
