import { Duplex } from "node:stream";
import { setImmediate } from "node:timers";
import type { TLSSocket } from "node:tls";
import { InputBuffer } from "../../protocols/input_buffer.ts";
import type { Address } from "../address.ts";
import { explainTls, withCause } from "../errors.ts";
import type { TimerId } from "../options.ts";
import type { TlsDetails } from "../tls_types.ts";
import { USABLE_KEYS } from "./signature.ts";
import { type ByteStream, isHangUp, type SecureStream } from "./stream.ts";
import { judgePeer, RESUMED, type Trust, TrustError } from "./trust.ts";

const CUT_OFF =
  "the server hung up straight after the handshake, as when it refuses the client's " +
  "certificate; see its log for why";

/** The codes with which node:tls ends a handshake when it cannot use a certificate at all. */
const UNUSABLE = /^UNABLE_TO_|SELF_SIGNED/;

/** What node:tls has no public way to tell. Should it change, handshakes fail rather than pass. */
interface Handle {
  verifyError(): unknown;
  getPeerCertificateChain(): { certificates: Uint8Array[] } | null | undefined;
}

/** Runs node:tls as a mere codec. The stream below is read only while a read waits here. */
export class TlsStream implements SecureStream {
  readonly localAddress: Address;
  readonly remoteAddress: Address;
  alpnProtocol: string | undefined;
  tls: TlsDetails | undefined;
  readonly #below: ByteStream;
  readonly #records: Duplex;
  readonly #tls: TLSSocket;
  readonly #trust: Trust | undefined;
  readonly #encrypted = new InputBuffer();
  readonly #decrypted: Uint8Array[] = [];
  readonly #early: Promise<Uint8Array>[] | undefined;
  /** Set when the keys are agreed. Our last flight then waits for the verdict on the peer. */
  #verdict: PromiseWithResolvers<void> | undefined;
  /** Whether the server may yet refuse our certificate: it has sent nothing since it got that. */
  #unconfirmed: boolean;
  #ended = false;
  #failure: unknown;
  #failureTimer: TimerId;
  #feeding = false;
  #wake: (() => void) | undefined;
  #lastWrite: Promise<void> = Promise.resolve();

