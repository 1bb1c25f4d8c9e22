import { assertEquals, assertMatch, assertThrows } from "@std/assert";
import { Buffer } from "node:buffer";
import {
  delimited,
  json,
  lines,
  type Protocol,
  ProtocolError,
  raw,
  sizePrefixed,
  text,
} from "../../protocols/mod.ts";
import { decode, encode, pieces, utf8 } from "./helpers.ts";

const bytewise = <In>(protocol: Protocol<In, never>, bytes: Uint8Array) =>
  decode(protocol, pieces(bytes, 1));
const utf16le = (source: string) => Buffer.from(source, "utf16le");

Deno.test("lines reads text as people save it", () => {
  for (const saved of ["é\n\n😀\n", "é\r\n\r\n😀\r\n", "\ufeffé\n\r\n😀", "é\n\n😀\r"]) {
    assertEquals(bytewise(lines(), utf8(saved)), { messages: ["é", "", "😀"] });
  }
  assertEquals(bytewise(lines(), utf8("")), { messages: [] });
  assertEquals(bytewise(lines(), utf8("\ufeff")), { messages: [] });
});

Deno.test("only a byte-order mark that opens the stream is dropped", () => {
  assertEquals(bytewise(lines(), utf8("\ufeffa\n\ufeffb")).messages, ["a", "\ufeffb"]);
  assertEquals(bytewise(text(delimited(";")), utf8("\ufeffa;\ufeffb;")).messages, ["a", "\ufeffb"]);
  const prefixed = text(sizePrefixed());
  assertEquals(bytewise(prefixed, encode(prefixed, "\ufeffa")).messages, ["\ufeffa"]);
});

Deno.test("json skips blank lines and marks, keeps falsy values, and names a bad line", () => {
  const { messages, error } = bytewise(
    json(),
    utf8('\ufeff0\r\n\n \t\nnull\n\ufeff""\nfalse\n{\x1b[2J\n1'),
  );
  assertEquals(messages, [0, null, "", false]);
  assertMatch(error!, /frame 7 as JSON/);
  assertEquals(error!.includes("\x1b"), false);
});

Deno.test("text in another encoding is an error that names the cause", () => {
  const failure = (bytes: Uint8Array, encoding?: string) =>
    bytewise(lines({ encoding }), bytes).error!;
  assertMatch(failure(Buffer.from("ok\ncafé\n", "latin1")), /0xe9 at offset 3.*encoding.*line 2/);
  assertMatch(failure(utf16le("\ufeffa\n"), "utf-8"), /UTF-16LE byte-order mark.*"utf-16le"/);
  assertMatch(failure(utf16le("\ufeffa\n").swap16(), "utf-8"), /UTF-16BE byte-order mark/);
  assertMatch(failure(utf16le("\ufeffa\n").swap16(), "utf-16"), /UTF-16BE byte-order mark/);
  assertMatch(failure(utf16le("name\n")), /every other byte is zero.*"utf-16le"/);
  assertMatch(failure(utf8("\ufeffé\n"), "latin1"), /UTF-8 byte-order mark/);
  assertMatch(failure(utf16le("ab").subarray(0, 3), "utf-16le"), /not valid/);
  assertMatch(
    decode(text(sizePrefixed({ bytes: 1 })), [Uint8Array.of(4, 255, 254, 97, 0)]).error!,
    /UTF-16LE/,
  );
});

