import { type Protocol, ProtocolError } from "../../protocols/mod.ts";
import { FrameReader } from "../../protocols/frame_reader.ts";
import { OutputBuffer } from "../../protocols/output_buffer.ts";

export { utf8 } from "../support/values.ts";

export function encode<Out>(protocol: Protocol<unknown, Out>, ...messages: Out[]): Uint8Array {
  const output = new OutputBuffer();
  for (const message of messages) output.encode(protocol, message);
  return output.peek(Infinity).slice();
}

/** Decodes `chunks` as a connection would. Any exception but a ProtocolError is passed on. */
export function decode<In>(
  protocol: Protocol<In, never>,
  chunks: Iterable<Uint8Array>,
  { end = true } = {},
): { messages: In[]; error?: string } {
  const reader = new FrameReader(protocol);
  const messages: In[] = [];
  const drain = () => {
    for (let message; (message = reader.next()) !== undefined;) messages.push(message);
  };
  try {
    for (const chunk of chunks) {
      reader.input.append(chunk);
      drain();
    }
    reader.input.ended = end;
    drain();
    return { messages };
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    return { messages, error: error.message };
  }
}

export function* pieces(bytes: Uint8Array, size: number): Iterable<Uint8Array> {
  for (let i = 0; i < bytes.length; i += size) yield bytes.subarray(i, i + size);
}

export function cut(bytes: Uint8Array, positions: number[]): Uint8Array[] {
  const ends = [
    ...positions.map((n) => n % (bytes.length + 1)).sort((a, b) => a - b),
    bytes.length,
  ];
  return ends.map((end, i) => bytes.subarray(ends[i - 1] ?? 0, end));
}
