import { type Address, addressOf, isEncrypted, isWebSocket } from "../address.ts";
import { closeQuietly, explain } from "../errors.ts";
import { handshakeTimeoutOf } from "../options.ts";
import { shakeHands } from "../transport/handshake.ts";
import { type SocketOptions, SocketStream } from "../transport/socket_stream.ts";
import { type ByteStream, isHangUp, type Secure, type SecureStream } from "../transport/stream.ts";
import type { AcceptOptions } from "../types.ts";
import { bindStream } from "./bind.ts";
import { type Accepting, type AcceptorEvents, maxConnectionsOf, turnedAway } from "./accepting.ts";
import { ServerTls } from "./server_tls.ts";

const FIRST_BACKOFF = 5;
const LONGEST_BACKOFF = 1000;

export async function acceptorFor(address: Address, options: AcceptOptions): Promise<Accepting> {
  if (!isWebSocket(address)) return await Acceptor.bind(address, options);
  const { WebSocketAcceptor } = await import("./websocket_acceptor.ts");
  return await WebSocketAcceptor.bind(address, options, Acceptor.bind);
}

/** Accepts stream sockets, within the limits, and hands each over once its handshake is done. */
class Acceptor implements Accepting {
  readonly address: Address;
  readonly tls: ServerTls | undefined;
  readonly #listener: Deno.Listener;
  readonly #socketOptions: SocketOptions;
  readonly #maxConnections: number;
  readonly #handshakeTimeout: number;
  readonly #handshaking = new Set<ByteStream>();
  #open = 0;
  #stopped = false;
  #endBackoff: (() => void) | undefined;
  #running: Promise<void> | undefined;

  static async bind(address: Address, options: AcceptOptions): Promise<Acceptor> {
    const isSecure = isEncrypted(address.transport);
    return new Acceptor(
      address,
      options,
      isSecure ? await ServerTls.load(address, options.tls) : undefined,
    );
  }

  private constructor(address: Address, options: AcceptOptions, tls: ServerTls | undefined) {
    this.tls = tls;
    this.#maxConnections = maxConnectionsOf(options);
    this.#handshakeTimeout = handshakeTimeoutOf(options);
    this.#socketOptions = { keepAlive: options.keepAlive, onRelease: () => void this.#open-- };
    this.#listener = bindStream(address, options);
    this.address = addressOf(address.transport, this.#listener.addr);
  }

  run(events: AcceptorEvents): void {
    this.#running = this.#acceptAll(events);
  }

  /** After `stopAccepting`, settles once the port is free: Deno holds it until the pending accept fails. */
  async release(): Promise<void> {
    await this.#running;
  }

  async #acceptAll(events: AcceptorEvents): Promise<void> {
    let backoff = FIRST_BACKOFF;
    while (!this.#stopped) {
      let conn;
      try {
        conn = await this.#listener.accept();
      } catch (cause) {
        if (this.#stopped) return;
        if (isHangUp(cause)) continue;
        const error = explain("accept on", this.address, cause);
        if (isFatal(cause)) return events.onLost(error);
        events.warn(`${error.message}. Trying again in ${backoff} ms`);
        await new Promise<void>((resolve) => {
          const timer = setTimeout(resolve, backoff);
          this.#endBackoff = () => resolve(clearTimeout(timer));
        });
        backoff = Math.min(backoff * 2, LONGEST_BACKOFF);
        continue;
      }
      backoff = FIRST_BACKOFF;
      this.#admit(conn, events);
    }
  }

  stopAccepting(): void {
    if (this.#stopped) return;
    this.#stopped = true;
    this.#endBackoff?.();
    closeQuietly(this.#listener);
    for (const stream of this.#handshaking) stream.close();
  }

  #admit(conn: Deno.Conn, events: AcceptorEvents): void {
    const stream = new SocketStream(this.address.transport, conn, this.#socketOptions);
    if (++this.#open > this.#maxConnections) {
      stream.close();
      events.warn(turnedAway(stream.remoteAddress, this.address, this.#open));
    } else if (this.#stopped) {
      stream.close();
    } else if (this.tls !== undefined) {
      this.#secure(stream, this.tls.secure, events);
    } else {
      events.onStream(stream);
    }
  }

  async #secure(plain: ByteStream, secure: Secure, events: AcceptorEvents): Promise<void> {
    let stream: SecureStream | undefined;
    try {
      this.#handshaking.add(stream = secure(plain));
      await shakeHands(stream, this.#handshakeTimeout);
    } catch (error) {
      plain.close();
      // Health checks connect and leave, and are not worth a warning.
      if (!this.#stopped && !isHangUp(error)) {
        events.warn(explain("accept", plain.remoteAddress, error).message);
      }
      return;
    } finally {
      this.#handshaking.delete(stream!);
    }
    if (!this.#stopped) events.onStream(stream);
  }
}

/** Everything else, such as a lack of descriptors or memory, passes with time. */
function isFatal(error: unknown): boolean {
  const { name, code } = error as { name?: string; code?: string };
  return name === "BadResource" || code === "EINVAL" || code === "EBADF";
}
