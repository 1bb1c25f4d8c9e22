import { checkOptions, describe } from "../../protocols/checks.ts";
import { type Address, addressOf, netAddress, webAddress } from "../address.ts";
import { asError } from "../errors.ts";
import { hideUpgrade, servedRequestOf } from "../internals/fetch.ts";
import { badOption, flag, subprotocolsOf } from "../options.ts";
import { standaloneOwner } from "../standalone_owner.ts";
import type { ByteStream } from "../transport/stream.ts";
import { PING_TIMEOUT, type WebSocketEnds } from "../transport/websocket/common.ts";
import { PendingWebSocket } from "../transport/websocket/pending.ts";
import { type OriginCheck, originCheckOf } from "./origins.ts";
import type { Socket } from "../socket.ts";
import { socketFor } from "../transport/held_sockets.ts";

/** Options for {@linkcode upgradeWebSocket}. */
export interface UpgradeOptions {
  /**
   * The pages that may connect, as `"https://example.com"`, or `"*"` for all. By default a
   * browser's page must come from the host and port that it connects to.
   */
  origins?: readonly string[];
  /** The subprotocol to agree on. A client that does not offer it is refused. */
  protocol?: string;
  /** In place of `protocol`: the subprotocols to choose from, as for `serve`. */
  subprotocols?: readonly string[];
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
export interface UpgradeRefusal {
  readonly status: number;
  readonly why: string;
}

/** What a server asks of a request for a WebSocket. */
export interface UpgradeRules {
  readonly allows: OriginCheck;
  /** The most wanted first. Unless one is required, a client may also offer none. */
  readonly subprotocols: readonly string[];
  readonly requiresSubprotocol?: boolean;
}

export type RequestHead = Pick<Request, "method" | "url" | "headers">;

/** The upgrades that were granted, for the server that has to answer with them. */
export const upgrades: WeakMap<Request, LazyUpgrade> = new WeakMap();

/**
 * Turns a request into a {@linkcode Socket}, in a handler of `ctx.serveHttp` or `Deno.serve`. A
 * page of another origin gets 403, and a request that is not for a WebSocket gets 426. The socket
 * is then already closed, and adopting it runs no callback.
 *
 * **Authenticate first.** Deno buffers each message whole before `maxSize` applies, so a peer can
 * exhaust memory. A frame must be under 64 MiB, but a message may have any number of frames.
 *
 * The handler has 10 seconds to return `response`, and may ask an actor to take the socket
 * meanwhile. There are two ways to refuse the client then:
 *
 * - By HTTP: throw, or return another response. Decide before you read `response.headers` or return
 *   `response` from an async function, since either starts the upgrade. After that, `ctx.serveHttp`
 *   answers 101 anyway, and the `shutdown()` of your own `Deno.serve` never resolves.
 * - Over the WebSocket: send a reason and close, and return `response`. The actor may await
 *   `ready()` and `close()`, which do not wait for the handler.
 *
 * The shutdown of your own `Deno.serve` closes its WebSockets with 1001, so first await any
 * `close()` whose code or last messages matter.
 *
 * Unlike with `serve`, and as with `connect`: replies after the peer's close frame are dropped and
 * counted in `unsent`, a malformed frame closes without a code, and `unsent` and `maxUnsent` leave
 * out up to 256 KiB that Deno holds.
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
  checkOptions("upgrade to a WebSocket", options, [
    "origins",
    "protocol",
    "subprotocols",
    "keepAlive",
  ]);
  const { origins, protocol, keepAlive = true } = options;
  if (protocol !== undefined && typeof protocol !== "string") {
    throw new TypeError(badOption("protocol", protocol, "the name of a subprotocol"));
  }
  if (protocol !== undefined && options.subprotocols !== undefined) {
    throw new TypeError("Cannot upgrade with both protocol and subprotocols: pass one of them");
  }
  const rules = {
    allows: originCheckOf(origins),
    subprotocols: protocol === undefined ? subprotocolsOf(options.subprotocols) : [protocol],
    requiresSubprotocol: protocol !== undefined,
  };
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
    subprotocol: subprotocolFor(request, rules),
    keepAlive: flag("keepAlive", keepAlive),
  };
  if (ends.remoteAddress.transport === "unix") ends.remoteAddress = unknown;
  const refusal = whyNoUpgrade(request, rules);
  if (refusal !== undefined) {
    const socket = socketFor(standaloneOwner(), refusedStream(ends, refusal));
    return { socket, response: responseTo(refusal) };
  }
  const upgrade = new LazyUpgrade(request, ends);
  upgrades.set(request, upgrade);
  return { socket: upgrade.socket, response: upgrade.response };
}

/**
 * Once Deno has upgraded a request, its server cannot cope with another answer. So that is put off
 * until the response is used, and until then the handler may still throw, or refuse.
 */
class LazyUpgrade implements WebSocketUpgrade {
  readonly socket: Socket;
  readonly response = new Response(null, { status: 101 });
  hasBegun = false;
  readonly #headers = this.response.headers;
  readonly #request: Request;
  readonly #stream: PendingWebSocket;
  readonly #pingTimeout: number;

