import type { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import { InputBuffer } from "../../protocols/input_buffer.ts";
import type { Address } from "../address.ts";
import { failure } from "../errors.ts";
import type { ByteStream } from "./stream.ts";

/** Puts a server's side of TLS on an accepted stream. */
export type Secure = (stream: ByteStream) => TlsStream;

/**
 * `Deno.listenTls` is not used because it cannot hang up during a handshake: closing leaves the
 * descriptor open for as long as the client likes. Nor can it turn Nagle's algorithm off.
 */
export async function prepareTlsServer(
  { cert, key, alpnProtocols }: { cert: string; key: string; alpnProtocols?: string[] },
): Promise<Secure> {
  // Loaded only here, because they add to the start-up time of every core.
  const [tls, { Duplex }, { createPrivateKey, createPublicKey, X509Certificate }] = await Promise
    .all([import("node:tls"), import("node:stream"), import("node:crypto")]);
  // Otherwise a mismatch would show only when the first client comes.
  const certified = parse("tls.cert", () => new X509Certificate(cert).publicKey);
  if (!certified.equals(parse("tls.key", () => createPublicKey(createPrivateKey(key))))) {
    throw new Deno.errors.InvalidData(
      "tls.key does not match tls.cert; use the certificate's own key, and put that certificate " +
        "first in a chain",
    );
  }
  const secureContext = tls.createSecureContext({ cert, key });
  const options = { isServer: true, secureContext, ALPNProtocols: alpnProtocols };
  return (stream) =>
    new TlsStream(stream, Duplex, (records) => new tls.TLSSocket(records, options));
}

function parse<T>(name: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    const what = `${name} is damaged or of an unknown kind; check it with openssl`;
    throw new Deno.errors.InvalidData(failure(what, error));
  }
}

/** Runs node:tls as a mere codec. The stream below is read only while a read waits here. */
export class TlsStream implements ByteStream {
  readonly localAddress: Address;
  readonly remoteAddress: Address;
  alpnProtocol: string | undefined;
  readonly #below: ByteStream;
  readonly #records: Duplex;
  readonly #tls: TLSSocket;
  readonly #encrypted = new InputBuffer();
  readonly #decrypted: Uint8Array[] = [];
  #secure = false;
  #ended = false;
  #failure: unknown;
  #feeding = false;
  #wake: (() => void) | undefined;
  #lastWrite: Promise<void> = Promise.resolve();

  constructor(below: ByteStream, Stream: typeof Duplex, wrap: (records: Duplex) => TLSSocket) {
    this.localAddress = below.localAddress;
    this.remoteAddress = below.remoteAddress;
    this.#below = below;
    this.#records = new Stream({
      read() {},
      write: (record, _, done) => {
        // A failure stays in the chain, where this stream's own write finds it.
        this.#lastWrite = this.#lastWrite.then(() => writeAll(below, record));
        this.#lastWrite.then(() => done(), () => done());
      },
    });
    const tls = this.#tls = wrap(this.#records);
    tls.on("secure", () => {
      this.alpnProtocol = tls.alpnProtocol || undefined;
      this.#secure = true;
      this.#notify();
    });
    tls.on("data", (bytes: Uint8Array) => {
      if (bytes.length > 0) this.#decrypted.push(bytes);
      this.#notify();
    });
    tls.on("end", () => {
      this.#ended = true;
      this.#notify();
    });
    // Without a tls.Server, a fault after the handshake is told only by the second event.
    tls.on("error", this.#fail).on("_tlsError", this.#fail);
  }

  async handshake(): Promise<void> {
    while (!this.#secure) {
      if (this.#ended) throw new Deno.errors.UnexpectedEof("The client left during the handshake");
      await this.#progress();
    }
  }

  async read(into: Uint8Array): Promise<number | null> {
    const chunks = this.#decrypted;
    while (chunks.length === 0) {
      if (this.#ended) return null;
      await this.#progress();
    }
    let count = 0;
    while (chunks.length > 0 && count < into.length) {
      const part = chunks[0].subarray(0, into.length - count);
      into.set(part, count);
      count += part.length;
      if (part.length === chunks[0].length) chunks.shift();
      else chunks[0] = chunks[0].subarray(part.length);
    }
    return count;
  }

  async write(bytes: Uint8Array): Promise<number> {
    await new Promise<void>((resolve, reject) => {
      this.#tls.write(bytes, (error) => error ? reject(error) : resolve());
    });
    await this.#flushed();
    return bytes.length;
  }

  async closeWrite(): Promise<void> {
    await new Promise<void>((resolve) => this.#tls.end(resolve));
    await this.#flushed();
    await this.#below.closeWrite();
  }

  close(): void {
    this.#below.close();
    this.#tls.destroy();
    this.#fail(new Deno.errors.Interrupted("The connection was closed"));
  }

  async #flushed(): Promise<void> {
    do await this.#lastWrite; while (this.#records.writableLength > 0 && !this.#records.destroyed);
  }

  /** Waits until something has happened, and feeds the codec meanwhile. */
  #progress(): Promise<void> {
    if (this.#failure !== undefined) return Promise.reject(this.#failure);
    const woken = new Promise<void>((resolve) => this.#wake = resolve);
    if (!this.#feeding) {
      // What was fed before comes out first.
      this.#feed().catch((error) => setTimeout(() => this.#fail(error)));
    }
    return woken;
  }

  async #feed(): Promise<void> {
    const encrypted = this.#encrypted;
    this.#feeding = true;
    while (this.#wake !== undefined) {
      const count = await this.#below.read(encrypted.space());
      // node:tls would take this for an orderly end, and a cut-off message for a whole one.
      if (count === null) throw new Deno.errors.UnexpectedEof("The peer left without closing TLS");
      encrypted.commit(count);
      this.#records.push(encrypted.bytes(0, count));
      encrypted.consume(count);
    }
    this.#feeding = false;
  }

  #notify(): void {
    this.#wake?.();
    this.#wake = undefined;
  }

  readonly #fail = (error: unknown): void => {
    this.#failure ??= error;
    this.#notify();
  };
}

async function writeAll(stream: ByteStream, bytes: Uint8Array): Promise<void> {
  for (let at = 0; at < bytes.length;) at += await stream.write(bytes.subarray(at));
}
