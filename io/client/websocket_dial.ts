import { type Address, netAddress } from "../address.ts";
import { explainTls, withCause } from "../errors.ts";
import type { ClientTlsOptions } from "../tls_types.ts";
import { loadWebTls } from "../transport/tls_options.ts";
import { WebSocketStream } from "../transport/websocket_stream.ts";

/** Loads any certificates, and gives what makes one attempt. */
export async function prepareWebSocket(
  address: Address,
  tls: ClientTlsOptions | undefined,
  keepAlive: boolean,
): Promise<(signal: AbortSignal) => Promise<WebSocketStream>> {
  const trust = tls === undefined ? tls : await loadWebTls("connect to", address, "client", tls);
  // Deno does not tell which port it has bound.
  const localAddress = netAddress(address.transport, "0.0.0.0", 0);
  const ends = { localAddress, remoteAddress: address, keepAlive };

  return async (signal) => {
    // Deno tells only of its last try, by HTTP/2, so turning that off would hide every cause.
    using client = trust && Deno.createHttpClient(trust);
    const socket = new WebSocket(address.uri, { client });
    const giveUp = () => socket.close();
    signal.addEventListener("abort", giveUp);
    try {
      return await new Promise((resolve, reject) => {
        // At once, since a message may follow before a promise could be awaited.
        socket.onopen = () => resolve(new WebSocketStream(socket, ends));
        socket.onerror = (event) => reject(classify(event as ErrorEvent));
      });
    } finally {
      signal.removeEventListener("abort", giveUp);
    }
  };
}

/** Deno gives every failure as a NetworkError, with its cause as text. */
function classify({ message = "", error }: ErrorEvent): Error {
  const detail = message.replace(/^(NetworkError: )?(failed to connect to WebSocket: )?/i, "");
  if (/certificate|corrupt message|fatal alert/i.test(detail)) return explainTls(new Error(detail));
  if (/dns error/i.test(detail)) return new Error("failed to lookup address");
  const status = /status code: (\d+)/i.exec(detail)?.[1];
  if (status !== undefined || /stream error received/i.test(detail)) {
    const answer = status === undefined
      ? "refused the upgrade"
      : `answered with HTTP status ${status}`;
    return withCause(new Error(`the server ${answer}; check the path, and its origins`), error);
  }
  const Class = /refused|tcp connect error/i.test(detail) ? Deno.errors.ConnectionRefused : Error;
  return withCause(new Class(detail), error);
}
