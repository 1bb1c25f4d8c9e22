import type { Payload } from "../../protocols/message_form.ts";
import type { Address } from "../address.ts";
import type { TlsDetails } from "../tls_types.ts";

/** What a WebSocket tells its peer about why it closes. */
export interface CloseFrame {
  readonly code: number;
  readonly reason: string;
}

/** What every transport can do. One write runs at a time, and `bytes` is reused once it settles. */
export interface BaseStream {
  readonly localAddress: Address;
  readonly remoteAddress: Address;
  /** What TLS negotiated, if anything. */
  readonly alpnProtocol?: string;
  readonly tls?: TlsDetails;
  /** What a WebSocket's handshake agreed on, if anything. */
  readonly subprotocol?: string;
  /** Set for a file opened for reading. */
  readonly readOnly?: boolean;
  /** Set for a WebSocket whose upgrade was refused, and which never opens. */
  readonly refused?: boolean;
  /** Writes at least one of `bytes`, and gives how many. It may change those. */
  write(bytes: Uint8Array): Promise<number>;
  /** Tells the peer that nothing more will be written. Reading goes on. */
  closeWrite(frame?: CloseFrame): Promise<void>;
  /** Lets the process end while it is open. */
  unref?(): void;
  /** Closes at once. It may be called again, and never throws. Pending calls need not settle. */
  close(frame?: CloseFrame): void;
}

/** A stream of bytes. Buffering, framing, timeouts and closing are all built on this. */
export interface ByteStream extends BaseStream {
  /**
   * Reads at least one byte into the start of `into`, and gives how many, or `null` at the end.
   * One read runs at a time. A rejection that {@linkcode isHangUp} knows counts as the peer's
   * doing, and any other as an error.
   */
  read(into: Uint8Array): Promise<number | null>;
}

/** TLS over another stream, which it closes with itself. */
export interface SecureStream extends ByteStream {
  /** Must have resolved before anything is read or written. */
  handshake(): Promise<void>;
}

/** Puts one side of TLS on a stream. `early` is what was read from that and belongs to TLS. */
export type Secure = (below: ByteStream, early?: Promise<Uint8Array>[]) => SecureStream;

/** The most that UDP carries over IPv4. */
export const LARGEST_DATAGRAM = 65_507;

/** Datagrams to and from one peer. Each write is one datagram. */
export interface DatagramStream extends BaseStream {
  /** The oldest datagram that has come and was not yet taken. */
  take(): Uint8Array | undefined;
  /** Called when one comes. */
  onDatagram: (() => void) | undefined;
}

export function isDatagramStream(stream: ByteStream | DatagramStream): stream is DatagramStream {
  return "take" in stream;
}

const HANG_UPS = [
  "ConnectionReset",
  "ConnectionAborted",
  "BrokenPipe",
  "NotConnected",
  "UnexpectedEof",
];

/**
 * Whether the peer went away without closing. Checks the error's name, which survives a move
 * between cores.
 */
export function isHangUp(error: unknown): boolean {
  return error instanceof Error && HANG_UPS.includes(error.name);
}

/** A WebSocket on its own thread, where messages need not be turned into bytes and back. */
export interface MessageStream extends ByteStream {
  /** In place of `read`: all the messages that have come, or `null` at the end. */
  readMessages(): Promise<Payload[] | null>;
  /** In place of `write`, between two writes. Gives `false`, and does nothing, if it must wait. */
  trySend(text: string): boolean;
  /** Bytes that `trySend` took, and that were dropped after all. */
  readonly dropped: number;
}

export function isMessageStream(stream: BaseStream): stream is MessageStream {
  return "readMessages" in stream;
}
