import { type Address, addressOf, isWebSocket, type Transport } from "../address.ts";
import { closeQuietly } from "../errors.ts";
import { flag } from "../options.ts";
import type { ByteStream } from "./stream.ts";

export interface SocketOptions {
  keepAlive?: boolean;
  /** Called once, when it is closed or nobody waits for it any longer. */
  onRelease?(): void;
}

/** A TCP or Unix stream socket. */
export class SocketStream implements ByteStream {
  readonly localAddress: Address;
  readonly remoteAddress: Address;
  readonly #conn: Deno.Conn;
  #onRelease: (() => void) | undefined;

  constructor(transport: Transport, conn: Deno.Conn, { keepAlive, onRelease }: SocketOptions = {}) {
    this.localAddress = addressOf(transport, conn.localAddr);
    this.remoteAddress = addressOf(transport, conn.remoteAddr);
    this.#conn = conn;
    this.#onRelease = onRelease;
    if ("setNoDelay" in conn) tune(conn as Deno.TcpConn, keepAlive);
  }

  read(into: Uint8Array): Promise<number | null> {
    return this.#conn.read(into);
  }

  write(bytes: Uint8Array): Promise<number> {
    return this.#conn.write(bytes);
  }

  closeWrite(): Promise<void> {
    return this.#conn.closeWrite();
  }

  unref(): void {
    this.#conn.unref();
    this.#release();
  }

  close(): void {
    closeQuietly(this.#conn);
    this.#release();
  }

  #release(): void {
    this.#onRelease?.();
    this.#onRelease = undefined;
  }
}

function tune(conn: Deno.TcpConn, keepAlive = false): void {
  try {
    // Writes are batched already, so Nagle's algorithm would only add delay.
    conn.setNoDelay(true);
    if (keepAlive) conn.setKeepAlive(true);
  } catch {
    // The peer has gone already, which the first read reports.
  }
}

/** Checks the `keepAlive` option, which for a WebSocket means pings, and is on by default. */
export function wantsKeepAlive(action: string, address: Address, option: unknown): boolean {
  const wanted = flag("keepAlive", option);
  if (isWebSocket(address)) return wanted || option === undefined;
  if (!wanted || address.transport === "tcp" || address.transport === "stcp") return wanted;
  throw new TypeError(
    `Cannot ${action} ${address.uri} with keepAlive: that is for tcp:// and stcp:// only, and for WebSockets`,
  );
}
