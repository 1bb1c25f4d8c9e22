import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import {
  delimited,
  json,
  lines,
  mapped,
  type Protocol,
  ProtocolError,
  sizePrefixed,
  text,
} from "../../protocols/mod.ts";
import { OutputBuffer } from "../../protocols/output_buffer.ts";
import { decode, encode, pieces, utf8 } from "./helpers.ts";

const MIB = 1024 * 1024;

Deno.test("the wire formats are the documented ones", () => {
  const abc = utf8("abc");
  assertEquals([...encode(sizePrefixed({ bytes: 1 }), abc)], [3, 97, 98, 99]);
  assertEquals([...encode(sizePrefixed(), abc, new Uint8Array())], [0, 3, 97, 98, 99, 0, 0]);
  assertEquals([...encode(text(sizePrefixed({ bytes: 4 })), "é")], [0, 0, 0, 2, 0xc3, 0xa9]);
  assertEquals(encode(delimited("\r\n\r\n"), abc), utf8("abc\r\n\r\n"));
  assertEquals(encode(lines(), "a", ""), utf8("a\n\n"));
  assertEquals(encode<unknown>(json(), { a: "\n" }, null), utf8('{"a":"\\n"}\nnull\n'));
});

/** Counts the bytes that a decoder looks at, which unlike a clock is the same on every run. */
function bytesExamined(protocol: Protocol<unknown>, wire: Uint8Array): number {
  let examined = 0;
  const counting: Protocol<unknown> = {
    ...protocol,
    decoder() {
      const next = protocol.decoder();
      return (input) =>
        next({
          length: input.length,
          ended: input.ended,
          at: (offset) => (examined++, input.at(offset)),
          indexOf(byte, from = 0) {
            const found = input.indexOf(byte, from);
            examined += (found < 0 ? input.length : found + 1) - from;
            return found;
          },
          uint: (offset, size, endian) => (examined += size, input.uint(offset, size, endian)),
          bytes: (start, end) => (examined += end - start, input.bytes(start, end)),
          text: (start, end) => (examined += end - start, input.text(start, end)),
          latin1: (start, end) => input.latin1(start, end),
          consume: (count) => input.consume(count),
        });
    },
  };
  const { messages, error } = decode(counting, pieces(wire, 1024));
  assertEquals([messages.length, error], [1, undefined]);
  return examined;
}

Deno.test("a 16 MiB frame in 1 KiB pieces is scanned once", () => {
  const payload = "a".repeat(16 * MIB);
  for (const protocol of [lines(), text(sizePrefixed({ bytes: 4 })), text(delimited("aab"))]) {
    assert(bytesExamined(protocol, encode(protocol, payload)) < 2.1 * payload.length);
  }
});

Deno.test("an oversized frame is refused as soon as that is known, after the frames before it", () => {
  const early = (protocol: Protocol<unknown, never>, wire: Uint8Array) => {
    const { messages, error } = decode(protocol, [wire], { end: false });
    assertEquals(messages, ["ok"]);
    assertMatch(error!, /maxSize is 4/);
    assertEquals(decode(protocol, [wire.subarray(0, -1)], { end: false }), { messages });
  };
  early(text(sizePrefixed({ maxSize: 4 })), utf8("\0\x02ok\0\x05"));
  early(text(delimited("--", { maxSize: 4 })), utf8("ok--1234-5"));
  early(lines({ maxSize: 4 }), utf8("ok\n1234\r5"));
  assertMatch(
    decode(sizePrefixed({ bytes: 4 }), [Uint8Array.of(255, 255, 255, 255)]).error!,
    /4294967295 bytes/,
  );
});

Deno.test("the largest frame round-trips, and one more byte throws with nothing written", () => {
  const limits: [Protocol<string>, number][] = [
    [text(sizePrefixed({ bytes: 1 })), 255],
    [text(sizePrefixed()), 65_535],
    [text(sizePrefixed({ bytes: 4, maxSize: 70_000 })), 70_000],
    [text(delimited("\0", { maxSize: 10 })), 10],
    [lines({ maxSize: 10 }), 10],
  ];
  for (const [protocol, size] of limits) {
    const largest = `é${"x".repeat(size - 2)}`;
    const output = new OutputBuffer();
    output.encode(protocol, largest);
    assertThrows(() => output.encode(protocol, `${largest}x`), ProtocolError, `${size + 1} bytes`);
    assertEquals(decode(protocol, [output.peek(Infinity)]), { messages: [largest] });
  }
});

