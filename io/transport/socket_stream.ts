import { type Address, addressOf, type Transport } from "../address.ts";
import type { ByteStream } from "./stream.ts";

/** A TCP, TLS or Unix stream socket. */
export class SocketStream implements ByteStream {
  readonly localAddress: Address;
  readonly remoteAddress: Address;
  alpnProtocol: string | undefined;
  readonly #conn: Deno.Conn;
  readonly #onClose: (() => void) | undefined;
  #closed = false;

  constructor(transport: Transport, conn: Deno.Conn, onClose?: () => void) {
    this.localAddress = addressOf(transport, conn.localAddr);
    this.remoteAddress = addressOf(transport, conn.remoteAddr);
    this.#conn = conn;
    this.#onClose = onClose;
    if ("setNoDelay" in conn) sendAtOnce(conn as Deno.TcpConn);
  }

  /** Only for a client's TLS socket. */
  async handshake(): Promise<void> {
    const { alpnProtocol } = await (this.#conn as Deno.TlsConn).handshake();
    this.alpnProtocol = alpnProtocol ?? undefined;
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

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    closeQuietly(this.#conn);
    this.#onClose?.();
  }
}

/** Writes are batched already, so Nagle's algorithm would only add delay. */
export function sendAtOnce(conn: Deno.TcpConn): void {
  try {
    conn.setNoDelay(true);
  } catch {
    // The peer has gone already, which the first read reports.
  }
}

export function closeQuietly(handle: { close(): void }): void {
  try {
    handle.close();
  } catch {
    // It was closed already.
  }
}
