import { assertEquals, assertRejects } from "@std/assert";
import { decodeStream, encodeStream, json, lines, ProtocolError } from "../../protocols/mod.ts";
import { utf8 } from "./helpers.ts";

Deno.test("the streams compose with the platform's", async () => {
  const values = Array.from({ length: 500 }, (_, id) => ({ id }));
  const copy = ReadableStream.from(values)
    .pipeThrough(encodeStream(json()))
    .pipeThrough(new CompressionStream("gzip"))
    .pipeThrough(new DecompressionStream("gzip"))
    .pipeThrough(decodeStream(json()));
  assertEquals(await Array.fromAsync(copy), values);
});

Deno.test("frames before a bad one in the same chunk reach a slow reader", async () => {
  const seen: unknown[] = [];
  await assertRejects(async () => {
    for await (
      const value of ReadableStream.from([utf8("1\n2\n3\n{\n")]).pipeThrough(decodeStream(json()))
    ) {
      await new Promise((resolve) => setTimeout(resolve));
      seen.push(value);
    }
  }, ProtocolError);
  assertEquals(seen, [1, 2, 3]);
});

Deno.test("cancelling a decoded stream, or bad input, cancels its source", async () => {
  for (const chunk of [utf8("line\n"), Uint8Array.of(0xff, 10)]) {
    const cancelled = Promise.withResolvers<boolean>();
    const source = new ReadableStream({
      pull: (controller) => controller.enqueue(chunk),
      cancel: () => cancelled.resolve(true),
    });
    const reader = source.pipeThrough(decodeStream(lines())).getReader();
    await reader.read().then(() => reader.cancel(), () => {});
    assertEquals(await cancelled.promise, true);
  }
});
