import { checkBytes, DEFAULT_MAX_SIZE } from "./checks.ts";
import { bytesForm, withForm } from "./message_form.ts";
import type { Protocol } from "./protocol.ts";

/**
 * No framing: bytes are passed on as they come. On a stream a message is whatever one read gave,
 * so its boundaries mean nothing. A datagram is one message, and so is a WebSocket's.
 *
 * @example
 * ```ts
 * import { decodeStream, raw } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * const chunks = ReadableStream.from([Uint8Array.of(1, 2)]).pipeThrough(decodeStream(raw()));
 * assertEquals(await Array.fromAsync(chunks), [Uint8Array.of(1, 2)]);
 * ```
 */
export function raw(): Protocol<Uint8Array> {
  const protocol: Protocol<Uint8Array> = {
    decoder: () => (input) => {
      const bytes = input.bytes(0, input.length);
      input.consume(bytes.length);
      return bytes;
    },
    encode(bytes, output) {
      checkBytes(bytes);
      output.bytes(bytes);
    },
  };
  return withForm(protocol, bytesForm(DEFAULT_MAX_SIZE));
}
