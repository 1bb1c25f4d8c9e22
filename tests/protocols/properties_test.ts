import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import {
  delimited,
  json,
  lines,
  type Protocol,
  ProtocolError,
  sizePrefixed,
  text,
} from "../../protocols/mod.ts";
import { cut, decode, encode, pieces } from "./helpers.ts";

const RUNS = { seed: 20_260_101, numRuns: 200 };
const cuts = fc.array(fc.nat(), { maxLength: 12 });
// Few distinct values, so that delimiters, short lengths and half characters all turn up.
const awkwardByte = fc.constantFrom(0, 1, 2, 10, 13, 34, 49, 97, 98, 0xc3, 0xa9, 0xfe, 0xff);
const bytes = fc.oneof(
  fc.array(awkwardByte, { maxLength: 60, size: "max" }).map((list) => Uint8Array.from(list)),
  fc.uint8Array({ maxLength: 200, size: "max" }),
);
const strings = fc.string({
  unit: fc.constantFrom("a", "b", " ", "é", "€", "😀", "\ufffd", "\u0a0d", "\r-"),
});
const values = fc.jsonValue().map((value) => JSON.parse(JSON.stringify(value)));

const cases: [string, Protocol<unknown>, fc.Arbitrary<unknown>][] = [
  ["sizePrefixed(1)", sizePrefixed({ bytes: 1 }), bytes],
  ["sizePrefixed(2)", sizePrefixed(), bytes],
  ["sizePrefixed(4) with maxSize", sizePrefixed({ bytes: 4, maxSize: 50 }), bytes],
  ["delimited(NUL)", delimited("\0"), bytes],
  ["delimited(aba) with maxSize", delimited("aba", { maxSize: 20 }), bytes],
  ["lines", lines(), strings],
  ["lines with maxSize", lines({ maxSize: 8 }), strings],
  ["lines in UTF-16LE", lines({ encoding: "utf-16le" }), strings],
  ["lines in UTF-16BE", lines({ encoding: "utf-16be", maxSize: 12 }), strings],
  ["text(sizePrefixed)", text(sizePrefixed({ bytes: 1 })), strings],
  ["text(delimited)", text(delimited("aab")), strings],
  ["text(delimited by bytes)", text(delimited(Uint8Array.of(0xa9, 0x61))), strings],
  ["json", json(), values],
  ["json(sizePrefixed)", json(sizePrefixed()), values],
];

for (const [name, protocol, message] of cases) {
  Deno.test(`${name}: what can be encoded decodes to itself, however it is split`, () => {
    let encoded = 0;
    fc.assert(
      fc.property(fc.array(message, { maxLength: 6 }), cuts, (candidates, positions) => {
        const messages = candidates.filter((candidate) => {
          try {
            encode(protocol, candidate);
            return true;
          } catch (error) {
            assert(error instanceof ProtocolError);
            return false;
          }
        });
        encoded += messages.length;
        const wire = encode(protocol, ...messages);
        assertEquals(decode(protocol, cut(wire, positions)), { messages });
        assertEquals(decode(protocol, pieces(wire, 1)), { messages });
      }),
      RUNS,
    );
    assert(encoded > 100);
  });

  Deno.test(`${name}: arbitrary bytes give the same frames or ProtocolError at any split`, () => {
    fc.assert(
      fc.property(bytes, cuts, (wire, positions) => {
        const whole = decode(protocol, [wire]);
        assertEquals(decode(protocol, cut(wire, positions)), whole);
        assertEquals(decode(protocol, pieces(wire, 1)), whole);
      }),
      RUNS,
    );
  });
}

Deno.test("delimited finds what String.split finds", () => {
  const letters = (minLength: number, maxLength: number) =>
    fc.string({ unit: fc.constantFrom("a", "b"), minLength, maxLength, size: "max" });
  fc.assert(
    fc.property(letters(1, 5), letters(0, 60), (delimiter, input) => {
      const found = decode(text(delimited(delimiter)), pieces(new TextEncoder().encode(input), 3));
      assertEquals(found.messages, input.split(delimiter).slice(0, -1));
    }),
    RUNS,
  );
});
