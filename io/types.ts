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
  /** How many bytes that `send` accepted were dropped instead of written. */
  readonly unsent: number;
  /**
   * The close code of a WebSocket's peer that closed first, or 1005 if it gave none. With any but
   * 1000, 1001 and 1005 there is also an `error`, which a loop over the connection does not throw.
   */
  readonly code?: number;
  /** The text that came with `code`. */
  readonly reason?: string;
}

/**
 * Messages to and from one peer or file. Without `onMessage`, it is an async iterable of the
 * messages that it receives. The loop ends when the connection closes, and throws if the cause was
 * an error. Leaving the loop early keeps the connection open.
 *
 * The loop may run inside `onOpen`. There it can answer a peer that has closed its sending side:
 * the connection closes once `onOpen` has settled, or has written nothing for `closeTimeout`.
 * Anywhere else, the end of the input closes it at once.
 *
 * A TLS stream that is cut between two messages ends the loop quietly, so with `raw()` check
 * `closed` for an `error`.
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
  /**
   * How many bytes wait to be written. It grows once the system's own buffer is full, and within
   * one pass of the loop. For a socket from another core, it also grows while earlier bytes are on
   * their way to that core.
   */
  readonly unsent: number;
  /**
   * Resolves when the connection has ended for good. Never rejects.
   *
   * An actor's handler may await it while holding the mailbox. If no input is taken for 50 ms, the
   * connection reads up to 16 MiB ahead to find the peer's close. This then resolves before the
   * last messages are delivered, and `onClose` still runs after them.
   */
  readonly closed: Promise<CloseReason>;
  /** The received messages as a stream. Cancelling it closes the connection. */
  readonly readable: ReadableStream<In>;
  /** A stream that sends, with backpressure. Closing it closes the connection. */
  readonly writable: WritableStream<Out>;
  /**
   * Encodes `message` now, and writes it together with whatever else is sent in this pass of the
   * loop. Returns `false` if the connection is not open. Throws only a `ProtocolError`, for a
   * message that cannot be encoded.
   */
  send(message: Out): boolean;
  /**
   * Resolves when the connection is open and at most 256 KiB, or half of `maxUnsent`, waits to be
   * written. Rejects with `Deno.errors.NotConnected` if it will never send again.
   */
  ready(): Promise<void>;
  /**
   * Uses `protocol` from the next frame on, in both directions, also for bytes that have arrived
   * and are not decoded yet. Returns this same connection with its new types. Callbacks stay as
   * they are.
   */
  switchProtocol<NewIn = In, NewOut = Out>(
    protocol: Protocol<NewIn, NewOut>,
  ): Connection<NewIn, NewOut>;
  /** Replaces `idleTimeout`, and counts from now. `Infinity` turns it off. */
  setIdleTimeout(ms: number): void;
  /**
   * Stops delivering messages, writes what is buffered, and returns the socket with any undelivered
   * input, to be sent or adopted again. This connection then closes as `"local"` and does not
   * reconnect, and its server no longer closes the socket. The peer notices nothing.
   *
   * Rejects if the connection closes first. Not for files or datagrams. If your decoder takes a
   * frame in parts, release in `onMessage`, because parts that it has consumed are not passed on.
   */
  release(): Promise<Socket>;
  /**
   * Writes what is buffered, then upgrades a `tcp://` connection to TLS: as the client if it came
   * from `connect`, and otherwise as the server. Plain input that was not yet delivered is dropped,
   * and whatever is sent after this call is encrypted. If the handshake fails or the options are
   * wrong, it rejects and the connection closes. The addresses stay `tcp://`.
   */
  startTls(tls?: ClientTlsOptions | ServerTlsOptions): Promise<void>;
  /**
   * Writes what is buffered, then closes only the sending side. Messages go on arriving until the
   * peer closes. Resolves when that side or the connection is closed, and never rejects. A file
   * closes altogether, and so does a WebSocket.
   */
  end(): Promise<void>;
  /**
   * Stops delivering messages, writes what is buffered, then closes. Returns `closed`.
   *
   * Input that reaches a closed socket would reset it and destroy the output in transit. So the
   * socket stays open, dropping input, until the peer closes or `closeTimeout` passes. If more than
   * 64 KiB was ever written, `closed` waits for that, and gives `"timeout"` if the peer was still
   * sending. Otherwise `closed` resolves once the peer has been silent for 50 ms.
   */
  close(): Promise<CloseReason>;
  /**
   * Closes, and sends a WebSocket's peer a `code` and a `reason` of up to 123 bytes. The code is
   * 1000 (the default) to 1003, 1007 to 1014, or 3000 to 4999. A client from `connect` takes a
   * received 1014 for a protocol error. Other transports ignore both.
   */
  close(options: { code?: number; reason?: string }): Promise<CloseReason>;
  /** Closes at once, dropping unsent output. */
  abort(): void;
}

