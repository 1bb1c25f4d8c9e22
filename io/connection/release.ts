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
  readonly #below: ByteStream;
  readonly #unread: Unread;

  constructor(stream: ByteStream, unread: Unread) {
    this.localAddress = stream.localAddress;
    this.remoteAddress = stream.remoteAddress;
    this.alpnProtocol = stream.alpnProtocol;
    this.subprotocol = stream.subprotocol;
    this.tls = stream.tls;
    this.refused = stream.refused;
    // Or each release would add a layer.
    this.#below = #below in stream && stream.#unread.length === 0 ? stream.#below : stream;
    this.#unread = unread;
  }

  read(into: Uint8Array): Promise<number | null> {
    return this.#unread.length === 0 ? this.#below.read(into) : this.#readAgain(into);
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
