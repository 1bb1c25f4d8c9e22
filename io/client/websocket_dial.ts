import { describe } from "../../protocols/checks.ts";
import { type Address, netAddress } from "../address.ts";
import { asPermanent, explainTls, withCause } from "../errors.ts";
import { subprotocolsOf } from "../options.ts";
import { loadWebTls } from "../transport/tls_options.ts";
import { NativeWebSocket } from "../transport/websocket/native.ts";
import type { ConnectOptions } from "../types.ts";

/** Statuses that the same request would get again. A proxy gives 404 or 5xx for a server that is down. */
const FINAL_STATUS = /^40[013]$/;

/** Loads any certificates, and gives what makes one attempt. */
export async function prepareWebSocket(
  address: Address,
  options: Pick<ConnectOptions, "tls" | "subprotocols" | "headers">,
  keepAlive: boolean,
): Promise<(signal: AbortSignal) => Promise<NativeWebSocket>> {
  const { tls } = options;
  const protocols = subprotocolsOf(options.subprotocols);
  const headers = checkHeaders(options.headers);
  const trust = tls === undefined ? tls : await loadWebTls("connect to", address, "client", tls);
  // Deno does not tell which port it has bound.
  const localAddress = netAddress(address.transport, "0.0.0.0", 0);
  const ends = { localAddress, remoteAddress: address, keepAlive };

  return async (signal) => {
    // Deno reports only its last attempt, by HTTP/2, so turning HTTP/2 off would hide every cause.
    using client = trust && Deno.createHttpClient(trust);
    const socket = new WebSocket(address.uri, { client, protocols, headers });
    const giveUp = () => socket.close();
    signal.addEventListener("abort", giveUp);
    try {
      return await new Promise((resolve, reject) => {
        // At once, since a message may follow before a promise could be awaited.
        socket.onopen = () => {
          const subprotocol = socket.protocol || undefined;
          const stream = new NativeWebSocket(socket, { ...ends, subprotocol });
          if (subprotocol === undefined || protocols.includes(subprotocol)) return resolve(stream);
          stream.close({ code: 1002, reason: "unknown subprotocol" });
          const why = `the server chose the subprotocol ${
            describe(subprotocol)
          }, which was not offered`;
          reject(asPermanent(new Error(why)));
        };
        socket.onerror = (event) => reject(classify(event as ErrorEvent));
      });
    } finally {
      signal.removeEventListener("abort", giveUp);
    }
  };
}

/** No value is shown, as it may be a secret. */
function checkHeaders(given: HeadersInit | undefined): Headers {
  let headers;
  try {
    headers = new Headers(given);
  } catch {
    throw new TypeError(
      "Cannot use headers: it must be an object of valid names, with Latin-1 values on one line",
    );
  }
  const own = [...headers.keys()].find((name) =>
    /^(connection$|upgrade$|sec-websocket-)/.test(name)
  );
  if (own === undefined) return headers;
  throw new TypeError(`Cannot use the header ${own}: the handshake sets it; see subprotocols`);
}

/** Deno gives every failure as a NetworkError, with its cause as text. */
function classify({ message = "", error }: ErrorEvent): Error {
  const detail = message.replace(/^(NetworkError: )?(failed to connect to WebSocket: )?/i, "");
  if (/certificate|corrupt message|fatal alert/i.test(detail)) return explainTls(new Error(detail));
  if (/dns error/i.test(detail)) return new Error("failed to lookup address");
  const status = /status code: (\d+)/i.exec(detail)?.[1];
  if (status !== undefined || /stream error received|receive h2 alpn/i.test(detail)) {
    const answer = status === undefined
      ? "refused the upgrade"
      : `answered with HTTP status ${status}`;
    // A refused client certificate looks the same, since only the last attempt is reported.
    const also = status === undefined ? ", and any client certificate that it wants" : "";
    const refusal = withCause(
      new Error(`the server ${answer}; check the path, its origins and subprotocols${also}`),
      error,
    );
    return FINAL_STATUS.test(status ?? "") ? asPermanent(refusal) : refusal;
  }
  const Class = /refused|tcp connect error/i.test(detail) ? Deno.errors.ConnectionRefused : Error;
  return withCause(new Class(detail), error);
}
