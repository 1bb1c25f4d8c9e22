import type { Address } from "../address.ts";
import type { TlsDetails } from "../tls_types.ts";
import type { ByteStream, CloseFrame } from "../transport/stream.ts";
import type { Unread } from "./reader.ts";

/** The stream of a connection that was released. It first gives the input that was left over. */
export class ReleasedStream implements ByteStream {
  readonly localAddress: Address;
  readonly remoteAddress: Address;
  readonly alpnProtocol: string | undefined;
  readonly subprotocol: string | undefined;
  readonly tls: TlsDetails | undefined;
  readonly refused: boolean | undefined;
  /** The transport itself, however often it was released. */
  readonly #below: ByteStream;
  readonly #unread: Unread;
  /** Where input comes from after `#unread`: the transport, or what an earlier release left. */
  #source: ByteStream;

  constructor(stream: ByteStream, unread: Unread) {
    this.localAddress = stream.localAddress;
    this.remoteAddress = stream.remoteAddress;
    this.alpnProtocol = stream.alpnProtocol;
    this.subprotocol = stream.subprotocol;
    this.tls = stream.tls;
    this.refused = stream.refused;
    this.#below = stream instanceof ReleasedStream ? stream.#below : stream;
    this.#unread = unread;
    this.#source = stream;
  }

  read(into: Uint8Array): Promise<number | null> {
    if (this.#unread.length > 0) return this.#readAgain(into);
    // Skips emptied wrappers, or each release would add a permanent layer.
    while (this.#source instanceof ReleasedStream && this.#source.#unread.length === 0) {
      this.#source = this.#source.#source;
    }
    return this.#source.read(into);
  }

  write(bytes: Uint8Array): Promise<number> {
    return this.#below.write(bytes);
  }

  closeWrite(frame?: CloseFrame): Promise<void> {
    return this.#below.closeWrite(frame);
  }

  unref(): void {
    this.#below.unref?.();
  }

  close(frame?: CloseFrame): void {
    this.#below.close(frame);
  }

  async #readAgain(into: Uint8Array): Promise<number | null> {
    const bytes = await this.#unread[0];
    if (bytes instanceof Error) throw bytes;
    const count = Math.min(bytes.length, into.length);
    into.set(bytes.subarray(0, count));
    if (count < bytes.length) this.#unread[0] = bytes.subarray(count);
    else this.#unread.shift();
    return count > 0 ? count : await this.read(into);
  }
}
