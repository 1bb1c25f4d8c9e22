import { checkOptions } from "../../protocols/checks.ts";
import { acceptorFor } from "./acceptor.ts";
import { parseUri } from "../address.ts";
import { checkListenOptions } from "./bind.ts";
import { failure } from "../errors.ts";
import type { ByteStream } from "../transport/stream.ts";
import { LiveListener } from "./live_listener.ts";
import type { Owner } from "../owner.ts";
import { ACCEPT_OPTIONS, checkCallback, throttledWarn } from "../options.ts";
import type { Socket } from "../socket.ts";
import { socketFor } from "../transport/held_sockets.ts";
import type { AcceptOptions, Listener } from "../types.ts";

export async function acceptFor(
  owner: Owner,
  uri: string | URL,
  onSocket: (socket: Socket) => unknown,
  options: AcceptOptions = {},
): Promise<Listener> {
  const address = parseUri("listen on", uri);
  checkCallback("onSocket", onSocket);
  checkListenOptions(address, options);
  if (address.transport === "udp" || (options as { datagram?: boolean }).datagram) {
    throw new TypeError(`Cannot accept on ${address.uri}: datagrams have no sockets; use serve()`);
  }
  checkOptions(`accept on ${address.uri}`, options, ACCEPT_OPTIONS);
  const acceptor = await acceptorFor(address, options);
  const listener = new LiveListener(owner, acceptor);
  const warn = throttledWarn(owner);

  async function onStream(stream: ByteStream): Promise<void> {
    let socket;
    try {
      socket = socketFor(owner, stream);
      await owner.call((socket) => onSocket(socket), socket, undefined);
    } catch (error) {
      // Without a socket it was the owner that refused, because it is stopping.
      if (socket === undefined) return;
      socket.close();
      warn(failure(`onSocket threw for ${stream.remoteAddress.uri}`, error), error);
    }
  }

  acceptor.run({ onStream, onLost: (error) => listener.lose(error), warn });
  return listener;
}
