import { Buffer } from "node:buffer";

/** The methods behind `Buffer#toString`: over ten times as fast as `TextDecoder`. */
interface TextAccess {
  utf8Slice(start: number, end: number): string;
  latin1Slice(start: number, end: number): string;
  ucs2Slice(start: number, end: number): string;
}

/** A stretch of memory that holds records, with every view the codec needs of it. */
export class Segment {
  readonly words: Int32Array;
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly text: TextAccess;

  constructor(buffer: ArrayBufferLike, byteOffset = 0) {
    this.words = new Int32Array(buffer, byteOffset);
    this.bytes = new Uint8Array(buffer, byteOffset);
    this.view = new DataView(buffer, byteOffset);
    this.text = Buffer.from(buffer, byteOffset) as unknown as TextAccess;
  }

  /** Private memory of the given number of 32-bit words. */
  static allocate(words: number): Segment {
    return new Segment(new ArrayBuffer(words * 4));
  }
}
