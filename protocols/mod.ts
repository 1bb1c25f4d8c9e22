/**
 * Wire formats: synchronous codecs between bytes and messages that know no socket.
 *
 * ```ts
 * import { decodeStream, encodeStream, json, sizePrefixed } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * const protocol = json(sizePrefixed({ bytes: 4 }));
 * const copy = ReadableStream.from([{ move: "e4" }, { move: "c5" }])
 *   .pipeThrough(encodeStream(protocol))
 *   .pipeThrough(decodeStream(protocol));
 * assertEquals(await Array.fromAsync(copy), [{ move: "e4" }, { move: "c5" }]);
 * ```
 *
 * @module
 */

export { delimited, type DelimitedOptions } from "./delimited.ts";
export { json } from "./json.ts";
export { lines, type LinesOptions } from "./lines.ts";
export { mapped, type PayloadCodec } from "./mapped.ts";
export { type Decoder, type Input, type Output, type Protocol, ProtocolError } from "./protocol.ts";
export { raw } from "./raw.ts";
export { sizePrefixed, type SizePrefixedOptions } from "./size_prefixed.ts";
export { decodeStream, encodeStream } from "./streams.ts";
export { text, type TextOptions, type TextProtocol } from "./text.ts";
