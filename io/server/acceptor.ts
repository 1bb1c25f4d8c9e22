import { type Address, addressOf } from "../address.ts";
import { bindStream } from "./bind.ts";
import { closeQuietly, SocketStream } from "../transport/socket_stream.ts";
import { explain, timedOut } from "../errors.ts";
import { type ByteStream, isHangUp } from "../transport/stream.ts";
import type { ListenerParts } from "./live_listener.ts";
import { count, duration, startTimer, type Warn } from "../options.ts";
import type { Secure, TlsStream } from "../transport/tls_stream.ts";
import type { AcceptOptions } from "../types.ts";

const FIRST_BACKOFF = 5;
const LONGEST_BACKOFF = 1000;

export interface AcceptorEvents {
  onStream(stream: ByteStream): void;
  /** The listener is gone for good. */
  onLost(error: Error): void;
  warn: Warn;
}

/** Accepts stream sockets, within the limits, and hands each over once its handshake is done. */
export class Acceptor implements ListenerParts {
  readonly address: Address;
  readonly #listener: Deno.Listener;
  readonly #secure: Secure | undefined;
  readonly #maxConnections: number;
  readonly #handshakeTimeout: number;
  readonly #handshaking = new Set<ByteStream>();
  #open = 0;
  #stopped = false;
  #endBackoff: (() => void) | undefined;
  #running: Promise<void> | undefined;

  static async bind(address: Address, options: AcceptOptions): Promise<Acceptor> {
    const maxConnections = count("maxConnections", options.maxConnections ?? 65_536);
    const handshakeTimeout = duration("handshakeTimeout", options.handshakeTimeout ?? 10_000);
    return new Acceptor(
      address,
      await bindStream(address, options),
      maxConnections,
      handshakeTimeout,
    );
  }

  private constructor(
    { transport }: Address,
    { listener, secure }: { listener: Deno.Listener; secure?: Secure },
    maxConnections: number,
    handshakeTimeout: number,
  ) {
    this.address = addressOf(transport, listener.addr);
    this.#listener = listener;
    this.#secure = secure;
    this.#maxConnections = maxConnections;
    this.#handshakeTimeout = handshakeTimeout;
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

  readonly #onStreamClosed = (): void => {
    this.#open--;
  };

  #admit(conn: Deno.Conn, events: AcceptorEvents): void {
    const stream = new SocketStream(this.address.transport, conn, this.#onStreamClosed);
    if (++this.#open > this.#maxConnections) {
      stream.close();
      events.warn(
        `Turned away ${stream.remoteAddress.uri}: ${this.address.uri} has ${this.#open} ` +
          `connections, which is its maxConnections; raise that to allow more`,
      );
    } else if (this.#stopped) {
      stream.close();
    } else if (this.#secure !== undefined) {
      this.#shakeHands(this.#secure(stream), events);
    } else {
      events.onStream(stream);
    }
  }

  async #shakeHands(stream: TlsStream, events: AcceptorEvents): Promise<void> {
    const limit = this.#handshakeTimeout;
    const deadline = Promise.withResolvers<never>();
    const timer = startTimer(limit, () => {
      deadline.reject(timedOut("the TLS handshake", "handshakeTimeout", limit));
    });
    this.#handshaking.add(stream);
    try {
      await Promise.race([stream.handshake(), deadline.promise]);
    } catch (error) {
      stream.close();
      // Health checks connect and leave, and are not worth a warning.
      if (!this.#stopped && !isHangUp(error)) {
        events.warn(explain("accept", stream.remoteAddress, error).message);
      }
      return;
    } finally {
      clearTimeout(timer);
      this.#handshaking.delete(stream);
    }
    if (!this.#stopped) events.onStream(stream);
  }
}

/** Everything else, such as a lack of descriptors or memory, passes with time. */
function isFatal(error: unknown): boolean {
  const { name, code } = error as { name?: string; code?: string };
  return name === "BadResource" || code === "EINVAL" || code === "EBADF";
}
