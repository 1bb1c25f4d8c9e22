import { checkOptions, describe } from "../../protocols/checks.ts";
import { type Address, addressOf, netAddress, webAddress } from "../address.ts";
import { servedRequestOf } from "../fetch_internals.ts";
import { badOption, flag } from "../options.ts";
import { standaloneOwner } from "../standalone_owner.ts";
import type { ByteStream } from "../transport/stream.ts";
import {
  PING_TIMEOUT,
  type WebSocketEnds,
  WebSocketStream,
} from "../transport/websocket_stream.ts";
import { type OriginCheck, originCheckOf } from "./origins.ts";
import { type Socket, socketFor } from "./socket.ts";

/** Options for {@linkcode upgradeWebSocket}. */
export interface UpgradeOptions {
  /**
   * The pages that may connect, as `"https://example.com"`, or `"*"` for all. By default a
   * browser's page must come from the host and port that it connects to.
   */
  origins?: readonly string[];
  /** The subprotocol to agree on. A client that does not offer it is refused. */
  protocol?: string;
  /** Pings a silent peer, and closes if it is gone. Defaults to `true`. */
  keepAlive?: boolean;
}

/** What {@linkcode upgradeWebSocket} gives. */
export interface WebSocketUpgrade {
  /** To be adopted, sent or closed. If the upgrade was refused, it never opens. */
  readonly socket: Socket;
  /** What the handler must return. Its status is 101 unless the upgrade was refused. */
  readonly response: Response;
}

/** Why a request gets no WebSocket. */
interface UpgradeRefusal {
  readonly status: number;
  readonly why: string;
}

/** The upgrades that were granted, for the server that has to answer with them. */
export const upgrades: WeakMap<Request, WebSocketUpgrade> = new WeakMap();

/**
 * Turns a request into a {@linkcode Socket}, in a handler of `ctx.serveHttp` or `Deno.serve`. A
 * page of another origin gets 403, and a request for something else 426. The socket is then closed
 * already, and adopting it runs no callback.
 *
 * @example
 * ```ts
 * import { adopt, connect, upgradeWebSocket } from "@troupe/actors/io";
 * import { lines } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * await using server = Deno.serve({ hostname: "127.0.0.1", port: 0 }, (request) => {
 *   const { socket, response } = upgradeWebSocket(request);
 *   const connection = adopt(socket, { protocol: lines() });
 *   connection.send("hello");
 *   connection.close();
 *   return response;
 * });
 * const client = await connect(`ws://127.0.0.1:${server.addr.port}`, { protocol: lines() });
 * assertEquals(await Array.fromAsync(client), ["hello"]);
 * ```
 */
export function upgradeWebSocket(request: Request, options: UpgradeOptions = {}): WebSocketUpgrade {
  if (!(request instanceof Request)) {
    throw new TypeError(`Cannot upgrade ${describe(request)}: it must be a Request`);
  }
  checkOptions("upgrade to a WebSocket", options, ["origins", "protocol", "keepAlive"]);
  const { origins, protocol, keepAlive = true } = options;
  if (protocol !== undefined && typeof protocol !== "string") {
    throw new TypeError(badOption("protocol", protocol, "the name of a subprotocol"));
  }
  const served = servedRequestOf(request);
  if (served === null || upgrades.has(request)) {
    throw new TypeError(
      "Cannot upgrade this request: only the very one that a server gave its handler can be, and " +
        "only once; upgrade it there, and send the socket",
    );
  }
  const url = URL.parse(request.url);
  const transport = url?.protocol === "https:" ? "wss" : "ws";
  const unknown = netAddress(transport, "0.0.0.0", 0);
  const ends = {
    localAddress: url ? webAddress(transport, url) : unknown,
    remoteAddress: served ? addressOf(transport, served.remoteAddr) : unknown,
    keepAlive: flag("keepAlive", keepAlive),
  };
  if (ends.remoteAddress.transport === "unix") ends.remoteAddress = unknown;
  const refusal = whyNoUpgrade(request, originCheckOf(origins), protocol);
  const { stream, response } = refusal === undefined
    ? upgrade(request, ends, protocol)
    : { stream: refusedStream(ends, refusal), response: responseTo(refusal) };
  const result = { socket: socketFor(standaloneOwner(), stream), response };
  if (refusal === undefined) upgrades.set(request, result);
  return result;
}

export function whyNoUpgrade(
  { method, url, headers }: Request,
  allows: OriginCheck,
  protocol?: string,
): UpgradeRefusal | undefined {
  const listed = (name: string) => headers.get(name)?.split(",").map((each) => each.trim()) ?? [];
  const has = (name: string, word: string) => listed(name).some((is) => is.toLowerCase() === word);
  const target = URL.parse(url);
  const origin = headers.get("origin");
  if (method !== "GET" || !has("upgrade", "websocket") || !has("connection", "upgrade")) {
    return { status: 426, why: "this address is for WebSockets" };
  }
  if (!has("sec-websocket-version", "13")) {
    return { status: 426, why: "the WebSocket version must be 13" };
  }
  if (target === null || !/^[a-z\d+/]{22}==$/i.test(headers.get("sec-websocket-key") ?? "")) {
    return { status: 400, why: "the handshake is malformed" };
  }
  if (!allows(origin, target)) {
    return { status: 403, why: `pages of ${describe(origin)} are not among the origins` };
  }
  if (protocol !== undefined && !listed("sec-websocket-protocol").includes(protocol)) {
    return { status: 400, why: `the subprotocol must be ${describe(protocol)}` };
  }
}

export function responseTo({ status, why }: UpgradeRefusal): Response {
  const headers = status === 426 ? { "upgrade": "websocket", "sec-websocket-version": "13" } : {};
  return new Response(`Refused: ${why}\n`, { status, headers: headers as HeadersInit });
}

/** For a request that `whyNoUpgrade` has passed. */
export function upgrade(
  request: Request,
  ends: WebSocketEnds,
  protocol?: string,
): { stream: ByteStream; response: Response } {
  // Those that nobody has read are lost with the upgrade.
  request.headers.forEach(() => {});
  const idleTimeout = ends.keepAlive ? PING_TIMEOUT : 0;
  const { socket, response } = Deno.upgradeWebSocket(request, { idleTimeout });
  // Not through Deno's option, which takes a list without spaces for one name.
  if (protocol !== undefined) response.headers.set("sec-websocket-protocol", protocol);
  return { stream: new WebSocketStream(socket, ends), response };
}

function refusedStream(
  { localAddress, remoteAddress }: { localAddress: Address; remoteAddress: Address },
  { why }: UpgradeRefusal,
): ByteStream {
  const fail = () => Promise.reject(new Error(`Refused ${remoteAddress.uri}: ${why}`));
  const calls = { read: fail, write: fail, closeWrite: fail, close() {} };
  return { localAddress, remoteAddress, refused: true, ...calls };
}
