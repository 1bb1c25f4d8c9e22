import type { Address } from "../address.ts";
import type { DatagramSocket } from "./datagram_socket.ts";
import { explain } from "../errors.ts";
import type { DatagramStream } from "./stream.ts";
import type { Warn } from "../options.ts";

const PEER_BACKLOG = 4 * 1024 * 1024;
const SOCKET_BACKLOG = 64 * 1024 * 1024;
/** Roughly what a waiting datagram costs beside its bytes. */
const OVERHEAD = 256;

/** What the peers of one socket have in common. */
interface SharedSocket {
  readonly socket: DatagramSocket;
  readonly warn: Warn;
  backlog: number;
}

/**
 * One peer's share of a datagram socket. A sender cannot be paused, so a full backlog drops
 * datagrams.
 */
export class DatagramPeer implements DatagramStream {
  readonly localAddress: Address;
  readonly remoteAddress: Address;
  onDatagram: (() => void) | undefined;
  /** Whether any datagram was taken. */
  used = false;
  readonly #shared: SharedSocket;
  readonly #waiting: Uint8Array[] = [];
  #onClose: ((untaken: Uint8Array[]) => void) | undefined;
  #backlog = 0;

  constructor(shared: SharedSocket, peer: Address, onClose: (untaken: Uint8Array[]) => void) {
    this.localAddress = shared.socket.address;
    this.remoteAddress = peer;
    this.#shared = shared;
    this.#onClose = onClose;
  }

  receive(datagram: Uint8Array): void {
    if (this.#backlog >= PEER_BACKLOG || this.#shared.backlog >= SOCKET_BACKLOG) {
      return this.#shared.warn(
        `Dropped a datagram from ${this.remoteAddress.uri}: earlier ones are still unhandled`,
      );
    }
    this.#charge(datagram.length + OVERHEAD);
    this.#waiting.push(datagram);
    this.onDatagram?.();
  }

  take(): Uint8Array | undefined {
    const datagram = this.#waiting.shift();
    if (datagram === undefined) return undefined;
    this.used = true;
    this.#charge(-datagram.length - OVERHEAD);
    return datagram;
  }

  async write(bytes: Uint8Array): Promise<number> {
    try {
      await this.#shared.socket.send(bytes, this.remoteAddress);
    } catch (error) {
      // Datagrams may be lost, and the next one may well get through.
      this.#shared.warn(explain("send a datagram to", this.remoteAddress, error).message);
    }
    return bytes.length;
  }

  closeWrite(): Promise<void> {
    return Promise.resolve();
  }

  close(): void {
    const onClose = this.#onClose;
    this.#onClose = undefined;
    this.#charge(-this.#backlog);
    onClose?.(this.#waiting.splice(0));
  }

  #charge(bytes: number): void {
    this.#backlog += bytes;
    this.#shared.backlog += bytes;
  }
}
