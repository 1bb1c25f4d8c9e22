import { createHash } from "node:crypto";
import { type Address, netAddress, webAddress } from "../address.ts";
import { within } from "../deadline.ts";
import { explain } from "../errors.ts";
import { handshakeTimeoutOf, subprotocolsOf } from "../options.ts";
import { wantsKeepAlive } from "../transport/socket_stream.ts";
import { type ByteStream, isHangUp } from "../transport/stream.ts";
import { FramedWebSocket } from "../transport/websocket/framed.ts";
import type { AcceptOptions } from "../types.ts";
import { type Accepting, type AcceptorEvents, maxConnectionsOf, turnedAway } from "./accepting.ts";
import { BACKLOG } from "./bind.ts";
import { originCheckOf } from "./origins.ts";
import { readRequestHead } from "./request_head.ts";
import type { ServerTls } from "./server_tls.ts";
import {
  type RequestHead,
  responseTo,
  subprotocolFor,
  type UpgradeRefusal,
  type UpgradeRules,
  whyNoUpgrade,
} from "./upgrade.ts";

/** From RFC 6455. */
const KEY_SUFFIX = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";

/** Makes WebSockets of the sockets that another acceptor gives, and refuses any other request. */
export class WebSocketAcceptor implements Accepting {
  readonly #path: string;
  readonly #rules: UpgradeRules;
  readonly #keepAlive: boolean;
  readonly #maxConnections: number;
  readonly #handshakeTimeout: number;
  readonly #handshaking = new Set<ByteStream>();
  #sockets!: Accepting;
  #open = 0;

  static async bind(
    address: Address,
    options: AcceptOptions,
    bindSockets: (address: Address, options: AcceptOptions) => Promise<Accepting>,
  ): Promise<WebSocketAcceptor> {
    const acceptor = new WebSocketAcceptor(address, options);
    const { tls, reusePort, handshakeTimeout } = options;
    // Beside the WebSockets there are those that are opening, closing or being refused.
    const maxConnections = acceptor.#maxConnections + BACKLOG;
    acceptor.#sockets = await bindSockets(address, {
      tls,
      reusePort,
      handshakeTimeout,
      maxConnections,
    });
    return acceptor;
  }

  private constructor(address: Address, options: AcceptOptions) {
    if (address.path.includes("?")) {
      throw new TypeError(`Cannot listen on ${address.uri}: a query is for clients`);
    }
    this.#path = address.path;
    this.#rules = {
      allows: originCheckOf(options.origins),
      subprotocols: subprotocolsOf(options.subprotocols),
    };
    this.#keepAlive = wantsKeepAlive("listen on", address, options.keepAlive);
    this.#maxConnections = maxConnectionsOf(options);
    this.#handshakeTimeout = handshakeTimeoutOf(options);
  }

  get address(): Address {
    return this.#addressAt(this.#path);
  }

  get tls(): ServerTls | undefined {
    return this.#sockets.tls;
  }

  run(events: AcceptorEvents): void {
    this.#sockets.run({ ...events, onStream: (socket) => this.#admit(socket, events) });
  }

  stopAccepting(): void {
    this.#sockets.stopAccepting();
    for (const socket of this.#handshaking) socket.close();
    this.#handshaking.clear();
  }

  release(): Promise<void> {
    return this.#sockets.release();
  }

  #addressAt(path: string): Address {
    const { transport, hostname, port } = this.#sockets.address;
    return netAddress(transport, hostname, port, path);
  }

  async #admit(socket: ByteStream, events: AcceptorEvents): Promise<void> {
    this.#handshaking.add(socket);
    const shakeHands = () => this.#shakeHands(socket, events);
    let stream;
    try {
      stream = await within(
        undefined,
        this.#handshakeTimeout,
        "the upgrade",
        "handshakeTimeout",
        shakeHands,
      );
    } catch (error) {
      socket.close();
      // Health checks connect and leave, and are not worth a warning.
      if (this.#handshaking.delete(socket) && !isHangUp(error)) {
        events.warn(explain("accept", socket.remoteAddress, error).message);
      }
      return;
    }
    if (this.#handshaking.delete(socket) && stream !== socket) events.onStream(stream);
    else stream.close();
  }

  /** Gives the WebSocket, or after a refusal the socket itself. */
  async #shakeHands(socket: ByteStream, { warn }: AcceptorEvents): Promise<ByteStream> {
    const { remoteAddress } = socket;
    const request = await readRequestHead(socket);
    if ("why" in request) return await refuse(socket, request);
    const refusal = this.#whyNot(request);
    if (refusal?.status === 403) warn(`Turned away ${remoteAddress.uri}: ${refusal.why}`);
    if (refusal?.status === 503) warn(turnedAway(remoteAddress, this.address, this.#open));
    if (refusal !== undefined) return await refuse(socket, refusal, request.method);
    const subprotocol = subprotocolFor(request, this.#rules);
    const key = request.headers.get("sec-websocket-key");
    this.#open++;
    try {
      await respond(socket, "101 Switching Protocols", {
        "upgrade": "websocket",
        "connection": "Upgrade",
        "sec-websocket-accept": createHash("sha1").update(key + KEY_SUFFIX).digest("base64"),
        ...subprotocol && { "sec-websocket-protocol": subprotocol },
      });
    } catch (error) {
      this.#open--;
      throw error;
    }
    const { path } = webAddress(remoteAddress.transport, new URL(request.url));
    const ends = {
      localAddress: this.#addressAt(path),
      remoteAddress,
      subprotocol,
      keepAlive: this.#keepAlive,
    };
    return new FramedWebSocket(socket, request.early, ends, () => void this.#open--);
  }

  #whyNot(request: RequestHead): UpgradeRefusal | undefined {
    if (this.#path !== "" && URL.parse(request.url)?.pathname !== this.#path) {
      return { status: 404, why: "there is nothing at this path" };
    }
    const isFull = this.#open >= this.#maxConnections;
    return whyNoUpgrade(request, this.#rules) ??
      (isFull ? { status: 503, why: "there are too many connections" } : undefined);
  }
}

async function refuse(
  socket: ByteStream,
  refusal: UpgradeRefusal,
  method?: string,
): Promise<ByteStream> {
  const response = responseTo(refusal);
  const body = await response.text();
  await respond(socket, `${refusal.status} Refused`, {
    ...Object.fromEntries(response.headers),
    "content-length": `${new TextEncoder().encode(body).length}`,
    "connection": "close",
  }, method === "HEAD" ? "" : body);
  await socket.closeWrite();
  // Closing with input unread would reset the connection, and destroy the answer.
  for (const sink = new Uint8Array(4096); await socket.read(sink) !== null;);
  return socket;
}

async function respond(
  socket: ByteStream,
  status: string,
  headers: Record<string, string>,
  body = "",
): Promise<void> {
  const fields = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
  let bytes = new TextEncoder().encode(`HTTP/1.1 ${status}\r\n${fields.join("")}\r\n${body}`);
  while (bytes.length > 0) bytes = bytes.subarray(await socket.write(bytes));
}