Deno.test("a cut-off last frame gives the whole frames, then its byte counts", () => {
  const tail = (protocol: Protocol<string>, wire: string) => {
    const { messages, error } = decode(protocol, [utf8(wire)]);
    assertEquals(messages, ["ok"]);
    return error!;
  };
  assertMatch(tail(text(sizePrefixed()), "\0\x02ok\0\x09abc"), /3 of 9 payload bytes/);
  assertMatch(tail(text(sizePrefixed()), "\0\x02ok\0"), /1 of 2 length bytes/);
  assertMatch(tail(text(delimited("--")), "ok--abc-"), /4 of its bytes/);
});

Deno.test("a message that would not come back as itself is refused", () => {
  const refuses = (protocol: Protocol<unknown>, message: unknown, why: string) =>
    assertThrows(() => encode(protocol, message), ProtocolError, why);
  refuses(lines(), "a\nb", "line feed");
  refuses(delimited("\0"), Uint8Array.of(1, 0), "delimiter");
  refuses(delimited("\r\n\r\n"), utf8("header\r\n"), "delimiter");
  refuses(text(delimited("\r\n\r\n")), "header\r\n", "delimiter");
  refuses(lines(), "\ud83d", "surrogate");
  refuses(text(sizePrefixed()), "x".repeat(500) + "\ud83d", "surrogate");
  refuses(lines(), 7, "takes a string");
  refuses(sizePrefixed(), "text", "takes a Uint8Array");
  refuses(json(), undefined, "JSON has no form");
  refuses(json(), 1n, "BigInt");
});

Deno.test("delivered bytes do not change when the buffer is used again", () => {
  const frames = Array.from({ length: 300 }, (_, i) => new Uint8Array(50).fill(i));
  assertEquals(
    decode(sizePrefixed(), pieces(encode(sizePrefixed(), ...frames), 70)).messages,
    frames,
  );
});

Deno.test("mapped skips undefined, and turns what its codec throws into a ProtocolError", () => {
  const integers = mapped(lines(), {
    decode: (line) => line.startsWith("#") ? undefined : BigInt(line),
    encode: (n: bigint) => `${n}`,
  });
  const { messages, error } = decode(integers, [utf8("1\n# note\n0\nx\n2\n")]);
  assertEquals(messages, [1n, 0n]);
  assertMatch(error!, /Cannot convert x/);
});

Deno.test("latin1 carries every byte as one character, and refuses a wider one", () => {
  const raw: Protocol<string> = {
    decoder: () => (input) => {
      const text = input.latin1(0, input.length);
      input.consume(input.length);
      return text;
    },
    encode: (text, output) => output.latin1(text),
  };
  const all = Uint8Array.from({ length: 256 }, (_, byte) => byte);
  for (const bytes of [all, all.subarray(0x7e, 0x82)]) {
    const text = String.fromCharCode(...bytes);
    assertEquals(decode(raw, [bytes]).messages, [text]);
    assertEquals(encode(raw, text), bytes);
  }
  assertThrows(() => encode(raw, "5 €"), ProtocolError, "index 2 is above U+00FF");
});

Deno.test("a faulty custom decoder gives an error, not a hang or unbounded memory", () => {
  const run = (decoder: Protocol<unknown>["decoder"], size = 4) =>
    decode({ decoder, encode() {} }, [new Uint8Array(size)], { end: false }).error!;
  assertMatch(run(() => () => "again"), /without calling input.consume/);
  assertMatch(run(() => (input) => input.text(0, 5)), /0 to 5 were asked for, and 4 are waiting/);
  assertMatch(run(() => () => undefined, 16 * MIB + 1), /maxBuffered/);
});

Deno.test("bad options are refused when the protocol is made", () => {
  assertThrows(() => sizePrefixed({ bytes: 3 as 4 }), RangeError, "1, 2 or 4");
  assertThrows(() => lines({ maxSize: NaN }), RangeError, "maxSize");
  assertThrows(() => lines({ encoding: "klingon" }), RangeError, "klingon");
  assertThrows(() => delimited(""), TypeError, "at least one byte");
  assertThrows(() => text(sizePrefixed as never), TypeError, "call it");
});
