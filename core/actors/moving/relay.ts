import type { Address, TlsDetails } from "../../../io/mod.ts";
import type { ByteStream, CloseFrame } from "../../../io/owned.ts";
import type { Peers } from "../../records/services.ts";

/** What a socket's new holder must know of it at once. */
export interface SocketFacts {
  readonly localAddress: Address;
  readonly remoteAddress: Address;
  readonly alpnProtocol: string | undefined;
  readonly subprotocol: string | undefined;
  readonly tls: TlsDetails | undefined;
  readonly refused: boolean | undefined;
}

/** The most that one relayed write carries, so that it fits any ring. */
const MAX_WRITE = 30 * 1024;

/**
 * The connections that this thread accepted and whose sockets have been sent away. Deno cannot move
 * one between threads, so their holders read and write them through here.
 */
export class Relays {
  readonly #streams = new Map<number, { readonly stream: ByteStream; buffer: Uint8Array }>();
  #lastId = 0;

  newId(): number {
    return ++this.#lastId;
  }

  add(id: number, stream: ByteStream): void {
    this.#streams.set(id, { stream, buffer: new Uint8Array(0) });
  }

  /** Takes a connection back, because its socket has come home. */
  take(id: number): ByteStream | undefined {
    const stream = this.#streams.get(id)?.stream;
    this.#streams.delete(id);
    return stream;
  }

  async read(id: number, length: number): Promise<Uint8Array | null> {
    const relay = this.#streams.get(id);
    if (relay === undefined) return null;
    if (relay.buffer.length !== length) relay.buffer = new Uint8Array(length);
    const count = await relay.stream.read(relay.buffer);
    return count === null ? null : relay.buffer.subarray(0, count);
  }

  async write(id: number, bytes: Uint8Array): Promise<void> {
    while (bytes.length > 0) bytes = bytes.subarray(await this.#stream(id).write(bytes));
  }

  closeWrite(id: number, frame: CloseFrame | undefined): Promise<void> {
    return this.#stream(id).closeWrite(frame);
  }

  close(id: number, frame?: CloseFrame): void {
    this.take(id)?.close(frame);
  }

  closeAll(): void {
    for (const id of this.#streams.keys()) this.close(id);
  }

  #stream(id: number): ByteStream {
    const relay = this.#streams.get(id);
    if (relay === undefined) throw new Deno.errors.NotConnected("The relayed socket is closed");
    return relay.stream;
  }
}

/** A connection on another thread. One read and one write at a time are its flow control. */
export class RelayedStream implements ByteStream {
  readonly localAddress: Address;
  readonly remoteAddress: Address;
  readonly alpnProtocol: string | undefined;
  readonly subprotocol: string | undefined;
  readonly tls: TlsDetails | undefined;
  readonly refused: boolean | undefined;
  readonly #peers: Peers;

  constructor(peers: Peers, readonly home: number, readonly id: number, facts: SocketFacts) {
    this.#peers = peers;
    this.localAddress = facts.localAddress;
    this.remoteAddress = facts.remoteAddress;
    this.alpnProtocol = facts.alpnProtocol;
    this.subprotocol = facts.subprotocol;
    this.tls = facts.tls;
    this.refused = facts.refused;
  }

  async read(into: Uint8Array): Promise<number | null> {
    const bytes = await this.#peers.query(this.home).relayRead(this.id, into.length);
    if (bytes === null) return null;
    into.set(bytes);
    return bytes.length;
  }

  async write(bytes: Uint8Array): Promise<number> {
    const part = bytes.subarray(0, MAX_WRITE);
    await this.#peers.query(this.home).relayWrite(this.id, part);
    return part.length;
  }

  closeWrite(frame?: CloseFrame): Promise<void> {
    return this.#peers.query(this.home).relayCloseWrite(this.id, frame);
  }

  close(frame?: CloseFrame): void {
    this.#peers.notify(this.home).relayClose(this.id, frame);
  }
}
