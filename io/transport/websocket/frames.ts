// A server's side of the frames of RFC 6455, without extensions.

import type { Output } from "../../../protocols/mod.ts";
import { readUtf8 } from "../../../protocols/utf8.ts";
import type { CloseFrame } from "../stream.ts";
import { badFrame, isCloseCode, NO_CODE } from "./common.ts";
import { BINARY, envelopeEnd, HEADER, PART, TEXT, writeHeader } from "./envelope.ts";

export const CLOSE = 8, PING = 9, PONG = 10;
const CONTINUATION = 0;
const FINAL = 0x80, RESERVED = 0x70, OPCODE = 0x0f;
const MASKED = 0x80, SIZE = 0x7f;
/** In place of a size, these say that it follows in so many bits. */
const SIZE_16 = 126, SIZE_64 = 127;
const MASK_LENGTH = 4;

export function writeFrame(opcode: number, payload: Uint8Array, output: Output): void {
  const size = payload.length;
  const start = (FINAL | opcode) << 8;
  if (size < SIZE_16) {
    output.uint(start | size, 2);
  } else if (size <= 0xffff) {
    output.uint(start | SIZE_16, 2);
    output.uint(size, 2);
  } else {
    output.uint(start | SIZE_64, 2);
    output.uint(0, 4);
    output.uint(size, 4);
  }
  output.bytes(payload);
}

/** If `bytes` is one envelope of less than 64 KiB, changes it into a frame, and gives that. */
export function frameInPlace(bytes: Uint8Array): Uint8Array | undefined {
  const size = bytes.length - HEADER;
  if (size > 0xffff || envelopeEnd(bytes, 0) !== bytes.length) return undefined;
  // Both headers end with the size.
  const start = HEADER - (size < SIZE_16 ? 2 : 4);
  bytes[start] = FINAL | bytes[0];
  if (size >= SIZE_16) bytes[start + 1] = SIZE_16;
  return bytes.subarray(start);
}

export function closePayload({ code, reason }: CloseFrame): Uint8Array {
  if (code === NO_CODE) return new Uint8Array(0);
  return Uint8Array.of(code >> 8, code, ...new TextEncoder().encode(reason));
}

export function parseClose(payload: Uint8Array): CloseFrame {
  if (payload.length === 0) return { code: NO_CODE, reason: "" };
  const code = payload[0] << 8 | payload[1];
  if (payload.length < 2 || !isCloseCode(code)) throw badFrame("a close frame has no valid code");
  return { code, reason: readUtf8(payload, 2, payload.length) };
}

/** Turns a client's frames into envelopes as their bytes come, and keeps none of a message. */
export class FrameDecoder {
  readonly #envelopes: Output;
  readonly #onControl: (opcode: number, payload: Uint8Array) => void;
  readonly #header = new Uint8Array(14);
  /** How much of the header has come, and how much it is known to have. */
  #headerAt = 0;
  #headerLength = 2;
  /** The same for the payload. */
  #at = 0;
  #size = 0;
  /** The payload, if this is a control frame. */
  #control: Uint8Array | undefined;
  /** The opcode of the message that the next data frame must continue. */
  #unfinished: number | undefined;

  constructor(envelopes: Output, onControl: (opcode: number, payload: Uint8Array) => void) {
    this.#envelopes = envelopes;
    this.#onControl = onControl;
  }

  /** Changes `bytes`, and ignores those after a close frame. Throws a `ProtocolError`. */
  push(bytes: Uint8Array, count = bytes.length): void {
    for (let at = 0; at < count;) {
      if (this.#headerAt < this.#headerLength) {
        this.#header[this.#headerAt++] = bytes[at++];
        if (this.#headerAt === 2) this.#checkStart();
        if (this.#headerAt < this.#headerLength) continue;
        this.#beginPayload();
      }
      const end = Math.min(count, at + this.#size - this.#at);
      this.#takePayload(bytes.subarray(at, at = end));
      if (this.#at < this.#size) return;
      this.#headerAt = 0;
      if (this.#control === undefined) continue;
      const opcode = this.#header[0] & OPCODE;
      this.#onControl(opcode, this.#control);
      if (opcode === CLOSE) return;
    }
  }

  #checkStart(): void {
    const first = this.#header[0], second = this.#header[1];
    const opcode = first & OPCODE, size = second & SIZE;
    if (first & RESERVED) throw badFrame("a frame has reserved bits set");
    if (!(second & MASKED)) throw badFrame("a client's frame is not masked");
    if (opcode === CLOSE || opcode === PING || opcode === PONG) {
      if (!(first & FINAL) || size >= SIZE_16) {
        throw badFrame("a control frame is fragmented, or has more than 125 bytes");
      }
    } else if (opcode === TEXT || opcode === BINARY) {
      if (this.#unfinished !== undefined) throw badFrame("a message begins inside another");
    } else if (opcode === CONTINUATION) {
      if (this.#unfinished === undefined) throw badFrame("a frame continues no message");
    } else throw badFrame(`a frame has the unknown opcode ${opcode}`);
    this.#headerLength = 2 + (size === SIZE_64 ? 8 : size === SIZE_16 ? 2 : 0) + MASK_LENGTH;
  }

  #beginPayload(): void {
    const header = this.#header;
    const opcode = header[0] & OPCODE;
    const maskAt = this.#headerLength - MASK_LENGTH;
    let size = maskAt === 2 ? header[1] & SIZE : 0;
    for (let i = 2; i < maskAt; i++) size = size * 256 + header[i];
    if (size > 0xffffffff) throw badFrame("a frame has 4 GiB or more");
    this.#at = 0;
    this.#size = size;
    this.#control = opcode >= CLOSE ? new Uint8Array(size) : undefined;
    if (opcode >= CLOSE) return;
    const kind = this.#unfinished ?? opcode;
    this.#unfinished = header[0] & FINAL ? undefined : kind;
    writeHeader(header[0] & FINAL ? kind : PART, size, this.#envelopes);
  }

  #takePayload(piece: Uint8Array): void {
    const header = this.#header, maskAt = this.#headerLength - MASK_LENGTH, at = this.#at;
    let mask = 0;
    for (let i = 0; i < MASK_LENGTH; i++) mask |= header[maskAt + (at + i & 3)] << 8 * i;
    for (let i = 0; i < piece.length; i++) piece[i] ^= mask >> 8 * (i & 3);
    if (this.#control === undefined) this.#envelopes.bytes(piece);
    else this.#control.set(piece, at);
    this.#at += piece.length;
  }
}
