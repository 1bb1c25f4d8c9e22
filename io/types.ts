import type { Protocol } from "../protocols/mod.ts";
import type { Address } from "./address.ts";
import type { Socket } from "./socket.ts";
import type { ClientTlsOptions, ServerTlsOptions, TlsDetails } from "./tls_types.ts";

/** Why a connection or listener closed. */
export interface CloseReason {
  /**
   * - `"peer"`: the other end closed or went away, or a file was read to its end.
   * - `"local"`: this end closed it, or its owner stopped.
   * - `"timeout"`: `idleTimeout` or `closeTimeout` passed.
   * - `"protocol"`: the input broke the protocol, or was cut off inside a frame.
   * - `"overflow"`: `maxUnsent` was passed, or a datagram server made room for another peer.
   * - `"error"`: a callback threw, or the system reported a fault.
   */
  readonly kind: "peer" | "local" | "timeout" | "protocol" | "overflow" | "error";
  /** The details. Absent for `"local"`, and for `"peer"` when the peer closed in order. */
  readonly error?: Error;
  /** How many bytes that `send` had taken were dropped instead of written. */
  readonly unsent: number;
  /** The close code of a WebSocket's peer that closed first; 1005 if it gave none. */
  readonly code?: number;
  /** The text that came with `code`. */
  readonly reason?: string;
}

/**
 * Messages to and from one peer or file. Without `onMessage` it is an async iterable of what it
 * receives, which ends when the connection does and throws if that was a fault. Leaving a loop
 * early keeps the connection open.
 */
export interface Connection<In = unknown, Out = In> extends AsyncIterable<In>, AsyncDisposable {
  /** This end. */
  readonly localAddress: Address;
  /** The other end. */
  readonly remoteAddress: Address;
  /** The application protocol that TLS negotiated, if any. */
  readonly alpnProtocol: string | undefined;
  /** The subprotocol that a WebSocket agreed on, if any. */
  readonly subprotocol: string | undefined;
  /**
   * What TLS agreed on, and who the peer is. `undefined` without TLS, for a `wss://` client, and
   * after `upgradeWebSocket`.
   */
  readonly tls: TlsDetails | undefined;
  /** How many bytes that `send` has taken wait to be written. It grows if the peer reads slowly. */
  readonly unsent: number;
  /** Settles when the connection has ended for good. Never rejects. */
  readonly closed: Promise<CloseReason>;
  /** The received messages as a stream. Cancelling it closes the connection. */
  readonly readable: ReadableStream<In>;
  /** A stream that sends, with backpressure. Closing it closes the connection. */
  readonly writable: WritableStream<Out>;
  /**
   * Encodes `message` now and writes it soon, together with whatever else is sent in this pass.
   * Gives `false` if the connection is not open, and throws only a `ProtocolError`, for a message
   * that cannot be encoded.
   */
  send(message: Out): boolean;
  /** Resolves when it is open and little output waits. Rejects if it will never send again. */
  ready(): Promise<void>;
  /**
   * Uses `protocol` from the next frame on, in both directions. Gives this same connection under
   * its new types. Callbacks stay as they are.
   */
  switchProtocol<NewIn = In, NewOut = Out>(
    protocol: Protocol<NewIn, NewOut>,
  ): Connection<NewIn, NewOut>;
  /** Replaces `idleTimeout`, and counts from now. `Infinity` turns it off. */
  setIdleTimeout(ms: number): void;
  /**
   * Delivers nothing more, writes what was sent, and gives the socket with the input that was not
   * yet delivered, to be sent or adopted again. This connection then closes as `"local"`, of which
   * the peer notices nothing. Rejects if it closes first. Not for files or datagrams.
   */
  release(): Promise<Socket>;
  /**
   * Writes what was sent, then turns a `tcp://` connection into TLS: as the client if it came from
   * `connect`, and otherwise as the server. Plain input that has come and was not yet delivered
   * never is, and whatever is sent after this call is encrypted. If the handshake fails or the
   * options are wrong, it rejects and the connection closes.
   */
  startTls(tls?: ClientTlsOptions | ServerTlsOptions): Promise<void>;
  /**
   * Writes what was sent, then closes the sending side only. Messages go on arriving until the
   * peer closes. Resolves when that side is closed, or the connection is. Never rejects.
   */
  end(): Promise<void>;
  /** Delivers nothing more, writes what was sent, then closes. Gives `closed`. */
  close(): Promise<CloseReason>;
  /**
   * The same, and tells a WebSocket's peer `code`, by default 1000, and a `reason` of up to 123
   * bytes. Other transports ignore them.
   */
  close(options: { code?: number; reason?: string }): Promise<CloseReason>;
  /** Closes at once, dropping unsent output. */
  abort(): void;
}

/** Something that takes new peers. */
export interface Listener extends AsyncDisposable {
  /** Where it listens, with the real port if port 0 was asked for. */
  readonly address: Address;
  /** Settles when it has closed: `"local"`, or `"error"` if the listener was lost. Never rejects. */
  readonly closed: Promise<CloseReason>;
  /**
   * Gives an `stcp://` or `wss://` listener new certificates, for the handshakes that begin once this resolves.
   * Options that are left out stay as they were. If it rejects, nothing has changed.
   */
  setTls(tls: Partial<ServerTlsOptions>): Promise<void>;
  /** Stops listening. A {@linkcode Server} also closes its connections. Gives `closed`. */
  close(): Promise<CloseReason>;
}

