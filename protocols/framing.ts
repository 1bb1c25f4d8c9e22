import { checkBytes } from "./checks.ts";
import { bytesForm, withForm } from "./message_form.ts";
import type { Decoder, Input, Output, Protocol } from "./protocol.ts";

/** Turns the payload between two offsets into a message. */
export type PayloadReader<T> = (input: Input, start: number, end: number) => T;

/** A built-in framing, through which text can pass without first becoming a Uint8Array. */
interface Framing {
  decoder<T>(read: PayloadReader<T>): Decoder<T>;
  encodeBytes(payload: Uint8Array, output: Output): void;
  encodeText(payload: string, output: Output): void;
  readonly maxSize: number;
  readonly maxBuffered: number;
}

const framings = new WeakMap<object, Framing>();

const readBytes: PayloadReader<Uint8Array> = (input, start, end) => input.bytes(start, end);

export function protocolOf(framing: Framing): Protocol<Uint8Array> {
  const protocol: Protocol<Uint8Array> = Object.freeze({
    decoder: () => framing.decoder(readBytes),
    encode(payload: Uint8Array, output: Output): void {
      checkBytes(payload);
      framing.encodeBytes(payload, output);
    },
    maxBuffered: framing.maxBuffered,
  });
  framings.set(protocol, framing);
  return withForm(protocol, bytesForm(framing.maxSize));
}

export function framingOf(protocol: Protocol<Uint8Array>): Framing | undefined {
  return framings.get(protocol);
}