Deno.test("a named encoding is used in both directions", () => {
  const samples: [string, string, number[]][] = [
    ["windows-1252", "é€", [0xe9, 0x80, 10]],
    ["shift_jis", "日本", [0x93, 0xfa, 0x96, 0x7b, 10]],
    ["utf-16le", "\u0a05\u0100", [5, 10, 0, 1, 10, 0]],
    ["utf-16be", "\u0100\u0a05", [1, 0, 10, 5, 0, 10]],
  ];
  for (const [encoding, line, wire] of samples) {
    assertEquals([...encode(lines({ encoding }), line)], wire);
    assertEquals(bytewise(lines({ encoding }), Uint8Array.from(wire)), { messages: [line] });
  }
  assertEquals(
    bytewise(json(lines({ encoding: "utf-16le" })), utf16le('\ufeff"é"\r\n2')).messages,
    ["é", 2],
  );
  assertEquals([...encode(text(sizePrefixed(), { encoding: "latin1" }), "é")], [0, 1, 0xe9]);
  assertThrows(() => encode(lines({ encoding: "latin1" }), "日"), ProtocolError, '"日"');
});

Deno.test("text and json work inside a custom framing", () => {
  const fixed: Protocol<Uint8Array> = {
    decoder: () => (input) => {
      if (input.length < 4) return undefined;
      const payload = input.bytes(0, 4);
      input.consume(4);
      return payload;
    },
    encode: (payload, output) => output.bytes(payload),
  };
  assertEquals(bytewise(text(fixed), encode(text(fixed), "éé", "abcd")).messages, ["éé", "abcd"]);
  assertEquals(bytewise(json(fixed), encode<unknown>(json(fixed), true, "é")).messages, [
    true,
    "é",
  ]);
});

Deno.test("a UTF-16 byte-order mark selects UTF-16 for reading, however the input is split", () => {
  const saved = '\ufeff"é\u0a05"\r\n\r\n"😀"';
  for (const bytes of [utf16le(saved), utf16le(saved).swap16()]) {
    for (let size = 1; size <= bytes.length; size++) {
      assertEquals(decode(lines(), pieces(bytes, size)), { messages: ['"é\u0a05"', "", '"😀"'] });
      assertEquals(decode(json(), pieces(bytes, size)), { messages: ["é\u0a05", "😀"] });
    }
  }
  assertEquals(bytewise(lines(), utf16le("\ufeff")), { messages: [] });
  assertEquals(decode(lines(), [utf16le("\ufeff\n")], { end: false }), { messages: [""] });
  assertMatch(bytewise(lines(), Uint8Array.of(255, 254, 0, 0, 10, 0, 0, 0)).error!, /UTF-32LE/);
});

Deno.test("a mark affects only the stream that has it, and not what is written", () => {
  const shared = lines();
  assertEquals(bytewise(shared, utf16le("\ufeffa\n")).messages, ["a"]);
  assertEquals(bytewise(shared, utf8("é\n")).messages, ["é"]);
  assertEquals(encode(shared, "é"), utf8("é\n"));
});

Deno.test("input that ends without any LF is split at its CRs", () => {
  const cases = {
    "a\r\rb": ["a", "", "b"],
    "\ufeffa\rb\r": ["a", "b"],
    "\r": [""],
    "a\rb\n": ["a\rb"],
    "a\nb\rc": ["a", "b\rc"],
  };
  for (const [saved, messages] of Object.entries(cases)) {
    assertEquals(bytewise(lines(), utf8(saved)), { messages });
    assertEquals(bytewise(lines({ encoding: "utf-16le" }), utf16le(saved)), { messages });
  }
  assertEquals(bytewise(json(), utf16le("\ufeff1\r2\r")), { messages: [1, 2] });
  assertEquals(decode(lines(), [utf8("a\rb\r")], { end: false }), { messages: [] });
  assertMatch(bytewise(lines({ maxSize: 3 }), utf8("a\rb\rc\r")).error!, /delimited\("\\r"\)/);
});

Deno.test("raw passes each chunk on as it comes, and takes only bytes", () => {
  assertEquals(decode(raw(), [utf8("a\n"), utf8("bc")]).messages, [utf8("a\n"), utf8("bc")]);
  assertEquals(encode(raw(), utf8("a"), utf8("b")), utf8("ab"));
  assertThrows(() => encode(raw(), "a" as never), ProtocolError, "takes a Uint8Array");
});