/** A listener with its connections. */
export interface Server<In = unknown, Out = In> extends Listener {
  /** The connections that are open now. */
  readonly connections: ReadonlySet<Connection<In, Out>>;
  /**
   * Sends one datagram, as `send` does on the connection for `address`, which is opened if there
   * is none. Throws a `TypeError` on a server that is not for datagrams.
   */
  sendTo(address: Address | string | URL, message: Out): boolean;
}

/**
 * What to do with a connection. A callback that returns a promise holds back that connection's
 * next callback, and its reading, until the promise settles. One that throws closes it.
 */
export interface ConnectionOptions<In = unknown, Out = In> {
  /** The wire format. */
  protocol: Protocol<In, Out>;
  /** Runs before the first message. */
  onOpen?(connection: Connection<In, Out>): unknown;
  /** Runs for each message. Leave it out to iterate over the connection instead. */
  onMessage?(message: In, connection: Connection<In, Out>): unknown;
  /** Runs each time that `idleTimeout` passes, in place of closing. For heartbeats. */
  onIdle?(connection: Connection<In, Out>): unknown;
  /** Runs once for each `onOpen`, unless the actor that owns the connection stops first. */
  onClose?(reason: CloseReason, connection: Connection<In, Out>): unknown;
  /**
   * Closes after this many milliseconds without input. Defaults to no limit, and to 60,000 for
   * the peers of a datagram server.
   */
  idleTimeout?: number;
  /** Closes when more bytes than this wait to be written. Defaults to 64 MiB; no limit for files. */
  maxUnsent?: number;
  /**
   * While closing, gives up after this many milliseconds in which no output could be written, or
   * after the last of it, in which the peer did not close. Defaults to 30,000.
   */
  closeTimeout?: number;
}

/** Options for {@linkcode accept}. */
export interface AcceptOptions {
  /** Required for `stcp://` and `wss://`, and refused elsewhere. */
  tls?: ServerTlsOptions;
  /** Lets several listeners share the port. Needs Linux, and `"unstable": ["net"]` in deno.json. */
  reusePort?: boolean;
  /** Probes a silent peer, and closes if it is gone. On by default for a WebSocket, by pings. */
  keepAlive?: boolean;
  /** The most peers at once. Defaults to 65,536, and to 16,384 for datagrams. */
  maxConnections?: number;
  /** Milliseconds that a client gets for each handshake: TLS, and WebSocket. Defaults to 10,000. */
  handshakeTimeout?: number;
  /**
   * For a WebSocket: the pages that may connect, as `"https://example.com"`, or `"*"` for all. By
   * default a browser's page must come from the host and port that it connects to.
   */
  origins?: readonly string[];
  /**
   * For a WebSocket: the subprotocols to choose from, the most wanted first. A client that offers
   * only others is refused, and one that offers none is let in without.
   */
  subprotocols?: readonly string[];
}

/** Options for {@linkcode serve}. */
export interface ServeOptions<In = unknown, Out = In>
  extends ConnectionOptions<In, Out>, AcceptOptions {
  /** Makes a `unix://` socket one for datagrams. Needs `"unstable": ["net"]` in deno.json. */
  datagram?: boolean;
}

/** How a client tries again. Each delay is between half of its nominal value and all of it. */
export interface ReconnectOptions {
  /** The first delay in milliseconds, which doubles with each failure. Defaults to 100. */
  backoff?: number;
  /** The longest delay in milliseconds. Defaults to 10,000, or `backoff` if that is more. */
  maxBackoff?: number;
  /** Gives up after this many failed attempts in a row. Defaults to no limit. */
  maxAttempts?: number;
}

/** Options for {@linkcode connect}. */
export interface ConnectOptions<In = unknown, Out = In> extends ConnectionOptions<In, Out> {
  /** For `stcp://` and `wss://`, and refused elsewhere. */
  tls?: ClientTlsOptions;
  /** How to open a `file://`. `"write"` empties it first. Defaults to `"read"`. */
  mode?: "read" | "write" | "append";
  /** Makes a `unix://` socket one for datagrams. Needs `"unstable": ["net"]` in deno.json. */
  datagram?: boolean;
  /** Probes a silent peer, and closes if it is gone. On by default for a WebSocket, by pings. */
  keepAlive?: boolean;
  /** Tries again until it is connected, and whenever the link is lost, until it is closed here. */
  reconnect?: boolean | ReconnectOptions;
  /** Milliseconds for each attempt to resolve the name and connect. Defaults to 10,000. */
  connectTimeout?: number;
  /** Milliseconds for the TLS handshake after that. Defaults to 10,000. */
  handshakeTimeout?: number;
  /** Makes `connect` give up and reject with the signal's reason. No effect once it has resolved. */
  signal?: AbortSignal;
  /** For a WebSocket: the subprotocols to offer, the most wanted first. */
  subprotocols?: readonly string[];
  /** For a WebSocket: more headers for its request, such as `authorization`. */
  headers?: HeadersInit;
}
