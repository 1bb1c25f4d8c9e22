/**
 * A wire format: how to find messages of type `In` in bytes, and how to write messages of type
 * `Out`. It is synchronous and knows no socket, and one value serves any number of connections.
 *
 * A delivered message shares no memory with the connection. Whatever the decoder or `encode` throws
 * becomes a {@linkcode ProtocolError}.
 *
 * @example A 4-byte little-endian number per message
 * ```ts
 * import { decodeStream, encodeStream, type Protocol } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * const numbers: Protocol<number> = {
 *   decoder: () => (input) => {
 *     if (input.length < 4) return undefined;
 *     const value = input.uint(0, 4, "little");
 *     input.consume(4);
 *     return value;
 *   },
 *   encode: (value, output) => output.uint(value, 4, "little"),
 * };
 *
 * const copy = ReadableStream.from([7, 70_000])
 *   .pipeThrough(encodeStream(numbers))
 *   .pipeThrough(decodeStream(numbers));
 * assertEquals(await Array.fromAsync(copy), [7, 70_000]);
 * ```
 */
export interface Protocol<In, Out = In> {
  /** Makes the decoder for one connection. Its closure is the place for scan state. */
  decoder(): Decoder<In>;
  /** Writes one message. If it throws, nothing of that message is sent. */
  encode(message: Out, output: Output): void;
  /**
   * The most bytes that the decoder may leave unconsumed while it waits for more; one more is a
   * {@linkcode ProtocolError}. Defaults to 16 MiB.
   */
  readonly maxBuffered?: number;
  /**
   * Over a WebSocket, lets a frame span messages, as MQTT's may. By default each message must hold
   * whole frames, and may have up to `maxBuffered` bytes. With `stream`, `maxBuffered` limits the
   * incomplete frame, and a message may have that or 16 MiB, whichever is more. `mapped`, `text`
   * and `json` keep this property.
   */
  readonly stream?: boolean;
}

/**
 * Consumes the next frame of `input` and gives its message, or `undefined` for none yet. After it
 * consumed something it is called again at once, and otherwise when more bytes have come or the
 * input has ended. Only for an empty datagram or WebSocket message is it called with no bytes.
 * It throws a {@linkcode ProtocolError} for bad input.
 */
export type Decoder<In> = (input: Input) => In | undefined;

/**
 * The bytes received and not yet consumed. Offsets count from the first of them, so they stay
 * valid until the next `consume`. A range outside `0` to `length` throws a `RangeError`.
 */
export interface Input {
  /** How many bytes are waiting. */
  readonly length: number;
  /** Whether no more will come. Bytes left unconsumed after that are a cut-off frame. */
  readonly ended: boolean;
  /** The byte at `offset`, or -1 if it has not come yet. */
  at(offset: number): number;
  /** The offset of the first `byte` at or after `from`, or -1. */
  indexOf(byte: number, from?: number): number;
  /** The unsigned integer of `size` bytes at `offset`, big-endian unless told otherwise. */
  uint(offset: number, size: 1 | 2 | 4, endian?: "big" | "little"): number;
  /** A copy of the bytes from `start` up to `end`. */
  bytes(start: number, end: number): Uint8Array<ArrayBuffer>;
  /** The UTF-8 text from `start` up to `end`. Throws a {@linkcode ProtocolError} if malformed. */
  text(start: number, end: number): string;
  /** The bytes from `start` up to `end` as one character each. Any bytes fit, and can key a `Map`. */
  latin1(start: number, end: number): string;
  /** Drops the first `count` bytes. */
  consume(count: number): void;
}

/** Where an encoder appends the bytes of a message. */
export interface Output {
  /** Appends an unsigned integer of `size` bytes. Throws a {@linkcode ProtocolError} if unfit. */
  uint(value: number, size: 1 | 2 | 4, endian?: "big" | "little"): void;
  /** Appends a copy of `bytes`. */
  bytes(bytes: Uint8Array): void;
  /** Appends `text` as UTF-8. Throws a {@linkcode ProtocolError} for a lone surrogate. */
  text(text: string): void;
  /** Appends one byte for each character. Throws a {@linkcode ProtocolError} for one above U+00FF. */
  latin1(text: string): void;
}

/**
 * Bytes that break a protocol, or a message that it cannot encode.
 *
 * @example
 * ```ts
 * import { encodeStream, lines, ProtocolError } from "@troupe/actors/protocols";
 * import { assertRejects } from "@std/assert";
 *
 * const bytes = ReadableStream.from(["two\nlines"]).pipeThrough(encodeStream(lines()));
 * await assertRejects(() => Array.fromAsync(bytes), ProtocolError);
 * ```
 */
export class ProtocolError extends Error {
  /** Always `"ProtocolError"`. */
  override name = "ProtocolError";
}