  /**
   * @param trust Left out by a server that asks for no certificate.
   * @param isCertifiedClient Whether this is a client that has a certificate.
   */
  constructor(
    below: ByteStream,
    wrap: (records: Duplex) => TLSSocket,
    trust: Trust | undefined,
    early: Promise<Uint8Array>[] | undefined,
    isCertifiedClient = false,
  ) {
    this.#unconfirmed = isCertifiedClient;
    this.localAddress = below.localAddress;
    this.remoteAddress = below.remoteAddress;
    this.#below = below;
    this.#trust = trust;
    this.#early = early;
    this.#records = new Duplex({
      read() {},
      write: (record, _, done) => {
        // A failure stays in the chain, where this stream's own write finds it.
        this.#lastWrite = this.#lastWrite.then(() => writeAll(below, record));
        this.#lastWrite.then(() => done(), () => done());
      },
    });
    const tls = this.#tls = wrap(this.#records);
    // A failed handshake destroys the codec before its alert has been taken out.
    const destroy = tls._destroy;
    tls._destroy = (error, done) => void setImmediate(() => destroy.call(tls, error, done));
    tls.once("secure", () => {
      const { promise } = this.#verdict = Promise.withResolvers();
      promise.catch(() => {});
      this.#lastWrite = this.#lastWrite.then(() => promise);
      this.#lastWrite.catch(() => {});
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
    const fail = (error: Error) => this.#fail(explainCodec(error));
    tls.on("error", fail).on("_tlsError", fail);
  }

  async handshake(): Promise<void> {
    try {
      while (this.#verdict === undefined) {
        if (this.#ended) throw new Deno.errors.UnexpectedEof("The peer left during the handshake");
        await this.#progress();
      }
      // A close rejects the verdict, and must not wait for a slow `verify`.
      this.tls = await Promise.race([this.#details(), this.#verdict.promise as Promise<never>]);
      this.alpnProtocol = this.#tls.alpnProtocol || undefined;
      this.#verdict.resolve();
    } catch (error) {
      this.#verdict?.reject(error);
      await this.#flushed().catch(() => {});
      if (error instanceof TrustError) await this.#sendAlert(error.alert).catch(() => {});
      throw error;
    }
  }

  async #details(): Promise<TlsDetails> {
    const tls = this.#tls as TLSSocket & { ssl: Handle; servername?: string | false | null };
    if (tls.destroyed) throw this.#failure ?? new Deno.errors.UnexpectedEof("The peer left");
    const agreed = {
      version: tls.getProtocol() as TlsDetails["version"],
      cipher: tls.getCipher().standardName,
      serverName: tls.servername || undefined,
    };
    if (this.#trust === undefined) return { ...agreed, peer: undefined };
    const chain = tls.ssl.getPeerCertificateChain()?.certificates ?? [];
    const verdict = tls.isSessionReused() ? RESUMED : tls.ssl.verifyError() || undefined;
    return { ...agreed, peer: await judgePeer(this.#trust, chain, verdict?.toString()) };
  }

  /**
   * node:tls cannot be told to refuse a certificate. But the side whose last flight is still held
   * back has sent nothing encrypted, so it can send the alert as a plain record.
   */
  async #sendAlert(code: number): Promise<void> {
    const finishesLast = this.#tls.getProtocol() === "TLSv1.3" ? "client" : "server";
    if (this.#trust!.peer === finishesLast) return;
    const [ALERT, FATAL] = [21, 2];
    await writeAll(this.#below, Uint8Array.of(ALERT, 3, 3, 0, 2, FATAL, code));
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

  unref(): void {
    this.#below.unref?.();
  }

  close(): void {
    // In this order no close_notify leaves, so the peer can tell an abort from an end.
    this.#below.close();
    this.#tls.destroy();
    this.#fail(new Deno.errors.Interrupted("The connection was closed"));
    this.#verdict?.reject(this.#failure);
    clearTimeout(this.#failureTimer);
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
      this.#feed().catch((cause) => {
        const isRefusal = this.#unconfirmed && this.tls?.version === "TLSv1.3" && isHangUp(cause);
        const error = isRefusal ? withCause(new Deno.errors.InvalidData(CUT_OFF), cause) : cause;
        if (this.#failure === undefined) this.#failureTimer = setTimeout(this.#fail, 0, error);
      });
    }
    return woken;
  }

  async #feed(): Promise<void> {
    const encrypted = this.#encrypted;
    this.#feeding = true;
    while (this.#wake !== undefined) {
      if (this.#early?.length) {
        const bytes = await this.#early.shift()!;
        if (bytes.length > 0) this.#records.push(bytes);
        continue;
      }
      const count = await this.#below.read(encrypted.space());
      // node:tls would take this for an orderly end, and a cut-off message for a whole one.
      if (count === null) throw new Deno.errors.UnexpectedEof("The peer left without closing TLS");
      if (this.tls !== undefined) this.#unconfirmed = false;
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

function explainCodec(error: Error & { code?: string }): Error {
  if (!UNUSABLE.test(error.code ?? "")) return explainTls(error);
  // node:tls does not show the certificate in this case, so the reason cannot be narrowed down.
  const message = "the peer's certificate has a critical extension that Deno does not know, or " +
    `a kind of key other than ${USABLE_KEYS}, or the peer does not hold that key`;
  return withCause(new Deno.errors.InvalidData(message), error);
}

async function writeAll(stream: ByteStream, bytes: Uint8Array): Promise<void> {
  for (let at = 0; at < bytes.length;) at += await stream.write(bytes.subarray(at));
}