  constructor(request: Request, ends: WebSocketEnds) {
    this.#request = request;
    this.#pingTimeout = ends.keepAlive ? PING_TIMEOUT : 0;
    this.#stream = new PendingWebSocket(ends);
    this.socket = socketFor(standaloneOwner(), this.#stream);
    Object.defineProperties(this.response, {
      // Resolving a promise reads `then`, and copying the response reads the headers.
      then: { get: () => void this.begin() },
      headers: { get: () => this.begin() },
    });
    const onAnswered = () => {
      if (!this.hasBegun) this.#stream.fail(new Error("The handler gave another response"));
    };
    servedRequestOf(request)?.completed.then(onAnswered, onAnswered);
  }

  /** Gives the response's headers. */
  begin(): Headers {
    const headers = this.#headers, request = this.#request, stream = this.#stream;
    if (this.hasBegun) return headers;
    this.hasBegun = true;
    try {
      const { socket, response } = Deno.upgradeWebSocket(request, {
        idleTimeout: this.#pingTimeout,
      });
      stream.attach(socket);
      for (const [name, value] of response.headers) headers.set(name, value);
      // Not through Deno's option, which takes a list without spaces for one name.
      if (stream.subprotocol) headers.set("sec-websocket-protocol", stream.subprotocol);
      const served = servedRequestOf(request);
      if (served) hideUpgrade(served);
    } catch (error) {
      // The request has been answered meanwhile.
      stream.fail(asError(error));
    }
    return headers;
  }
}

function listed({ headers }: RequestHead, name: string): string[] {
  return headers.get(name)?.split(",").map((each) => each.trim()).filter(Boolean) ?? [];
}

export function subprotocolFor(request: RequestHead, rules: UpgradeRules): string | undefined {
  const offered = listed(request, "sec-websocket-protocol");
  return rules.subprotocols.find((name) => offered.includes(name));
}

export function whyNoUpgrade(
  request: RequestHead,
  rules: UpgradeRules,
): UpgradeRefusal | undefined {
  const { method, url, headers } = request;
  const { allows, subprotocols, requiresSubprotocol } = rules;
  const has = (name: string, word: string) =>
    listed(request, name).some((is) => is.toLowerCase() === word);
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
  const mustAgree = requiresSubprotocol || listed(request, "sec-websocket-protocol").length > 0;
  if (mustAgree && subprotocols.length > 0 && subprotocolFor(request, rules) === undefined) {
    return {
      status: 400,
      why: `the subprotocol must be ${subprotocols.map(describe).join(" or ")}`,
    };
  }
}

export function responseTo({ status, why }: UpgradeRefusal): Response {
  const headers = status === 426 ? { "upgrade": "websocket", "sec-websocket-version": "13" } : {};
  return new Response(`Refused: ${why}\n`, { status, headers: headers as HeadersInit });
}

function refusedStream(
  { localAddress, remoteAddress }: { localAddress: Address; remoteAddress: Address },
  { why }: UpgradeRefusal,
): ByteStream {
  const fail = () => Promise.reject(new Error(`Refused ${remoteAddress.uri}: ${why}`));
  const calls = { read: fail, write: fail, closeWrite: fail, close() {} };
  return { localAddress, remoteAddress, refused: true, ...calls };
}