/** A bound address that accepts new peers. */
export interface Listener extends AsyncDisposable {
  /** Where it listens, with the real port if port 0 was asked for. */
  readonly address: Address;
  /** Settles when it has closed: `"local"`, or `"error"` if the listener was lost. Never rejects. */
  readonly closed: Promise<CloseReason>;
  /**
   * Gives an `stcp://` or `wss://` listener new certificates, for the handshakes that begin once
   * this resolves. Options that are left out keep their values, and their files are read again. Set
   * one to `undefined` to drop it. If this rejects, nothing has changed.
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
   * Sends one datagram, as `send` does on the connection for `address`, which is opened if there is
   * none. Throws a `TypeError` on a server that is not for datagrams.
   *
   * A host name is looked up each time, and a failure is logged. To answer link-local IPv6 peers,
   * put the zone in the server's own URI, as in `[fe80::1%eth0]`.
   */
  sendTo(address: Address | string | URL, message: Out): boolean;
}

/**
 * What to do with a connection. A callback that returns a promise holds back that connection's
 * next callback, and its reading, until the promise settles. One that throws closes it.
 *
 * Outside an actor, each callback starts with the `AsyncLocalStorage` stores of the call that
 * opened its server or connection, and warnings go to `console.warn`. In an actor, `ctx.sender` is
 * `undefined` in callbacks, and `mailboxLimit` does not apply to them.
 */
export interface ConnectionOptions<In = unknown, Out = In> {
  /** The wire format. */
  protocol: Protocol<In, Out>;
  /** Runs before the first message. */
  onOpen?(connection: Connection<In, Out>): unknown;
  /** Runs for each message. Leave it out to iterate over the connection instead. */
  onMessage?(message: In, connection: Connection<In, Out>): unknown;
  /**
   * Runs each time that `idleTimeout` passes, in place of closing. Use it for heartbeats. To start
   * without a limit, pass `idleTimeout: Infinity`.
   */
  onIdle?(connection: Connection<In, Out>): unknown;
  /** Runs once for each `onOpen`, unless the actor that owns the connection stops first. */
  onClose?(reason: CloseReason, connection: Connection<In, Out>): unknown;
  /**
   * Closes after this many milliseconds without input. The time stands still while a callback is
   * behind, or while the peer works through a backlog of output. Ordinary sends do not reset it.
   * Defaults to no limit, and to 60,000 for the peers of a datagram server.
   */
  idleTimeout?: number;
  /** Closes when more bytes than this wait to be written. Defaults to 64 MiB; no limit for files. */
  maxUnsent?: number;
  /**
   * While closing, gives up if no output can be written for this many milliseconds, or if the peer
   * has not closed this long after the last write. For a peer that keeps sending, it must cover the
   * time to read the last 4 MiB, which Linux buffers. Defaults to 30,000.
   */
  closeTimeout?: number;
}

/** Options for {@linkcode accept}. */
export interface AcceptOptions {
  /** Required for `stcp://` and `wss://`, and refused elsewhere. */
  tls?: ServerTlsOptions;
  /**
   * Lets several listeners share the port. With port 0, give the first one's `address.uri` to the
   * others. Needs Linux, and `"unstable": ["net"]` in deno.json.
   */
  reusePort?: boolean;
  /**
   * Probes a silent peer, and closes if it is gone. A WebSocket pings, and does so by default. TCP
   * uses the system's timing, which on Linux starts after two hours. A ping waits behind unsent
   * output, so a peer that stops reading is left to `maxUnsent` and `idleTimeout`.
   */
  keepAlive?: boolean;
  /**
   * The most peers at once. Defaults to 65,536. A datagram server defaults to 16,384, and makes
   * room by closing the peer that has been quiet longest.
   */
  maxConnections?: number;
  /** Milliseconds that a client gets for each handshake: TLS, and WebSocket. Defaults to 10,000. */
  handshakeTimeout?: number;
  /**
   * For a WebSocket: the pages that may connect, as `"https://example.com"`, or `"*"` for all. By
   * default a browser's page must come from the host and port that it connects to.
   */
  origins?: readonly string[];
  /**
   * For a WebSocket: the subprotocols to choose from, in order of preference. A client that offers
   * only others gets 400. A client that offers none is let in without one.
   */
  subprotocols?: readonly string[];
}

/** Options for {@linkcode serve}. */
export interface ServeOptions<In = unknown, Out = In>
  extends ConnectionOptions<In, Out>, AcceptOptions {
  /**
   * Makes a `unix://` socket one for datagrams. A peer that stops reading then blocks this server's
   * sends to all peers. Needs `"unstable": ["net"]` in deno.json.
   */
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
  /**
   * For `stcp://` and `wss://`, and refused elsewhere. `wss://` takes only `cert`, `key` and
   * `caCerts`.
   */
  tls?: ClientTlsOptions;
  /**
   * How to open a `file://`. `"write"` empties the file first, and both it and `"append"` create
   * it. Defaults to `"read"`.
   */
  mode?: "read" | "write" | "append";
  /** Makes a `unix://` socket one for datagrams. Needs `"unstable": ["net"]` in deno.json. */
  datagram?: boolean;
  /**
   * Probes a silent peer, and closes if it is gone. A WebSocket pings, and does so by default. TCP
   * uses the system's timing, which on Linux starts after two hours.
   */
  keepAlive?: boolean;
  /**
   * Keeps trying until it is connected, and again whenever the socket is lost. The first connection
   * fails at once for a missing permission, a bad certificate, or a WebSocket server that answers
   * 400, 401 or 403.
   *
   * Each new socket starts with the original protocol and no leftover bytes. `end`,
   * `setIdleTimeout` and `startTls` affect only the current socket. `closed` resolves only after
   * `close()`, `abort()` or the last failed attempt.
   */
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
