import { checkProtocol, describe } from "./checks.ts";
import { FrameReader } from "./frame_reader.ts";
import { OutputBuffer } from "./output_buffer.ts";
import type { Protocol } from "./protocol.ts";

/**
 * A stream that turns bytes into the messages of `protocol`. Bad input errors it with a
 * {@linkcode ProtocolError}, after the messages before it have been read.
 *
 * @example
 * ```ts
 * import { decodeStream, lines } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * const read = new Blob(["a\nb\n"]).stream().pipeThrough(decodeStream(lines()));
 * assertEquals(await Array.fromAsync(read), ["a", "b"]);
 * ```
 */
export function decodeStream<In>(protocol: Protocol<In, never>): TransformStream<Uint8Array, In> {
  checkProtocol(protocol);
  const frames = new FrameReader(protocol);
  const stream = new TransformStream<Uint8Array, Uint8Array>();
  const chunks = stream.readable.getReader();
  // An error empties a stream's queue, so frames are decoded one per read and never queued.
  const readable = new ReadableStream<In>({
    async pull(controller) {
      try {
        for (;;) {
          const message = frames.next();
          if (message !== undefined) return controller.enqueue(message);
          if (frames.input.ended) return controller.close();
          const { done, value } = await chunks.read();
          if (done) frames.input.ended = true;
          else if (value instanceof Uint8Array) frames.input.append(value);
          else throw new TypeError(`Cannot decode ${describe(value)}: chunks must be Uint8Arrays`);
        }
      } catch (error) {
        chunks.cancel(error).catch(() => {});
        throw error;
      }
    },
    cancel: (reason) => chunks.cancel(reason),
  }, { highWaterMark: 0 });
  return Object.defineProperty(stream, "readable", { value: readable }) as TransformStream;
}

/**
 * A stream that turns each message into one chunk of bytes, in the format of `protocol`.
 *
 * @example
 * ```ts
 * import { encodeStream, json } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * const bytes = ReadableStream.from([{ id: 1 }, [2]]).pipeThrough(encodeStream(json()));
 * assertEquals(await new Response(bytes).text(), '{"id":1}\n[2]\n');
 * ```
 */
export function encodeStream<Out>(
  protocol: Protocol<unknown, Out>,
): TransformStream<Out, Uint8Array<ArrayBuffer>> {
  checkProtocol(protocol);
  const output = new OutputBuffer();
  return new TransformStream({
    transform(message, controller) {
      output.encode(protocol, message);
      controller.enqueue(output.peek(Infinity).slice());
      output.consume(output.length);
    },
  });
}
